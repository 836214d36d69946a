use std::sync::Arc;
use std::time::Duration;

use super::world::{Side, Ticket, World, identifier, text};
use crate::machine::{Inbound, Machine, News, Rules};
use crate::record::{Mode, Record, Verdict};
use crate::{Order, Outgoing, SendError, WhenFull};

const PATIENCE: Duration = Duration::from_secs(10);
const LIFETIME: Duration = Duration::from_secs(30);
const DELIVERED: Option<Result<(), SendError>> = Some(Ok(()));

/// One sender, with a channel to each of these receivers. Returns the channels too.
fn world<const N: usize>(
    change: impl FnOnce(&mut Rules),
    receivers: [(u8, Option<&str>); N],
) -> (World, [u64; N]) {
    let (mut world, mut rules) = (World::new(), Rules::default());
    change(&mut rules);
    world.add_sender(0, rules);
    let channels = receivers.map(|(identity, group)| world.join(identity, group));
    (world, channels)
}

fn outcome(ticket: &mut Ticket) -> Option<Result<(), SendError>> {
    Some(ticket.try_recv().ok()?.map(drop))
}

impl World {
    fn join(&mut self, identity: u8, group: Option<&str>) -> u64 {
        let receiver = self.add_receiver(identity, group);
        self.connect(0, receiver)
    }

    fn send_all<const N: usize>(&mut self, texts: [&str; N]) -> [Ticket; N] {
        texts.map(|text| self.send(0, text, Mode::Handler))
    }

    /// Gives `verdict` on all that comes to a receiver, and returns the texts as one.
    fn answer(&mut self, receiver: usize, verdict: Verdict) -> String {
        let mut texts = String::new();
        loop {
            self.flow();
            let Some(envelope) = self.take(receiver) else {
                self.flow();
                return texts;
            };
            texts += &text(&envelope);
            self.settle(receiver, &envelope, verdict.clone());
        }
    }

    fn handle(&mut self, receiver: usize) -> String {
        self.answer(receiver, Verdict::Handled)
    }
}

#[test]
fn each_receiver_gets_all_but_a_group_or_an_identity_shares() {
    let team = Some("team");
    let (mut world, _) = world(
        |_| (),
        [(1, None), (2, team), (3, team), (4, None), (4, None)],
    );
    let mut tickets = world.send_all(["a", "b", "c", "d"]);
    let first = [0, 1, 2, 3].map(|receiver| world.handle(receiver));
    assert_eq!(first, ["abcd", "ac", "bd", "ac"]);
    assert_eq!(outcome(&mut tickets[1]), None);
    assert_eq!(world.handle(4), "bd");
    assert_eq!(tickets.each_mut().map(outcome), [DELIVERED; 4]);
}

#[test]
fn each_acknowledgement_comes_at_its_own_moment() {
    let (mut world, [channel]) = world(|_| (), [(1, None)]);
    let [mut none, mut node, mut handler] =
        [Mode::Nothing, Mode::Arrival, Mode::Handler].map(|mode| world.send(0, "m", mode));
    assert_eq!(outcome(&mut none), None);
    world.write(channel, Side::Sender);
    assert_eq!([&mut none, &mut node].map(outcome), [DELIVERED, None]);
    world.flow();
    assert_eq!([&mut node, &mut handler].map(outcome), [DELIVERED, None]);
    assert_eq!(world.handle(0), "mmm");
    assert_eq!(outcome(&mut handler), DELIVERED);
}

#[test]
fn waiting_messages_are_held_for_every_receiver_that_was_found() {
    for is_answered in [true, false] {
        let (mut world, []) = world(|_| (), []);
        let _tickets = world.send_all(["a", "b"]);
        world.senders[0].machine.note(News::Calling(3), world.now);
        for identity in [1, 2] {
            world.join(identity, None);
            world.senders[0].machine.note(News::Called, world.now);
        }
        assert_eq!(world.handle(0), "");
        match is_answered {
            true => world.senders[0].machine.note(News::Called, world.now),
            false => world.pass(Duration::from_secs(5)),
        }
        assert_eq!([world.handle(0), world.handle(1)], ["ab", "ab"]);
    }
}

#[test]
fn a_full_queue_rejects_or_purges_and_empties_from_either_end() {
    for (order, when_full, failing, error, expected) in [
        (
            Order::Fifo,
            WhenFull::Reject,
            3,
            SendError::QueueFull,
            "abc",
        ),
        (
            Order::Lifo,
            WhenFull::Reject,
            3,
            SendError::QueueFull,
            "cba",
        ),
        (Order::Fifo, WhenFull::Purge, 0, SendError::Purged, "bcd"),
        (Order::Lifo, WhenFull::Purge, 0, SendError::Purged, "dcb"),
    ] {
        let change = |rules: &mut Rules| {
            (rules.capacity, rules.order, rules.when_full) = (3, order, when_full);
        };
        let (mut world, []) = world(change, []);
        let mut tickets = world.send_all(["a", "b", "c", "d"]);
        assert_eq!(outcome(&mut tickets[failing]), Some(Err(error)));
        world.join(1, None);
        assert_eq!(world.handle(0), expected);
    }
}

