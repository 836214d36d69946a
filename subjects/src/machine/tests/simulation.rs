//! Random histories, in which connections, receivers and relay nodes are lost. A seed repeats one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};

use super::world::{Side, Ticket, World, text};
use crate::machine::{ChannelId, Envelope, Machine, Rules};
use crate::record::{Mode, Verdict};
use crate::{Order, Outgoing, SendError, WhenFull};

const SEEDS: u64 = 200;
const STEPS: usize = 2500;
const SENDERS: usize = 2;
const RELAY_NODES: u8 = 3;
/// The receivers that are always there, by group. One that is lost has a successor.
const PLACES: [&str; 4] = ["audit", "workers", "workers", "workers"];

struct Run {
    world: World,
    random: StdRng,
    /// The receiver in each of the places.
    alive: [usize; PLACES.len()],
    /// The two relay nodes that each channel crosses.
    routes: BTreeMap<ChannelId, [u8; 2]>,
    with_handlers: Vec<(usize, Envelope)>,
    sent: Vec<(String, Mode, Ticket)>,
    /// The receivers that gave a verdict on each message.
    handled: BTreeMap<String, BTreeSet<usize>>,
    /// Those acknowledged by a node, which then crashed.
    crashed_with: BTreeSet<String>,
}

#[test]
fn every_acknowledged_message_was_handled_and_none_twice_by_one_receiver() {
    let (mut delivered, mut failures) = (0, BTreeSet::new());
    for seed in 0..SEEDS {
        // A patient sender never gives up, so each of its messages must reach every group.
        let is_patient = seed % 2 == 0;
        let mut run = Run::new(seed, is_patient);
        (0..STEPS).for_each(|_| run.step());
        run.recover();
        for (message, mode, mut ticket) in run.sent {
            let context = format!("seed {seed}, message {message}");
            let handlers = run.handled.get(&message).into_iter().flatten();
            let groups = handlers.map(|index| &run.world.receivers[*index].peer.group);
            let groups = groups.collect::<BTreeSet<_>>().len();
            match ticket.try_recv().expect(&context) {
                Ok(_) if mode == Mode::Nothing || run.crashed_with.contains(&message) => {}
                Ok(_) => {
                    assert!(groups > usize::from(is_patient), "{context}");
                    delivered += 1;
                }
                Err(error) => {
                    let is_rejected = matches!(error, SendError::Rejected { .. });
                    assert!(is_rejected || !is_patient, "{context}: {error}");
                    assert!(!is_rejected || groups > 0, "{context}: {error}");
                    failures.insert(format!("{error:?}")[..6].to_owned());
                }
            }
        }
    }
    assert!(delivered > SEEDS * 50, "{delivered}");
    let kinds = [
        "Expire", "NoRece", "Purged", "QueueF", "Receiv", "Reject", "Unackn",
    ];
    assert_eq!(Vec::from_iter(failures), kinds, "every way to fail is met");
}

impl Run {
    fn new(seed: u64, is_patient: bool) -> Self {
        let (mut world, mut random) = (World::new(), StdRng::seed_from_u64(seed));
        let alive =
            std::array::from_fn(|place| world.add_receiver(place as u8, Some(PLACES[place])));
        for identity in 0..SENDERS {
            let mut rules = Rules {
                in_flight: random.random_range(1..20),
                order: *[Order::Fifo, Order::Lifo].choose(&mut random).unwrap(),
                retries: u8::MAX,
                lifetime: Duration::from_secs(3600),
                patience: Duration::from_secs(3600),
                ..Rules::default()
            };
            if !is_patient {
                rules.retries = random.random_range(0..4);
                rules.capacity = random.random_range(1..30);
                rules.when_full = *[WhenFull::Reject, WhenFull::Purge]
                    .choose(&mut random)
                    .unwrap();
                rules.lifetime = Duration::from_millis(random.random_range(100..3000));
                rules.patience = Duration::from_millis(random.random_range(10..500));
            }
            world.add_sender(100 + identity as u8, rules);
        }
        let mut run = Self {
            world,
            random,
            alive,
            routes: BTreeMap::new(),
            with_handlers: Vec::new(),
            sent: Vec::new(),
            handled: BTreeMap::new(),
            crashed_with: BTreeSet::new(),
        };
        run.reconnect(1.0);
        run
    }

    fn step(&mut self) {
        let random = &mut self.random;
        let channel = self.world.wires.keys().copied().choose(random);
        let side = *[Side::Sender, Side::Receiver].choose(random).unwrap();
        let place = random.random_range(0..PLACES.len());
        match (random.random_range(0..1000), channel) {
            (0..100, _) => self.send(),
            (100..350, _) => drop(self.take(self.alive[place])),
            (350..500, _) => drop(self.give_verdict()),
            (500..530, _) => self.world.pass(Duration::from_millis(50)),
            (530..545, _) => self.reconnect(0.7),
            (545..548, _) => self.replace(place),
            (548..551, _) => self.lose_relay_node(),
            (551..557, Some(channel)) => self.world.close(channel, side),
            // A move: the new channel comes while the old one works.
            (557..560, _) => self.connect(side as usize, self.alive[place]),
            (_, Some(channel)) if self.world.wires[&channel].is_cut && random.random() => {
                self.world.close(channel, side);
            }
            (_, Some(channel)) => {
                self.world.carry(channel, side);
                self.world.write(channel, side);
            }
            (_, None) => {}
        }
        self.world
            .wires
            .retain(|_, wire| wire.is_open != [false; 2]);
    }

