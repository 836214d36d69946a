//! One TCP connection's end of a portal in the stock protocol, which lives and dies with its channel.
//!
//! Once it is open, inlet and outlet behave alike.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::message::PortalMessage;
use super::stall;
use crate::byte_stream::{ByteStream, Reader};
use crate::outbox::Outbox;
use crate::routing::hop_window::HopWindow;
use crate::routing::{
    Address, Event, Flow, Handler, Incoming, Link, Message, Notice, Reason, ReasonKind, Route,
};
use crate::tcp::socket::{self, ReadSize};
use crate::{Error, Guard};

/// How many bytes a Strop peer may send that the socket here has not yet taken.
const WINDOW: u64 = 2 << 20;
/// The stock protocol has no half close. An answer that is already on its way gets this long.
const LAST_WORDS: Duration = Duration::from_secs(2);
const INCOMPLETE: Error = Error::Malformed("stream, from which a message is missing");

/// Keeps a conduit bound on its link.
pub(super) struct Bound(Arc<Conduit>);

impl Deref for Bound {
    type Target = Arc<Conduit>;

    fn deref(&self) -> &Arc<Conduit> {
        &self.0
    }
}

/// However the work ends, the other end hears of it.
impl Drop for Bound {
    fn drop(&mut self) {
        self.link.unbind(&self.address);
        self.outbox.discard();
        self.report_cut(ReasonKind::Unavailable, "the other end cut the connection");
        self.disconnect();
    }
}

pub(super) struct Conduit {
    link: Link,
    address: Address,
    guard: Guard,
    /// Whether the peer knows windows and half close.
    extended: bool,
    /// At an outlet behind a relay, this keeps the peer from holding up other inlets.
    relay_window: Option<Arc<HopWindow>>,
    outbox: Arc<Outbox>,
    state: Mutex<State>,
    changed: Notify,
}

struct State {
    route: Route,
    answered: bool,
    /// The peer knows that the connection has ended.
    settled: bool,
    /// Why no more is to be sent: `Ok` when the peer has disconnected.
    stop: Option<Result<(), Error>>,
    /// Nothing more will be written to the socket.
    written_out: bool,
    /// The peer has ended its direction in good order.
    half_closed: bool,
    expected_counter: u16,
    /// How many messages the channel had lost when this stream was last known to have all of its own.
    lost_messages: u64,
    /// Bytes that we may still send.
    credit: u64,
    /// Bytes for which we have given new credit.
    credited: u64,
}

impl Conduit {
    /// Receives at `address`, and sends along `route`.
    pub(super) fn bind(link: &Link, address: Address, route: Route, guard: Guard) -> Bound {
        let extended = link.peer().is_some_and(|peer| peer.is_strop());
        let credit = if extended { WINDOW } else { u64::MAX };
        let relay_window = link.relay_window();
        if let (Some(window), false) = (&relay_window, extended) {
            window.start_limiting();
        }
        let conduit = Arc::new(Self {
            relay_window,
            link: link.clone(),
            address: address.clone(),
            guard,
            extended,
            // A peer that keeps to its window never fills this, although buffers may be partly empty.
            outbox: Outbox::new(if extended { 8 * WINDOW } else { WINDOW } as usize),
            state: Mutex::new(State {
                route,
                answered: false,
                settled: false,
                stop: None,
                written_out: false,
                half_closed: false,
                expected_counter: 0,
                lost_messages: link.lost_messages(),
                credit,
                credited: 0,
            }),
            changed: Notify::new(),
        });
        link.bind(address, conduit.clone());
        Bound(conduit)
    }

    pub(super) async fn ping(&self) -> Result<(), Error> {
        self.send(PortalMessage::Ping)?.await;
        Ok(())
    }

    pub(super) async fn pong(&self) -> Result<(), Error> {
        self.send(PortalMessage::Pong)?.await;
        Ok(())
    }

    /// Waits for the outlet's pong.
    pub(super) async fn answered(&self) -> Result<(), Error> {
        self.until(|state| match &state.stop {
            _ if state.answered => Some(Ok(())),
            stop => stop.clone().map(|stop| stop.and(Err(Error::Closed))),
        })
        .await
    }

