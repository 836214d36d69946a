use std::sync::Arc;

use tokio::sync::Semaphore;

use super::PortalOptions;
use super::conduit::{Bound, Conduit};
use super::message::PortalMessage;
use crate::complaint::Complaints;
use crate::multiaddr::HostPort;
use crate::routing::{Address, Flow, Handler, Incoming, Reason, ReasonKind};
use crate::stream::Stream;
use crate::tcp::{Ends, socket};
use crate::tls::Verifier;
use crate::{Error, Guard};

const MAX_CONNECTIONS: usize = 20_000;
/// An address type that no transport uses, to file a connection under its inlet's address.
const BY_INLET: u8 = u8::MAX;

/// The handler that opens a connection to a target for each one that an inlet accepts.
///
/// Publish it among the services of a channel listener.
#[derive(Debug, Clone)]
pub struct Outlet(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    target: HostPort,
    tls: Option<Verifier>,
    guard: Guard,
    skip_handshake: bool,
    connections: Arc<Semaphore>,
    complaints: Complaints,
}

impl Outlet {
    /// An outlet to `target`. The policy sees `name` as `resource.id`.
    pub fn new(name: &str, target: HostPort, options: &PortalOptions) -> Self {
        Self(Arc::new(Shared {
            target,
            tls: options.target_tls.clone(),
            guard: options.guard(name),
            skip_handshake: options.skip_handshake,
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            complaints: Complaints::default(),
        }))
    }
}

impl Handler for Outlet {
    fn handle(&self, incoming: Incoming) -> Flow {
        let outlet = &self.0;
        let Some(inlet) = incoming
            .return_route
            .last()
            .filter(|_| incoming.onward.is_empty())
        else {
            return Flow::ready();
        };
        // Without a pong, the inlet never learns another address than this one.
        let by_inlet = Address::new(BY_INLET, inlet.as_bytes());
        if let Some(conduit) = incoming.link.bound(&by_inlet) {
            return conduit.handle(incoming);
        }
        if incoming.payload.len() > 1
            || PortalMessage::decode(incoming.payload.clone()) != Some(PortalMessage::Ping)
        {
            return Flow::ready();
        }
        if !outlet.guard.admits(&incoming.link) {
            outlet.complaints.warn(format!(
                "refused a connection: {}",
                outlet.guard.explain(&incoming.link)
            ));
            return incoming.refuse(outlet.guard.refusal());
        }
        let Ok(permit) = outlet.connections.clone().try_acquire_owned() else {
            return incoming.refuse(Reason::new(
                ReasonKind::Limit,
                "the outlet has too many open connections",
            ));
        };

        let address = if outlet.skip_handshake {
            by_inlet
        } else {
            Address::random()
        };
        let conduit = Conduit::bind(
            &incoming.link,
            address,
            incoming.return_route.clone(),
            outlet.guard.clone(),
        );
        let outlet = outlet.clone();
        tokio::spawn(async move {
            if let Err(error) = outlet.serve(conduit, incoming).await {
                tracing::debug!(%error, "a portal connection ended early");
            }
            drop(permit);
        });
        Flow::ready()
    }
}

impl Shared {
    async fn connect(&self) -> Result<Stream, Error> {
        let (stream, _) = socket::connect(&self.target).await?;
        let Some(verifier) = &self.tls else {
            return Ok(stream.into());
        };
        let ends = Ends::of(&stream);
        // Boxed, so that a plain connection does not carry the room for a handshake.
        let secured = Box::pin(verifier.connect(stream, self.target.host())).await;
        secured
            .map(|secured| Stream::layered_on(ends, secured))
            .map_err(|error| Error::Connect {
                address: self.target.to_string(),
                cause: error.to_string(),
            })
    }

    async fn serve(&self, conduit: Bound, ping: Incoming) -> Result<(), Error> {
        let stream = self.connect().await.inspect_err(|error| {
            let cause = match error {
                Error::Connect { cause, .. } => cause.clone(),
                other => other.to_string(),
            };
            self.complaints.warn(format!(
                "the target {} refuses: {cause}; is the service running there?",
                self.target
            ));
            drop(ping.refuse(Reason::new(
                ReasonKind::Unavailable,
                format!("the outlet's target refuses: {cause}"),
            )));
        })?;
        drop(ping);
        if !self.skip_handshake {
            conduit.pong().await?;
        }
        conduit.carry(stream).await
    }
}