#[test]
fn a_stalled_receiver_holds_its_window_and_purging_spares_the_others() {
    let change = |rules: &mut Rules| {
        (rules.in_flight, rules.capacity, rules.when_full) = (2, 3, WhenFull::Purge);
    };
    let (mut world, _) = world(change, [(1, None), (2, None)]);
    for digit in (0..10).map(|digit| digit.to_string()) {
        world.send(0, digit.as_str(), Mode::Arrival);
        assert_eq!(world.handle(0), digit);
    }
    assert_eq!(world.handle(1), "01789");
}

#[test]
fn windows_queues_and_the_inbox_are_also_bounded_in_bytes() {
    let (mut world, _) = world(|_| (), [(1, None)]);
    let large = || Outgoing::new(vec![0; 8 << 20]);
    let mut tickets = [(); 6].map(|()| world.send(0, large(), Mode::Handler));
    assert_eq!(outcome(&mut tickets[4]), None);
    assert_eq!(outcome(&mut tickets[5]), Some(Err(SendError::QueueFull)));
    for identity in 1..8 {
        world.flow();
        assert!(!world.receivers[0].machine.holds_back());
        let sender = world.add_sender(identity, Rules::default());
        world.connect(sender, 0);
        world.send(sender, large(), Mode::Nothing);
    }
    world.flow();
    assert!(world.receivers[0].machine.holds_back());
    world.take(0);
    assert!(!world.receivers[0].machine.holds_back());
}

#[test]
fn a_message_expires_with_the_reason_and_is_not_handled_later() {
    let (mut world, []) = world(|_| (), []);
    let trouble = Some("it refused".to_owned());
    world.senders[0]
        .machine
        .note(News::Trouble(trouble.clone()), world.now);
    let [mut alone] = world.send_all(["a"]);
    world.pass(LIFETIME);
    assert_eq!(
        outcome(&mut alone),
        Some(Err(SendError::NoReceiver { trouble }))
    );

    world.join(1, None);
    let [mut ignored] = world.send_all(["b"]);
    world.send(0, "c", Mode::Arrival);
    world.flow();
    world.pass(LIFETIME + Duration::from_secs(1));
    assert_eq!(outcome(&mut ignored), Some(Err(SendError::Expired)));
    assert_eq!(world.handle(0), "c");
}

#[test]
fn a_rejection_is_final_and_a_dropped_message_is_retried() {
    let (mut world, _) = world(|rules| rules.retries = 2, [(1, None)]);
    let [mut rejected] = world.send_all(["a"]);
    assert_eq!(world.answer(0, Verdict::Rejected("no\n\u{1b}".into())), "a");
    let (by, reason) = (identifier(1), "no  ".into());
    assert_eq!(
        outcome(&mut rejected),
        Some(Err(SendError::Rejected { by, reason }))
    );

    let [mut dropped] = world.send_all(["b"]);
    assert_eq!(world.answer(0, Verdict::Released), "bbb");
    let error = SendError::Unacknowledged { attempts: 3 };
    assert_eq!(outcome(&mut dropped), Some(Err(error)));
}

#[test]
fn what_a_lost_or_silent_worker_had_goes_to_another() {
    for is_lost in [true, false] {
        let (mut world, [first, _]) = world(|_| (), [(1, Some("team")), (2, Some("team"))]);
        let mut tickets = world.send_all(["a", "b", "c"]);
        assert_eq!(world.handle(1), "b");
        match is_lost {
            true => world.lose(first),
            false => world.pass(PATIENCE),
        }
        let _later = world.send_all(["d", "e", "f", "g"]);
        assert_eq!(world.handle(1), "acdefg");
        assert_eq!(tickets.each_mut().map(outcome), [DELIVERED; 3]);
    }
}

#[test]
fn a_goodbye_costs_no_retry_and_its_messages_wait_for_the_next_receiver() {
    let (mut world, [channel]) = world(|rules| rules.retries = 0, [(1, None)]);
    let [mut ticket] = world.send_all(["a"]);
    world.flow();
    world.goodbye(channel);
    world.flow();
    world.join(2, None);
    assert_eq!(world.handle(1), "a");
    assert_eq!(outcome(&mut ticket), DELIVERED);
}

