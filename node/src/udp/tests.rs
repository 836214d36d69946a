use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use proptest::prelude::*;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::datagram::{self, Datagram, MAX_DATAGRAM, Reassembly};
use super::puncture::Offer;
use super::rendezvous::{self, Allowance, IN_ALL, PER_NETWORK, Reply, Request};
use crate::cbor;
use crate::routing::{Message, Route};
use crate::test_support::{bytes, cases, route, seeded, vectors};

fn message_of(case: &Value) -> Message {
    Message::new(
        route(&case["onward"]),
        route(&case["return"]),
        bytes(&case["payload"]),
    )
}

fn reassemble(parts: &mut Reassembly, datagram: &[u8]) -> Option<Vec<u8>> {
    Some(parts.add(&Datagram::decode(datagram)?)?.to_vec())
}

#[test]
fn datagrams_match_the_vectors() {
    for case in cases(&vectors()["udp_datagrams"]) {
        let wire = bytes(&case["hex"]);
        let datagram = Datagram::decode(&wire).unwrap();
        assert_eq!(
            json!([
                datagram.version,
                datagram.number,
                datagram.index,
                datagram.total
            ]),
            json!([
                case["version"],
                case["number"],
                case["index"],
                case["total"]
            ])
        );
        let body = Reassembly::default().add(&datagram).unwrap();
        let message = message_of(case);
        assert_eq!(Message::decode(body).unwrap(), message);

        let is_request = case["onward"][0] == "rendezvous";
        let meaning = match (is_request, case["payload_decoded"][0].as_u64().unwrap()) {
            (true, 0) => cbor::to_vec(&Request::Ping),
            (true, _) => cbor::to_vec(&Request::WhoAmI),
            (false, 0) => cbor::to_vec(&Reply::Pong),
            (false, _) => {
                let address = case["payload_decoded"][1][0].as_str().unwrap();
                cbor::to_vec(&Reply::YouAre(address.into()))
            }
        };
        assert_eq!(meaning, *message.payload);
        // Stock nodes add a tracing context, which we never send.
        let ours = if is_request {
            &message.encode()[..]
        } else {
            datagram.part
        };
        assert_eq!(
            Vec::from_iter(datagram::split(datagram.number, ours)),
            [&wire[..]]
        );
    }
}

#[test]
fn the_rendezvous_answers_as_a_stock_one_does() {
    let source = "127.0.0.1:45484".parse().unwrap();
    for exchange in cases(&vectors()["udp_datagrams"]).chunks(2) {
        let reply = rendezvous::answer(&bytes(&exchange[0]["hex"]), source, 7).unwrap();
        let body = reassemble(&mut Reassembly::default(), &reply).unwrap();
        assert_eq!(
            Message::decode(body.into()).unwrap(),
            message_of(&exchange[1])
        );
    }
}

#[test]
fn a_puncture_offer_matches_the_vector() {
    let mut payloads = cases(&vectors()["payloads"]).iter();
    let case = payloads.find(|case| case["worker"].is_string()).unwrap();
    let offer = Offer {
        public_address: case["public_address"].as_str().unwrap().into(),
        worker: case["worker"].as_str().unwrap().into(),
    };
    assert_eq!(cbor::to_vec(&offer), bytes(&case["hex"]));
    assert_eq!(
        minicbor::decode::<Offer>(&bytes(&case["hex"])).unwrap(),
        offer
    );
}

#[test]
fn the_rendezvous_is_no_amplifier() {
    let ask = |back: Route, source: &str| {
        let body = Message::new(["rendezvous"], back, cbor::to_vec(&Request::WhoAmI)).encode();
        let request = datagram::split(0, &body).next().unwrap();
        rendezvous::answer(&request, source.parse::<SocketAddr>().unwrap(), 0)
    };
    let longest = "[2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff]:65535";
    assert!(ask([&*"a".repeat(32)].into(), longest).is_some());
    assert_eq!(ask(["a"].into(), longest), None, "over twice the request");
    assert_eq!(ask(["rendezvous"].into(), "192.0.2.1:1"), None, "a loop");
    assert_eq!(ask(Route::new(), "192.0.2.1:1"), None);

    let start = Instant::now();
    let mut allowance = Allowance::new(start);
    let mut granted = |now, source: fn(u16) -> IpAddr| {
        (0..10_000)
            .filter(|&n| allowance.take(source(n), now))
            .count()
    };
    let second = Duration::from_secs(1);
    let neighbours: fn(u16) -> IpAddr = |n| [192, 0, 2, n as u8].into();
    assert_eq!(granted(start, neighbours), usize::from(PER_NETWORK));
    assert_eq!(granted(start + second / 2, neighbours), 0);
    assert_eq!(
        granted(start + second, neighbours),
        usize::from(PER_NETWORK)
    );
    let everyone: fn(u16) -> IpAddr = |n| [0x2001, 0xdb8, n, 0, 0, 0, 0, 1].into();
    assert_eq!(granted(start + second * 2, everyone), usize::from(IN_ALL));
}

#[test]
fn the_window_slides_past_the_last_number_and_drops_what_is_behind_it() {
    let halves = |number| Vec::from_iter(datagram::split(number, &[7; 600]));
    let mut parts = Reassembly::default();
    for number in [65534, 65535, 3] {
        assert_eq!(reassemble(&mut parts, &halves(number)[0]), None);
    }
    assert_eq!(parts.held(), 2);
    assert_eq!(reassemble(&mut parts, &halves(65534)[1]), None);
    assert_eq!(
        reassemble(&mut parts, &halves(65535)[1]),
        Some(vec![7; 600])
    );
    for again in halves(65535) {
        assert_eq!(reassemble(&mut parts, &again), None);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn parts_in_any_order_give_the_message_once(
        length in prop_oneof![1..3000usize, (1..5usize).prop_map(|parts| parts * 493)],
        number: u16,
        turn: usize,
    ) {
        let body: Vec<u8> = (0..length).map(|index| (index % 251) as u8).collect();
        let mut datagrams = Vec::from_iter(datagram::split(number, &body));
        prop_assert_eq!(datagrams.len(), length.div_ceil(493));
        prop_assert!(datagrams.iter().all(|datagram| datagram.len() <= MAX_DATAGRAM));
        let turn = turn % datagrams.len();
        datagrams.rotate_left(turn);
        let mut parts = Reassembly::default();
        let twice = datagrams.iter().flat_map(|datagram| [datagram, datagram]);
        let whole: Vec<_> = twice.filter_map(|datagram| reassemble(&mut parts, datagram)).collect();
        prop_assert_eq!(whole, [body]);
    }
}
