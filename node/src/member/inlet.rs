use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::certificate::TlsDoor;
use super::{Member, Status, StatusWatch, supervisor};
use crate::complaint::Complaints;
use crate::multiaddr::HostPort;
use crate::portal::{self, PortalOptions};
use crate::routing::{Address, OwnedLink, Reason, ReasonKind};
use crate::task::Task;
use crate::tcp::socket;
use crate::{Error, Guard};

/// How long a client waits for an inlet that is not connected.
const CLIENT_PATIENCE: Duration = Duration::from_secs(5);
/// Further clients wait in the socket's backlog.
const MAX_CLIENTS: usize = 20_000;

/// A local port whose connections are carried to an outlet. Dropping it closes them and the port.
#[derive(Debug)]
#[must_use = "the inlet ends when this is dropped"]
pub struct Inlet {
    local_address: SocketAddr,
    status: StatusWatch,
    _tasks: [Task; 2],
}

impl Inlet {
    pub(super) async fn start(
        member: &Member,
        from: &HostPort,
        via: &str,
        outlet: &str,
        options: PortalOptions,
    ) -> Result<Self, Error> {
        let listener = socket::listen(from).await?;
        let local_address = socket::local_address(&listener)?;
        let name = format!("inlet {local_address} via '{via}'");
        let (guard, hurry) = (options.guard("inlet"), Arc::new(Notify::new()));

        let connect = {
            let (member, via, guard) = (member.clone(), via.to_owned(), guard);
            move || connect(member.clone(), via.clone(), guard.clone())
        };
        let (status, supervising) = supervisor::spawn(member, name.clone(), hurry.clone(), connect);
        let door = Door {
            name,
            status: status.clone(),
            hurry,
            outlet: outlet.into(),
            tls: options.serves_tls.then(|| TlsDoor::new(member.clone())),
            options,
            complaints: Complaints::default(),
        };
        Ok(Self {
            local_address,
            status,
            _tasks: [supervising, Task::spawn(Arc::new(door).accept(listener))],
        })
    }

    /// The address that clients connect to.
    pub fn local_address(&self) -> SocketAddr {
        self.local_address
    }

    /// Whether it has a channel to the outlet's node, and why not.
    pub fn status(&self) -> StatusWatch {
        self.status.clone()
    }
}

async fn connect(member: Member, via: String, guard: Guard) -> Result<OwnedLink, Error> {
    let channel = member.connect_via(&via).await?;
    if guard.admits(&channel) {
        return Ok(channel);
    }
    // The outlet's credential may be from a newer key of the authority than this node has seen.
    let has_credential = channel.peer().is_some_and(|peer| peer.claims().is_some());
    let kind = if has_credential {
        ReasonKind::Forbidden
    } else {
        ReasonKind::Credential
    };
    Err(Error::Refused(Reason::new(
        kind,
        format!(
            "the node behind the relay is refused: {}",
            guard.explain(&channel)
        ),
    )))
}

struct Door {
    name: String,
    status: StatusWatch,
    hurry: Arc<Notify>,
    outlet: Address,
    options: PortalOptions,
    tls: Option<TlsDoor>,
    complaints: Complaints,
}

impl Door {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let mut clients = JoinSet::new();
        loop {
            tokio::select! {
                (client, _) = socket::accept(&listener), if clients.len() < MAX_CLIENTS => {
                    let door = self.clone();
                    clients.spawn(async move {
                        if let Err(why) = door.serve(client).await {
                            door.complaints.warn(format!("{} dropped a client: {why}", door.name));
                        }
                    });
                }
                Some(_) = clients.join_next() => {}
            }
        }
    }

    async fn serve(&self, client: TcpStream) -> Result<(), String> {
        let mut status = self.status.clone();
        if !matches!(status.current(), Status::Connected(_)) {
            self.hurry.notify_one();
        }
        let Ok(Some(channel)) = tokio::time::timeout(CLIENT_PATIENCE, status.connected()).await
        else {
            return Err(match status.current() {
                Status::Disconnected(why) => why,
                _ => "it is still connecting".into(),
            });
        };
        let client = match &self.tls {
            Some(tls) => Box::pin(tls.accept(client)).await?,
            None => client.into(),
        };
        portal::carry_stream(
            client,
            &channel,
            [self.outlet.clone()].into(),
            &self.options,
        )
        .await
        .map_err(|error| error.to_string())
    }
}
