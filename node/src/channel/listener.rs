//! Accepting channels.

use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::content::{Content, Dialect, Refresh};
use super::established::{Established, Role, Sending};
use super::handshake::{KeyPair, Responder};
use super::{Node, read_intro, within_limits};
use crate::Error;
use crate::identity::IdentityError;
use crate::limits::Counts;
use crate::routing::{
    Address, Flow, Handler, Incoming, Link, Message, Notice, Reason, ReasonKind, Route, Services,
};
use crate::task::Task;

/// Accepts secure channels. Publish it, by convention at `api`.
///
/// Anyone may finish a handshake, with or without a credential. Each service decides whom it serves.
#[derive(Clone)]
pub struct ChannelListener {
    node: Node,
    services: Services,
    max_channels: Option<usize>,
    roaming: bool,
    on_open: Option<Arc<OnOpen>>,
    seats: Seats,
}

type OnOpen = dyn Fn(&Link) + Send + Sync;

impl ChannelListener {
    pub(super) fn new(node: Node, services: Services) -> Self {
        Self {
            node,
            services,
            max_channels: None,
            roaming: false,
            on_open: None,
            seats: Seats::default(),
        }
    }

    /// Allows each sender this many channels, open and half-open, in place of
    /// [`Limits::channels`](crate::limits::Limits::channels).
    ///
    /// A sender is a link, or one neighbour of the relay at the other end of a link.
    pub fn with_max_channels(self, max_channels: usize) -> Self {
        Self {
            max_channels: Some(max_channels),
            ..self
        }
    }

    /// Lets an initiator move its channel to another link that has the same services.
    ///
    /// Without this, a channel is reachable only over the link that its handshake came on.
    pub fn with_roaming(self) -> Self {
        Self {
            roaming: true,
            ..self
        }
    }

    /// Calls `action` with each new channel, before its first message.
    pub fn on_open(self, action: impl Fn(&Link) + Send + Sync + 'static) -> Self {
        Self {
            on_open: Some(Arc::new(action)),
            ..self
        }
    }

    fn answer(&self, first: &Incoming, seat: Seat) -> Result<Flow, Error> {
        let own = self.node.presentation()?;
        let (handshake, second) =
            Responder::start(KeyPair::random(), &own.key, &own.intro, &first.payload)?;
        let decryptor = Address::random();
        let (carrier, address) = (first.link.clone(), decryptor.clone());
        let _deadline = Task::spawn(async move {
            tokio::time::sleep(carrier.limits().channel_deadline).await;
            carrier.unbind(&address);
        });
        let pending = Pending {
            handshake,
            route: first.return_route.clone(),
            shown: own.shown,
            seat,
            _deadline,
        };
        first.link.bind(
            decryptor.clone(),
            Arc::new(HalfOpen {
                listener: self.clone(),
                pending: Mutex::new(Some(pending)),
            }),
        );
        first.link.send(Message::new(
            first.return_route.clone(),
            [decryptor],
            second,
        ))
    }

    fn accept(&self, pending: Pending, third: &Incoming) -> Result<(), Error> {
        let Pending {
            handshake,
            route,
            shown,
            seat,
            _deadline,
        } = pending;
        drop(_deadline);
        let (introduction, sealer, opener) = handshake.finish(&third.payload)?;
        let intro = read_intro(&introduction)?;
        let dialect = intro.dialect.unwrap_or_default();
        let mut sending = Sending::new(sealer, third.link.clone(), route);
        let peer = within_limits(&intro.history, &third.link)
            .and_then(|()| {
                self.node
                    .trust()
                    .admit(intro, introduction.static_key, self.node.clock())
            })
            .map_err(|error| {
                if dialect >= Dialect::STROP {
                    drop(
                        sending.send(Content::Data(Notice::Closing(explain(&error)).to_message())),
                    );
                }
                Error::Untrusted(error)
            })?;

        let role = Role::Responder {
            roams_in: self.roaming.then(|| third.link.services().clone()),
        };
        let channel = Established {
            peer,
            sending,
            opener,
            role,
        }
        .start(&self.node, third.address.clone(), self.services.clone());
        channel.on_close(move || drop(seat));
        self.node.track(&channel, &shown);
        if let Some(on_open) = &self.on_open {
            on_open(&channel);
        }
        Ok(())
    }
}

impl Handler for ChannelListener {
    fn handle(&self, first: Incoming) -> Flow {
        if first.return_route.is_empty() {
            return Flow::ready();
        }
        let (limits, depth) = (first.link.limits(), first.link.depth());
        if depth >= limits.nesting {
            limits.tally().refuse("nesting");
            return first.refuse(Reason::new(
                ReasonKind::Limit,
                "secure channels are nested too deeply",
            ));
        }
        // Seats are this listener's own, and one connection may reach the listeners of many projects.
        let most = self.max_channels.unwrap_or(limits.channels);
        let is_full = depth == 0 && !first.link.is_dialled() && first.link.bound_count() >= most;
        let Some(seat) = self.seats.take(&first, most).filter(|_| !is_full) else {
            limits.tally().refuse("channels");
            return first.refuse(Reason::new(
                ReasonKind::Limit,
                "too many secure channels from one sender",
            ));
        };
        self.answer(&first, seat).unwrap_or_else(|error| {
            match error {
                Error::Identity(_) => tracing::warn!("cannot answer a handshake: {error}"),
                _ => tracing::debug!(remote = %first.link.remote_address(), %error, "ignored a handshake"),
            }
            Flow::ready()
        })
    }
}

impl fmt::Debug for ChannelListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChannelListener")
            .field("node", &self.node)
            .field("services", &self.services)
            .finish()
    }
}

fn explain(error: &IdentityError) -> Reason {
    let kind = match error {
        IdentityError::NotYetValid(_) | IdentityError::Expired(_) => ReasonKind::Clock,
        IdentityError::HistoryTooLong => ReasonKind::Limit,
        _ => ReasonKind::Forbidden,
    };
    Reason::new(
        kind,
        format!("the other side refused this node's identity: {error}"),
    )
}

struct HalfOpen {
    listener: ChannelListener,
    pending: Mutex<Option<Pending>>,
}

struct Pending {
    handshake: Responder,
    route: Route,
    shown: Refresh,
    seat: Seat,
    _deadline: Task,
}

impl Handler for HalfOpen {
    /// Verifies on the connection's own task, so the data right behind message 3 simply waits unread.
    fn handle(&self, third: Incoming) -> Flow {
        let pending = self.pending.lock().take();
        if let Some(Err(error)) = pending.map(|pending| self.listener.accept(pending, &third)) {
            third.link.unbind(&third.address);
            tracing::debug!(remote = %third.link.remote_address(), %error, "refused a handshake");
        }
        Flow::ready()
    }
}

/// Counts the channels of each sender.
#[derive(Clone, Default)]
struct Seats(Arc<Mutex<Counts<Address>>>);

struct Seat {
    seats: Seats,
    sender: Address,
}

impl Seats {
    fn take(&self, first: &Incoming, limit: usize) -> Option<Seat> {
        // A relay that this node dialled names each of its neighbours truly. Anyone else could invent hops.
        let is_relayed = first.link.is_dialled() && first.return_route.iter().len() > 1;
        let sender = first
            .return_route
            .first()
            .filter(|_| is_relayed)
            .unwrap_or(first.link.address())
            .clone();
        let mut counts = self.0.lock();
        (counts.of(&sender) < limit).then(|| {
            counts.add(sender.clone());
            Seat {
                seats: self.clone(),
                sender,
            }
        })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.seats.0.lock().remove(&self.sender);
    }
}