    /// Moves bytes both ways until both directions have ended.
    pub(super) async fn carry(&self, stream: ByteStream) -> Result<(), Error> {
        let (mut reader, writer) = stream.into_split();
        self.outbox.attach(writer);
        let sending = async {
            let sent = tokio::select! {
                biased;
                stop = self.until(|state| state.stop.clone()) => stop,
                sent = self.send_all(&mut reader) => sent,
            };
            match sent {
                // Someone who is stuck writing might never get to read the rest.
                Ok(()) => {
                    tokio::select! {
                        () = self.until(|state| state.written_out.then_some(())) => {}
                        () = socket::discard_all(&mut reader) => {}
                    }
                    socket::drain(&mut reader).await;
                }
                Err(_) => self.outbox.abort(),
            }
            sent
        };
        let receiving = async {
            let written = self.outbox.run(|| drop(self.give_credit())).await;
            if written.is_ok() {
                self.outbox.linger();
            }
            self.outbox.discard();
            self.change(|state| {
                state.written_out = true;
                // A dead socket holds little more, and a peer that we no longer credit may never
                // credit us.
                if written.is_err() {
                    state.credit = u64::MAX;
                }
            });
            written
        };
        // After a failed write the socket may still hold an answer, so neither half cuts the other short.
        let (sent, written) = tokio::join!(sending, receiving);
        match (&sent, written) {
            (Ok(()), Ok(())) => self.state.lock().settled = true,
            (Ok(()), Err(_)) => self.disconnect(),
            (Err(_), _) => {}
        }
        sent
    }

    async fn send_all(&self, reader: &mut Reader) -> Result<(), Error> {
        let mut size = ReadSize::default();
        for counter in (0..=u16::MAX).cycle() {
            let credit = self
                .until(|state| (state.credit > 0).then_some(state.credit))
                .await;
            let read = socket::read_some(reader, credit.min(size.next() as u64) as usize).await;
            let Some(bytes) = read
                .ok()
                .filter(|bytes| !bytes.is_empty() || !self.outbox.was_reset())
            else {
                // A reset at this end is the connection's own business, and no fault of the portal.
                self.outbox.abort();
                self.report_cut(
                    ReasonKind::Gone,
                    "the program at the other end reset the connection",
                );
                self.disconnect();
                return Ok(());
            };
            if bytes.is_empty() {
                break;
            }
            size.follow(bytes.len());
            if let Some(window) = &self.relay_window {
                window.room().await;
            }
            self.state.lock().credit -= bytes.len() as u64;
            // With the counter, a relay that loses a message ends the stream instead of corrupting it.
            self.send(PortalMessage::Data {
                bytes,
                counter: Some(counter),
            })?
            .await;
        }
        if self.extended {
            self.send(PortalMessage::HalfClose)?.await;
        } else {
            self.disconnect();
            tokio::time::sleep(LAST_WORDS).await;
            self.outbox.finish();
        }
        Ok(())
    }

    fn send(&self, message: PortalMessage) -> Result<Flow, Error> {
        if message != PortalMessage::Disconnect {
            self.check_peer()?;
        }
        let route = self.state.lock().route.clone();
        self.link.send(Message::new(
            route,
            [self.address.clone()],
            message.encode(),
        ))
    }

    fn check_peer(&self) -> Result<(), Error> {
        if self.guard.admits(&self.link) {
            return Ok(());
        }
        Err(Error::Refused(Reason::new(
            ReasonKind::Forbidden,
            self.guard.explain(&self.link),
        )))
    }

    fn disconnect(&self) {
        if !std::mem::replace(&mut self.state.lock().settled, true) {
            drop(self.send(PortalMessage::Disconnect));
        }
    }

    /// Has a Strop peer reset its socket, which a disconnect alone would close in good order.
    fn report_cut(&self, kind: ReasonKind, message: &str) {
        let state = self.state.lock();
        let peer = state.route.first().filter(|_| !state.settled).cloned();
        drop(state);
        if let Some(peer) = peer {
            drop(Notice::Refused(peer, Reason::new(kind, message)).send(&self.link));
        }
    }

