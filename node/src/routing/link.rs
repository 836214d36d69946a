use std::collections::HashMap;
use std::fmt;
use std::net::SocketAddr;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Address, Event, Flow, Handler, Incoming, Message, Notice, Reason, Services};
use crate::Error;
use crate::channel::Peer;

/// A TCP connection or a secure channel. Clones refer to the same link.
///
/// It lasts until either end closes it, or the link that carries it ends.
#[derive(Clone)]
pub struct Link(Arc<Shared<dyn Wire>>);

struct Shared<W: ?Sized> {
    address: Address,
    services: Services,
    state: Mutex<State>,
    ended: Notify,
    received: AtomicU64,
    wire: W,
}

enum State {
    Open {
        bound: HashMap<Address, Arc<dyn Handler>>,
        on_close: Vec<Box<dyn FnOnce() + Send>>,
    },
    Closed(Option<Reason>),
}

impl Link {
    pub(crate) fn new(wire: impl Wire, services: Services) -> Self {
        Self(Arc::new(Shared {
            address: Address::random(),
            services,
            state: Mutex::new(State::Open {
                bound: HashMap::new(),
                on_close: Vec::new(),
            }),
            ended: Notify::new(),
            received: AtomicU64::new(0),
            wire,
        }))
    }

    /// The name of this link in the routes of relayed messages. It is unique, and no secret.
    pub fn address(&self) -> &Address {
        &self.0.address
    }

    /// Who is at the other end, if this is a secure channel.
    pub fn peer(&self) -> Option<&Peer> {
        self.0.wire.peer()
    }

    /// The other end of the TCP connection that carries this link.
    pub fn remote_address(&self) -> SocketAddr {
        self.0.wire.remote_address()
    }

    /// Sends a message. Messages leave in the order of these calls.
    pub fn send(&self, message: Message) -> Result<Flow, Error> {
        self.0.wire.send(message).map_err(|error| match error {
            Error::Closed => Error::closed(self.ending().flatten()),
            other => other,
        })
    }

    /// Gives `handler` the messages that come to `address` on this link, and on no other.
    ///
    /// On a link that has ended, the handler hears [`Event::Closed`] at once.
    pub fn bind(&self, address: Address, handler: Arc<dyn Handler>) {
        let mut state = self.0.state.lock();
        // Handlers are called and dropped outside the lock, here and below: they may use this link.
        match &mut *state {
            State::Open { bound, .. } => {
                let _replaced = bound.insert(address, handler);
                drop(state);
            }
            State::Closed(reason) => {
                let reason = reason.clone();
                drop(state);
                handler.notify(Event::Closed(reason.as_ref()));
            }
        }
    }

    /// Undoes [`bind`](Self::bind).
    pub fn unbind(&self, address: &Address) {
        let _removed = match &mut *self.0.state.lock() {
            State::Open { bound, .. } => bound.remove(address),
            State::Closed(_) => None,
        };
    }

    /// Calls `action` when the link ends, or now if it has.
    pub fn on_close(&self, action: impl FnOnce() + Send + 'static) {
        if let State::Open { on_close, .. } = &mut *self.0.state.lock() {
            return on_close.push(Box::new(action));
        }
        action();
    }

    /// Ends the link, and every channel inside it. What was sent before still goes out.
    pub fn close(&self) {
        self.end(None);
    }

    /// Ends the link, and tells a Strop peer why.
    pub fn close_with(&self, reason: Reason) {
        drop(Notice::Closing(reason.clone()).send(self));
        self.end(Some(reason));
    }

    /// Ends the link and the TCP connection that carries it, and tells a Strop peer why.
    ///
    /// A stock node keeps its connection after a mere [close](Self::close_with) of the channel.
    pub fn disconnect(&self, reason: Reason) {
        let carrier = self.0.wire.carrier();
        self.close_with(reason.clone());
        if let Some(carrier) = carrier {
            carrier.disconnect(reason);
        }
    }

    /// Whether the link has ended.
    pub fn is_closed(&self) -> bool {
        self.ending().is_some()
    }

    /// Waits until the link ends, and returns the reason if either side gave one.
    pub async fn closed(&self) -> Option<Reason> {
        loop {
            let ended = self.0.ended.notified();
            match self.ending() {
                Some(reason) => return reason,
                None => ended.await,
            }
        }
    }

    /// Hands a message that came in on this link to the owner of its first address.
    pub(crate) fn deliver(&self, message: Message) -> Flow {
        self.0.received.fetch_add(1, Ordering::Relaxed);
        let Message {
            mut onward,
            return_route,
            payload,
        } = message;
        let Some(address) = onward.pop_front() else {
            return Flow::ready();
        };
        let mut handler = self.bound(&address);
        if handler.is_none() {
            if self.is_closed() {
                return Flow::ready();
            }
            if let Some(notice) = self
                .peer()
                .and_then(|_| Notice::read(&address, &return_route, &payload))
            {
                self.hear(notice);
                return Flow::ready();
            }
            handler = self.0.services.find(&address);
        }
        let incoming = Incoming {
            link: self.clone(),
            address,
            onward,
            return_route,
            payload,
        };
        match handler {
            Some(handler) => handler.handle(incoming),
            None => incoming.refuse_unknown_address(),
        }
    }

