//! Senders and receivers joined in memory, on virtual time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use strop_node::identity::{Attributes, Identifier};
use strop_node::routing::Payload;
use tokio::sync::oneshot;

use crate::machine::{ChannelId, Envelope, Inbound, Machine, Outbound, Outcome, Rules};
use crate::record::{Mode, Packer, Record, Unpacker, Verdict};
use crate::{Outgoing, Peer};

pub(super) struct World {
    pub(super) now: Instant,
    pub(super) senders: Vec<Node<Outbound>>,
    pub(super) receivers: Vec<Node<Inbound>>,
    pub(super) wires: BTreeMap<ChannelId, Wire>,
    serial: u64,
}

pub(super) struct Node<M> {
    pub(super) machine: M,
    pub(super) peer: Arc<Peer>,
    /// A machine is asked for output only after it has said so, as in the real thing.
    woken: BTreeSet<ChannelId>,
}

/// A channel. Its ends learn of a cut each in its own time.
pub(super) struct Wire {
    pub(super) sender: usize,
    pub(super) receiver: usize,
    pub(super) is_cut: bool,
    /// By [`Side`].
    pub(super) is_open: [bool; 2],
    from: [Direction; 2],
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Sender,
    Receiver,
}

#[derive(Default)]
struct Direction {
    packer: Packer,
    frames: VecDeque<Payload>,
    unpacker: Unpacker,
}

pub(super) type Ticket = oneshot::Receiver<Outcome>;

impl World {
    pub(super) fn new() -> Self {
        Self {
            now: Instant::now(),
            senders: Vec::new(),
            receivers: Vec::new(),
            wires: BTreeMap::new(),
            serial: 0,
        }
    }

    pub(super) fn add_sender(&mut self, identity: u8, rules: Rules) -> usize {
        let node = self.node(Outbound::new(rules), identity, None);
        self.senders.push(node);
        self.senders.len() - 1
    }

    pub(super) fn add_receiver(&mut self, identity: u8, group: Option<&str>) -> usize {
        let node = self.node(Inbound::new(true), identity, group);
        self.receivers.push(node);
        self.receivers.len() - 1
    }

    pub(super) fn connect(&mut self, sender: usize, receiver: usize) -> ChannelId {
        self.serial += 1;
        let (id, caller, listener) = (
            self.serial,
            &mut self.senders[sender],
            &mut self.receivers[receiver],
        );
        (listener.machine.opened(id, caller.peer.clone(), self.now)).unwrap();
        (caller.machine.opened(id, listener.peer.clone(), self.now)).unwrap();
        let wire = Wire {
            sender,
            receiver,
            is_cut: false,
            is_open: [true; 2],
            from: Default::default(),
        };
        self.wires.insert(id, wire);
        id
    }

    pub(super) fn send(
        &mut self,
        sender: usize,
        message: impl Into<Outgoing>,
        mode: Mode,
    ) -> Ticket {
        let (done, ticket) = oneshot::channel();
        let machine = &mut self.senders[sender].machine;
        machine.push(Arc::new(message.into()), mode, done, self.now);
        ticket
    }

    pub(super) fn take(&mut self, receiver: usize) -> Option<Envelope> {
        self.receivers[receiver].machine.take(self.now)
    }

    pub(super) fn settle(&mut self, receiver: usize, envelope: &Envelope, verdict: Verdict) {
        if envelope.mode.awaits_handler() {
            self.receivers[receiver].machine.settle(envelope, verdict);
        }
    }

    /// One end writes what it has. Tells whether that was anything.
    pub(super) fn write(&mut self, id: ChannelId, side: Side) -> bool {
        let wire = &self.wires[&id];
        let output = match side {
            _ if !wire.is_open[side as usize] => return false,
            Side::Sender => self.senders[wire.sender].output(id, self.now),
            Side::Receiver => self.receivers[wire.receiver].output(id, self.now),
        };
        match &output {
            Some(records) => self.put(id, side, records),
            None => self.close(id, side),
        }
        output.is_some_and(|records| !records.is_empty())
    }

