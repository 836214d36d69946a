//! Starting and stopping.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use strop_node::multiaddr::HostPort;
use strop_node::{private_file, tcp};
use strop_store::{Database, Email};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::app::App;
use crate::hosting::Hosting;
use crate::people::{Link, People};
use crate::{Config, DataDir, PublicUrl, StartError, port, rest, setup};

/// How long a stop waits for HTTP requests, and then again for the database.
const STOP_GRACE: Duration = Duration::from_secs(5);
/// After a restart every node reconnects at once. The system may lower this.
const BACKLOG: u32 = 4096;

/// A running server. Dropping it closes its ports; [`stop`](Self::stop) also waits for its work.
pub struct Server {
    app: Arc<App>,
    data_dir: DataDir,
    database: Database,
    http_address: SocketAddr,
    is_first_start: bool,
    owner_link: Option<Link>,
    nodes: tcp::Listener,
    http: JoinHandle<io::Result<()>>,
    stop_http: oneshot::Sender<()>,
}

impl Server {
    /// Opens the ports and the database, sets a new database up, and serves.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        if config
            .public_address
            .as_ref()
            .is_some_and(|address| address.port() == 0)
        {
            return Err(StartError::PublicPortZero);
        }
        // The ports come first, so that a server started twice by mistake touches nothing.
        let (node_socket, node_address) = listen(&config.listen, "--listen").await?;
        let (http_socket, http_address) = listen(&config.http, "--http").await?;

        let data_dir = config.data_dir.clone();
        private_file::create_folder(data_dir.path())
            .map_err(|error| StartError::file(data_dir.path(), error))?;
        let database = config.database();
        let store = setup::open(&database).await?;
        let prepared = setup::prepare(&store, &config).await?;
        let people = People::new(&config, prepared.signer)?;

        let local_url = PublicUrl::from(reachable(http_address));
        private_file::write(&data_dir.server_url(), format!("{local_url}\n").as_bytes())
            .map_err(|error| StartError::file(&data_dir.server_url(), error))?;

        let app = Arc::new(App {
            store,
            clock: config.clock,
            master_key: prepared.master_key,
            public_address: config
                .public_address
                .unwrap_or_else(|| reachable(node_address).into()),
            public_url: config.public_url.unwrap_or(local_url),
            people,
            hosting: Hosting::default(),
        });
        let owner_link = Link::for_first_owner(&app).await?;
        let nodes = tcp::Listener::serve(
            node_socket,
            port::services(app.clone()).await?,
            tcp::Limits::default(),
        )
        .map_err(StartError::Node)?;
        let (stop_http, stopped) = oneshot::channel();
        let service = rest::router(app.clone()).into_make_service_with_connect_info::<SocketAddr>();
        let http = axum::serve(http_socket, service)
            .with_graceful_shutdown(async { stopped.await.unwrap_or_default() });
        Ok(Self {
            app,
            data_dir,
            database,
            http_address,
            is_first_start: prepared.is_first_start,
            owner_link,
            nodes,
            http: tokio::spawn(http.into_future()),
            stop_http,
        })
    }

    /// The bound address of the port for nodes.
    pub fn node_address(&self) -> SocketAddr {
        self.nodes.local_address()
    }

    /// The bound address of the HTTP port.
    pub fn http_address(&self) -> SocketAddr {
        self.http_address
    }

    /// Where tickets tell nodes to connect.
    pub fn public_address(&self) -> &HostPort {
        &self.app.public_address
    }

    /// Where people reach the HTTP port.
    pub fn public_url(&self) -> &PublicUrl {
        &self.app.public_url
    }

    /// The database in use.
    pub fn database(&self) -> &Database {
        &self.database
    }

    /// Whether this start set the database up.
    pub fn is_first_start(&self) -> bool {
        self.is_first_start
    }

    /// The first owner and a one-time link that sets their password, while they cannot sign in.
    pub fn owner_link(&self) -> Option<(&Email, &str)> {
        let link = self.owner_link.as_ref()?;
        Some((&link.user.email, &link.url))
    }

    /// Disconnects the nodes, gives requests a few seconds to finish, and closes the database.
    pub async fn stop(self) {
        // Commands must not send the admin token to whatever takes this port next.
        let url_file = self.data_dir.server_url();
        let own_url = PublicUrl::from(reachable(self.http_address)).to_string();
        if std::fs::read_to_string(&url_file).is_ok_and(|url| url.trim() == own_url)
            && let Err(error) = std::fs::remove_file(&url_file)
        {
            tracing::warn!(%error, "cannot remove {}", url_file.display());
        }

        drop(self.nodes);
        drop(self.stop_http);
        if tokio::time::timeout(STOP_GRACE, self.http).await.is_err() {
            tracing::warn!("stopping with HTTP requests unfinished");
        }
        if tokio::time::timeout(STOP_GRACE, self.app.store.close())
            .await
            .is_err()
        {
            tracing::warn!("stopping with database operations unfinished");
        }
    }
}

async fn listen(
    address: &HostPort,
    flag: &'static str,
) -> Result<(TcpListener, SocketAddr), StartError> {
    let bound = async {
        let mut candidates = tokio::net::lookup_host((address.host(), address.port())).await?;
        let local = candidates.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = if local.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        // On Unix this allows a restart at once; on Windows it would let two servers share the port.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(local)?;
        let listener = socket.listen(BACKLOG)?;
        let local = listener.local_addr()?;
        Ok((listener, local))
    };
    bound.await.map_err(|cause| StartError::Listen {
        address: address.clone(),
        flag,
        cause,
    })
}

/// "Every interface" cannot be connected to, but loopback is one of them.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