#[test]
fn a_lost_receiver_misses_nothing_if_it_is_back_in_time_and_is_named_if_not() {
    let (mut world, [_, channel]) = world(|_| (), [(1, None), (2, None)]);
    world.lose(channel);
    let [mut meanwhile] = world.send_all(["a"]);
    let channel = world.connect(0, 1);
    assert_eq!([world.handle(0), world.handle(1)], ["a", "a"]);
    assert_eq!(outcome(&mut meanwhile), DELIVERED);

    let [mut before] = world.send_all(["b"]);
    world.lose(channel);
    let [mut after] = world.send_all(["c"]);
    assert_eq!(world.handle(0), "bc");
    world.pass(PATIENCE);
    let lost = Some(Err(SendError::ReceiverLost(identifier(2))));
    assert_eq!([&mut before, &mut after].map(outcome), [lost, DELIVERED]);
}

#[test]
fn a_lost_reply_is_given_again_without_the_handler() {
    for (once_only, again) in [(true, ""), (false, "ping")] {
        let (mut world, []) = world(|_| (), []);
        world.add_receiver(1, None);
        world.receivers[0].machine = Inbound::new(once_only);
        let (channel, mut ticket) = (world.connect(0, 0), world.send(0, "ping", Mode::Reply));
        world.flow();
        let (request, pong) = (
            world.take(0).unwrap(),
            Verdict::Replied(Arc::new("pong".into())),
        );
        world.settle(0, &request, pong.clone());
        world.lose(channel);
        world.pass(PATIENCE * 2);
        world.connect(0, 0);
        assert_eq!(world.answer(0, pong), again);
        assert_eq!(text(&ticket.try_recv().unwrap().unwrap().unwrap()), "pong");
    }
}

#[test]
fn a_given_id_is_handled_once_for_each_identity() {
    let (mut world, _) = world(|_| (), [(1, None)]);
    let [restarted, other] = [0, 9].map(|identity| world.add_sender(identity, Rules::default()));
    let mut tickets = [(0, "a"), (restarted, "b"), (other, "c")].map(|(sender, text)| {
        world.connect(sender, 0);
        world.send(
            sender,
            Outgoing::new(text).with_id("order-7"),
            Mode::Handler,
        )
    });
    world.flow();
    let first = world.take(0).unwrap();
    assert_eq!(world.handle(0), "c");
    assert_eq!(outcome(&mut tickets[1]), None);
    world.settle(0, &first, Verdict::Handled);
    assert_eq!(world.handle(0), "");
    assert_eq!(tickets.each_mut().map(outcome), [DELIVERED; 3]);
}

#[test]
fn a_worker_that_moves_to_a_new_channel_keeps_its_messages() {
    let (mut world, _) = world(
        |rules| rules.retries = 0,
        [(1, Some("team")), (2, Some("team"))],
    );
    let mut tickets = world.send_all(["a", "b"]);
    world.flow();
    world.connect(0, 0);
    assert_eq!([world.handle(1), world.handle(0)], ["b", "a"]);
    assert_eq!(tickets.each_mut().map(outcome), [DELIVERED; 2]);
}

#[test]
fn a_reply_does_not_end_a_message_that_is_no_request() {
    let (mut world, _) = world(|_| (), [(1, None)]);
    let order = || Outgoing::new("a").with_id("order-7");
    world.send(0, order(), Mode::Reply);
    world.answer(0, Verdict::Replied(Arc::new("done".into())));
    world.join(2, None);
    let mut ticket = world.send(0, order(), Mode::Handler);
    assert_eq!(world.handle(0), "");
    assert_eq!(outcome(&mut ticket), None);
    assert_eq!(world.handle(1), "a");
    assert_eq!(outcome(&mut ticket), DELIVERED);
}

#[test]
fn a_worker_that_was_passed_over_before_anything_reached_it_gets_work_again() {
    let (mut world, _) = world(|_| (), [(1, Some("team")), (2, Some("team"))]);
    world.send_all(["a"]);
    world.pass(PATIENCE);
    assert_eq!([world.handle(0), world.handle(1)], ["", "a"]);
    world.send_all(["b", "c"]);
    assert_eq!([world.handle(0), world.handle(1)], ["b", "c"]);
}

#[test]
fn a_receiver_that_reports_without_reading_gets_no_more_than_its_window() {
    let (mut world, [channel]) = world(|rules| rules.in_flight = 2, [(1, None)]);
    world.send_all(["a", "b", "c", "d"]);
    for _ in 0..2 {
        let all = Record::Report {
            first: 0,
            count: 4,
            verdict: Verdict::Handled,
        };
        let sender = &mut world.senders[0].machine;
        sender.handle(channel, all, world.now).unwrap();
    }
    // The first round writes nothing, and makes room.
    world.write(channel, Side::Sender);
    assert_eq!(world.handle(0), "cd");
}