    /// One frame from `side` arrives. Tells whether there was one.
    pub(super) fn carry(&mut self, id: ChannelId, side: Side) -> bool {
        let wire = self.wires.get_mut(&id).unwrap();
        let direction = &mut wire.from[side as usize];
        let frame = direction.frames.pop_front();
        let Some(frame) = frame.filter(|_| wire.is_open[1 - side as usize]) else {
            return false;
        };
        let machine: &mut dyn Machine = match side {
            Side::Sender => &mut self.receivers[wire.receiver].machine,
            Side::Receiver => &mut self.senders[wire.sender].machine,
        };
        for record in direction.unpacker.unpack(&frame).unwrap() {
            machine.handle(id, record, self.now).unwrap();
        }
        true
    }

    /// One end learns that the channel is gone. What is on its way may still reach the other.
    pub(super) fn close(&mut self, id: ChannelId, side: Side) {
        let wire = self.wires.get_mut(&id).unwrap();
        wire.is_cut = true;
        if std::mem::take(&mut wire.is_open[side as usize]) {
            match side {
                Side::Sender => self.senders[wire.sender].machine.closed(id, self.now),
                Side::Receiver => self.receivers[wire.receiver].machine.closed(id, self.now),
            }
        }
    }

    pub(super) fn lose(&mut self, id: ChannelId) {
        self.close(id, Side::Sender);
        self.close(id, Side::Receiver);
    }

    /// The receiver at this channel takes its leave.
    pub(super) fn goodbye(&mut self, id: ChannelId) {
        self.write(id, Side::Receiver);
        self.put(id, Side::Receiver, &[Record::Goodbye]);
        self.close(id, Side::Receiver);
    }

    /// Until nothing is left to write or to carry.
    pub(super) fn flow(&mut self) {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for id in Vec::from_iter(self.wires.keys().copied()) {
                for side in [Side::Sender, Side::Receiver] {
                    has_moved |= self.write(id, side) | self.carry(id, side);
                }
            }
        }
    }

    pub(super) fn pass(&mut self, time: Duration) {
        self.now += time;
        let now = self.now;
        (self.senders.iter_mut()).for_each(|node| node.machine.tick(now));
        (self.receivers.iter_mut()).for_each(|node| node.machine.tick(now));
    }

    fn put(&mut self, id: ChannelId, side: Side, records: &[Record]) {
        if let Some(wire) = self.wires.get_mut(&id).filter(|wire| !wire.is_cut) {
            let Direction { packer, frames, .. } = &mut wire.from[side as usize];
            for record in records {
                frames.extend(packer.pack(record));
            }
            frames.extend(packer.flush());
        }
    }

    fn node<M>(&mut self, machine: M, identity: u8, group: Option<&str>) -> Node<M> {
        self.serial += 1;
        let peer = Peer {
            identifier: identifier(identity),
            credential: Attributes::new(),
            attributes: Attributes::new(),
            group: group.map(str::to_owned),
            instance: self.serial,
            in_flight: Rules::default().in_flight,
        };
        Node {
            machine,
            peer: Arc::new(peer),
            woken: BTreeSet::new(),
        }
    }
}

impl<M: Machine> Node<M> {
    fn output(&mut self, id: ChannelId, now: Instant) -> Option<Vec<Record>> {
        let woken = std::iter::from_fn(|| self.machine.next_to_wake());
        self.woken.extend(woken);
        match self.woken.remove(&id) {
            true => self.machine.output(id, now),
            false => Some(Vec::new()),
        }
    }
}

pub(super) fn identifier(identity: u8) -> Identifier {
    Identifier::from_bytes([identity; 32])
}

pub(super) fn text(envelope: &Envelope) -> String {
    String::from_utf8(envelope.content.body.clone()).unwrap()
}