    pub(crate) fn bound(&self, address: &Address) -> Option<Arc<dyn Handler>> {
        match &*self.0.state.lock() {
            State::Open { bound, .. } => bound.get(address).cloned(),
            State::Closed(_) => None,
        }
    }

    /// Closes without a notice to the peer.
    pub(crate) fn end(&self, reason: Option<Reason>) {
        let mut state = self.0.state.lock();
        let State::Open { bound, on_close } = &mut *state else {
            return;
        };
        let (bound, on_close) = (std::mem::take(bound), std::mem::take(on_close));
        *state = State::Closed(reason.clone());
        drop(state);

        // Inner channels go first, so that their close messages still get out.
        for handler in bound.into_values() {
            handler.notify(Event::Closed(reason.as_ref()));
        }
        on_close.into_iter().for_each(|action| action());
        self.0.wire.close();
        self.0.ended.notify_waiters();
    }

    /// Changes whenever a message comes in.
    pub(crate) fn received(&self) -> u64 {
        self.0.received.load(Ordering::Relaxed)
    }

    /// How many channels deep this link lies. A TCP connection has depth 0.
    pub(crate) fn depth(&self) -> usize {
        self.0
            .wire
            .carrier()
            .map_or(0, |carrier| carrier.depth() + 1)
    }

    /// Whether this node opened the TCP connection under this link.
    pub(crate) fn is_dialled(&self) -> bool {
        self.0
            .wire
            .carrier()
            .map_or(self.0.wire.is_dialled(), |carrier| carrier.is_dialled())
    }

    pub(crate) fn services(&self) -> &Services {
        &self.0.services
    }

    pub(crate) fn wire(&self) -> &dyn Wire {
        &self.0.wire
    }

    pub(crate) fn downgrade(&self) -> WeakLink {
        WeakLink(Arc::downgrade(&self.0))
    }

    fn ending(&self) -> Option<Option<Reason>> {
        match &*self.0.state.lock() {
            State::Open { .. } => None,
            State::Closed(reason) => Some(reason.clone()),
        }
    }

    fn hear(&self, notice: Notice) {
        match notice {
            Notice::Refused(sender, reason) => {
                if let Some(handler) = self.bound(&sender) {
                    handler.notify(Event::Refused(&reason));
                }
            }
            Notice::HopLost(hop) => {
                let handlers: Vec<_> = match &*self.0.state.lock() {
                    State::Open { bound, .. } => bound.values().cloned().collect(),
                    State::Closed(_) => Vec::new(),
                };
                handlers
                    .iter()
                    .for_each(|handler| handler.notify(Event::HopLost(&hop)));
            }
            Notice::Closing(reason) => self.end(Some(reason)),
        }
    }
}

impl PartialEq for Link {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Link {}

impl fmt::Debug for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let peer = self.peer().map(Peer::identifier);
        f.debug_struct("Link")
            .field("address", self.address())
            .field("peer", &peer)
            .finish()
    }
}

/// A link that this node opened. Dropping it closes the link.
#[derive(Debug)]
#[must_use = "the link closes when this is dropped"]
pub struct OwnedLink {
    link: Link,
    _carrier: Option<Box<OwnedLink>>,
}

impl OwnedLink {
    pub(crate) fn new(link: Link) -> Self {
        Self {
            link,
            _carrier: None,
        }
    }

    /// Keeps `carrier`, the link that this one runs over, open for just as long as this one.
    pub fn owning(mut self, carrier: Self) -> Self {
        self._carrier = Some(Box::new(carrier));
        self
    }
}

impl Deref for OwnedLink {
    type Target = Link;

    fn deref(&self) -> &Link {
        &self.link
    }
}

impl Drop for OwnedLink {
    fn drop(&mut self) {
        self.link.close();
    }
}

pub(crate) struct WeakLink(Weak<Shared<dyn Wire>>);

impl WeakLink {
    pub(crate) fn upgrade(&self) -> Option<Link> {
        self.0.upgrade().map(Link)
    }
}

/// How one kind of link gets a message to its other end.
pub(crate) trait Wire: std::any::Any + Send + Sync {
    fn send(&self, message: Message) -> Result<Flow, Error>;

    /// Called once.
    fn close(&self);

    /// The largest encoded message that [`send`](Self::send) takes.
    fn capacity(&self) -> usize;

    fn remote_address(&self) -> SocketAddr;

    /// Whether this node has stopped reading, so that the peer's silence proves nothing.
    fn is_paused(&self) -> bool;

    /// Called when a secure channel has been established over this link.
    fn carries_channel(&self) {}

    fn is_dialled(&self) -> bool {
        false
    }

    fn peer(&self) -> Option<&Peer> {
        None
    }

    /// The link that this one runs over.
    fn carrier(&self) -> Option<Link> {
        None
    }
}