    /// With no further fault, every message must come to an end.
    fn recover(&mut self) {
        for _ in 0..100 {
            let cut = self.world.wires.iter().filter(|(_, wire)| wire.is_cut);
            for channel in Vec::from_iter(cut.map(|(id, _)| *id)) {
                self.world.lose(channel);
                self.world.wires.remove(&channel);
            }
            self.reconnect(1.0);
            let mut has_moved = true;
            while std::mem::take(&mut has_moved) {
                self.world.flow();
                for receiver in self.alive {
                    has_moved |= self.take(receiver) | self.give_verdict();
                }
            }
            self.world.pass(Duration::from_millis(100));
        }
    }

    fn send(&mut self) {
        let modes = [Mode::Nothing, Mode::Arrival, Mode::Handler, Mode::Reply];
        let mode = *modes.choose(&mut self.random).unwrap();
        let name = self.sent.len().to_string();
        let mut message = Outgoing::new(name.as_str());
        if self.random.random() {
            message = message.with_id(&name);
        }
        let sender = self.random.random_range(0..SENDERS);
        let ticket = self.world.send(sender, message, mode);
        self.sent.push((name, mode, ticket));
    }

    fn take(&mut self, receiver: usize) -> bool {
        let Some(envelope) = self.world.take(receiver) else {
            return false;
        };
        let is_same = |(holder, held): &(usize, Envelope)| {
            *holder == receiver && text(held) == text(&envelope)
        };
        assert!(
            !self.with_handlers.iter().any(is_same),
            "given twice at once"
        );
        match envelope.mode.awaits_handler() {
            true => self.with_handlers.push((receiver, envelope)),
            false => self.record(receiver, &envelope),
        }
        true
    }

    fn give_verdict(&mut self) -> bool {
        let Some(index) = (0..self.with_handlers.len()).choose(&mut self.random) else {
            return false;
        };
        let (receiver, envelope) = self.with_handlers.swap_remove(index);
        let verdict = match self.random.random_range(0..20) {
            0 => Verdict::Released,
            1 => Verdict::Rejected("no".into()),
            _ => Verdict::Handled,
        };
        if verdict != Verdict::Released {
            self.record(receiver, &envelope);
        }
        self.world.settle(receiver, &envelope, verdict);
        true
    }

    fn record(&mut self, receiver: usize, envelope: &Envelope) {
        let is_first = self
            .handled
            .entry(text(envelope))
            .or_default()
            .insert(receiver);
        assert!(is_first, "{} was handled twice", text(envelope));
    }

    /// A receiver crashes or takes its leave, and a new one stands in.
    fn replace(&mut self, place: usize) {
        let receiver = self.alive[place];
        self.with_handlers.retain(|(holder, _)| *holder != receiver);
        self.world.receivers[receiver].machine.stop();
        // A group whose last receiver says goodbye is owed nothing, so one worker only ever crashes.
        let is_crash = place < 2 || self.random.random();
        while let Some(envelope) = self.world.take(receiver) {
            match is_crash {
                true => drop(self.crashed_with.insert(text(&envelope))),
                false => self.record(receiver, &envelope),
            }
        }
        let wires = self.world.wires.iter();
        let own = wires.filter(|(_, wire)| wire.receiver == receiver);
        for channel in Vec::from_iter(own.map(|(id, _)| *id)) {
            match is_crash {
                true => self.world.close(channel, Side::Receiver),
                false => self.world.goodbye(channel),
            }
        }
        self.alive[place] = self.world.add_receiver(place as u8, Some(PLACES[place]));
    }

    fn lose_relay_node(&mut self) {
        let node = self.random.random_range(0..RELAY_NODES);
        for (channel, wire) in &mut self.world.wires {
            wire.is_cut |= self.routes[channel].contains(&node);
        }
    }

    fn reconnect(&mut self, chance: f64) {
        for sender in 0..SENDERS {
            for receiver in self.alive {
                let mut working = self.world.wires.values().filter(|wire| !wire.is_cut);
                let works = working.any(|wire| (wire.sender, wire.receiver) == (sender, receiver));
                if !works && self.random.random_bool(chance) {
                    self.connect(sender, receiver);
                }
            }
        }
    }

    fn connect(&mut self, sender: usize, receiver: usize) {
        let route = [(); 2].map(|()| self.random.random_range(0..RELAY_NODES));
        self.routes
            .insert(self.world.connect(sender, receiver), route);
    }
}
