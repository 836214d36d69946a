use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;

const ROUND_TRIP: Duration = Duration::from_millis(100);

/// An inlet and an outlet that have opened their stream.
fn pair(now: Instant) -> (StreamState, StreamState) {
    let mut inlet = StreamState::new(Side::Inlet, false, now);
    let mut outlet = StreamState::new(Side::Outlet, false, now);
    inlet.handle_new_path(now);
    outlet.handle_connected();
    pass(&mut inlet, &mut outlet, now);
    pass(&mut outlet, &mut inlet, now);
    assert!(inlet.is_open());
    (inlet, outlet)
}

/// Hands over all that `from` has to send, and gives the number of new bytes.
fn pass(from: &mut StreamState, to: &mut StreamState, now: Instant) -> u64 {
    let mut delivered = 0;
    while let Some(frame) = from.poll_control().or_else(|| from.poll_data(1 << 16)) {
        if let Effect::Deliver(bytes) = to.handle_frame(frame, true, now) {
            delivered += bytes.len() as u64;
        }
    }
    delivered
}

/// Sends for some round trips on a path that carries `per_round` bytes in each. Gives the last round's bytes.
fn transfer(
    from: &mut StreamState,
    to: &mut StreamState,
    now: &mut Instant,
    per_round: u64,
) -> u64 {
    let mut latest = 0;
    for _ in 0..8 {
        let room = from.poll_room(MAX_WINDOW).min(per_round);
        from.handle_read(vec![0; room as usize], *now);
        latest = pass(from, to, *now);
        to.handle_consumed(u64::MAX, *now, ROUND_TRIP, || MAX_WINDOW);
        pass(to, from, *now);
        *now += ROUND_TRIP;
    }
    latest
}

#[test]
fn every_byte_arrives_once_and_in_order_through_seeded_random_faults() {
    let (mut whole, mut cut, mut moves, mut bytes, mut sent_again) = (0, 0, 0, 0, 0);
    for seed in 0..400 {
        let mut script = vec![0; 3 + 20 * seed as usize];
        StdRng::seed_from_u64(seed).fill_bytes(&mut script);
        println!("seed {seed}");
        let outcome = simulation::run(&script);
        *(if outcome.is_whole {
            &mut whole
        } else {
            &mut cut
        }) += 1;
        moves += outcome.moves;
        bytes += outcome.bytes;
        sent_again += outcome.bytes_sent_again;
    }
    assert!(whole > 200 && cut > 20, "{whole} whole, {cut} cut");
    assert!(
        moves > 4000 && bytes > 40 << 20 && sent_again > 4 << 20,
        "{moves} moves, {bytes} bytes, {sent_again} again"
    );
}

#[test]
fn the_window_follows_the_path_and_is_given_back_when_idle() {
    for per_round in [2_000, 250_000, 3_000_000] {
        let mut now = Instant::now();
        let (mut inlet, mut outlet) = pair(now);
        assert_eq!(
            transfer(&mut outlet, &mut inlet, &mut now, per_round),
            per_round
        );
        assert_eq!(inlet.receive_reservation(), BASE_WINDOW.max(4 * per_round));

        assert!(!inlet.has_become_idle(now));
        now += IDLE_AFTER;
        assert!(inlet.has_become_idle(now));
        inlet.handle_new_path(now);
        pass(&mut inlet, &mut outlet, now);
        assert_eq!(
            (inlet.receive_reservation(), outlet.unacknowledged()),
            (BASE_WINDOW, 0)
        );
        assert!(!inlet.has_become_idle(now));
    }
}

#[test]
fn a_peer_that_breaks_a_rule_is_reset() {
    let data = |offset, length| Frame::Data {
        offset,
        received: 0,
        bytes: vec![0; length].into(),
    };
    let ack = Frame::Ack(Position {
        received: 1,
        limit: 0,
    });
    for (frames, expected) in [
        (vec![data(1, 1)], "left out a part"),
        (
            vec![data(0, BASE_WINDOW as usize + 1)],
            "more than its window",
        ),
        (
            vec![data(0, 5), Frame::Finish { offset: 6 }],
            "wrong offset",
        ),
        (
            vec![Frame::Finish { offset: 0 }, data(0, 1)],
            "after the end",
        ),
        (vec![ack], "never sent"),
    ] {
        let now = Instant::now();
        let (mut inlet, _) = pair(now);
        let effects = frames
            .into_iter()
            .map(|frame| inlet.handle_frame(frame, true, now));
        assert_eq!(
            effects.fold(None, |_, effect| Some(effect)),
            Some(Effect::None)
        );
        let Some(Frame::Reset(reason)) = inlet.poll_control() else {
            panic!("no reset for {expected}");
        };
        assert!(reason.to_string().contains(expected), "{reason}");
    }
}

#[test]
fn a_sockets_reset_follows_its_last_bytes_or_a_deadline() {
    let now = Instant::now();
    let (mut inlet, mut outlet) = pair(now);
    outlet.handle_read(b"fatal".to_vec(), now);
    outlet.handle_read_failure(now);
    assert_eq!(pass(&mut outlet, &mut inlet, now), 5);
    assert!(matches!(inlet.ending(), Some(Ending::PeerReset(_))) && !inlet.has_received_all());

    let (mut inlet, _) = pair(now);
    inlet.handle_path_loss();
    inlet.handle_write_failure(now);
    inlet.handle_timeout(now);
    assert_eq!(inlet.ending(), None);
    inlet.handle_timeout(inlet.poll_timeout().unwrap());
    assert_eq!(inlet.ending(), Some(&Ending::SocketFailed));
}