    fn give_credit(&self) -> Flow {
        if !self.extended {
            return Flow::ready();
        }
        let written = self.outbox.written();
        let mut state = self.state.lock();
        let fresh = written.saturating_sub(state.credited);
        if fresh < WINDOW / 4 {
            return Flow::ready();
        }
        state.credited = written;
        drop(state);
        self.send(PortalMessage::Credit(fresh)).unwrap_or_default()
    }

    fn receive(&self, incoming: Incoming) -> Result<Flow, Error> {
        self.check_peer()?;
        match PortalMessage::decode(incoming.payload).ok_or(Error::Malformed("portal message"))? {
            PortalMessage::Data { bytes, counter } => {
                let mut state = self.state.lock();
                match counter {
                    Some(counter) if counter != state.expected_counter => return Err(INCOMPLETE),
                    Some(_) => state.lost_messages = self.link.lost_messages(),
                    None => self.check_complete(&state)?,
                }
                state.expected_counter = state.expected_counter.wrapping_add(1);
                drop(state);
                let flow = self.outbox.push(bytes).unwrap_or_default();
                return Ok(if flow.is_ready() {
                    self.give_credit()
                } else {
                    self.hold_back(flow)
                });
            }
            PortalMessage::Pong => self.change(|state| {
                if !std::mem::replace(&mut state.answered, true) {
                    state.route = incoming.return_route;
                }
            }),
            PortalMessage::Credit(count) => {
                self.change(|state| state.credit = state.credit.saturating_add(count))
            }
            PortalMessage::HalfClose => {
                let mut state = self.state.lock();
                self.check_complete(&state)?;
                state.half_closed = true;
                self.outbox.finish();
            }
            PortalMessage::Disconnect => {
                let state = self.state.lock();
                // A Strop peer ends a whole stream with a half close first.
                let is_whole =
                    state.half_closed || !self.extended && self.check_complete(&state).is_ok();
                drop(state);
                if is_whole {
                    self.outbox.finish();
                } else {
                    self.outbox.abort();
                }
                self.change(|state| {
                    state.settled = true;
                    state.stop.get_or_insert(Ok(()));
                });
            }
            PortalMessage::Ping => {}
        }
        Ok(Flow::ready())
    }

    /// Slows a peer that has no window of its own: by the relay if that can, and else by not reading.
    fn hold_back(&self, flow: Flow) -> Flow {
        let window = self.relay_window.as_ref().filter(|_| !self.extended);
        let flow = stall::watch(flow, &self.link, &self.address, window.is_none());
        match window {
            Some(window) => window.hold(flow),
            None => flow,
        }
    }

    /// Without a counter to show otherwise, any message that the channel has lost may have been ours.
    fn check_complete(&self, state: &State) -> Result<(), Error> {
        if self.link.lost_messages() > state.lost_messages {
            return Err(INCOMPLETE);
        }
        Ok(())
    }

    fn fail(&self, error: Error) {
        self.outbox.abort();
        self.change(|state| {
            state.stop.get_or_insert(Err(error));
        });
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify_waiters();
    }

    async fn until<T>(&self, check: impl Fn(&State) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(found) = check(&self.state.lock()) {
                return found;
            }
            changed.await;
        }
    }
}

impl Handler for Conduit {
    fn handle(&self, incoming: Incoming) -> Flow {
        if !incoming.onward.is_empty() {
            return Flow::ready();
        }
        self.receive(incoming).unwrap_or_else(|error| {
            self.fail(error);
            Flow::ready()
        })
    }

    fn notify(&self, event: Event<'_>) {
        match event {
            // The disconnect that follows a program's reset ends the stream, and is no error.
            Event::Refused(reason) if reason.kind() == ReasonKind::Gone => self.outbox.abort(),
            Event::Refused(reason) => self.fail(Error::Refused(reason.clone())),
            Event::Closed(reason) => self.fail(Error::closed(reason.cloned())),
            _ => {}
        }
    }
}
