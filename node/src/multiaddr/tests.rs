use proptest::prelude::*;

use super::*;
use crate::test_support::{seeded, vectors};

#[test]
fn stock_vectors_hold_in_both_forms() {
    for case in vectors()["multiaddrs"].as_array().unwrap() {
        let text = case["text"].as_str().unwrap();
        let parsed = text.parse::<Multiaddr>();
        assert_eq!(parsed.is_ok(), case["valid"], "{text}");
        let Ok(parsed) = parsed else { continue };
        let parts: Vec<(String, String)> = serde_json::from_value(case["parts"].clone()).unwrap();
        let expected = parts
            .iter()
            .map(|(protocol, value)| format!("/{protocol}/{value}"));
        assert!(
            parsed.parts().iter().map(Part::to_string).eq(expected),
            "{text}"
        );
        assert_eq!(parsed.to_string(), text);
        assert_eq!(hex::encode(parsed.to_bytes()), case["hex"]);
        assert_eq!(Multiaddr::from_bytes(&parsed.to_bytes()), Ok(parsed));
    }
}

#[test]
fn shorthands_and_the_codes_that_the_vectors_lack() {
    let parse = |text: &str| text.parse::<Multiaddr>().unwrap();
    assert_eq!(parse("self"), parse("secure/api"));
    assert_eq!(
        hex::encode(parse("/node/a/space/b").to_bytes()),
        "ceb6040161eed2050162"
    );
    for refused in ["", "/", "/service", "/service//tcp/1", "/ip4/1.2.3"] {
        assert!(refused.parse::<Multiaddr>().is_err(), "{refused}");
    }
}

#[test]
fn host_and_port_as_people_write_them() {
    for (text, host, shown) in [
        ("5432", "127.0.0.1", "127.0.0.1:5432"),
        (":5432", "127.0.0.1", "127.0.0.1:5432"),
        (
            " my_db.internal:5432\r\n",
            "my_db.internal",
            "my_db.internal:5432",
        ),
        ("tcp://0.0.0.0:5432", "0.0.0.0", "0.0.0.0:5432"),
        ("[::1]:5432", "::1", "[::1]:5432"),
        ("[fe80::1%eth0]:5432", "fe80::1%eth0", "[fe80::1%eth0]:5432"),
    ] {
        let address: HostPort = text.parse().unwrap();
        assert_eq!((address.host(), address.port()), (host, 5432));
        assert_eq!(address.to_string(), shown);
    }
    for (text, words) in [
        ("", "not a port"),
        ("65536", "up to 65535"),
        ("localhost", "has no port"),
        ("[::1]", "has no port"),
        ("::1:5432", "brackets"),
        ("[db]:1", "not an IPv6 address"),
        ("a/b:1", "'/'"),
        ("a,b:1", "','"),
        ("a b:1", "' '"),
        (
            "postgres://me:secret@db:5432",
            "`postgres://` is not supported",
        ),
    ] {
        let error = text.parse::<HostPort>().unwrap_err().to_string();
        assert!(
            error.contains(words) && !error.contains("secret"),
            "{text}: {error}"
        );
    }
}

#[test]
fn access_routes_are_a_host_a_port_and_hops() {
    let route = AccessRoute::new("[::1]:4000".parse().unwrap(), ["p", "api"]).unwrap();
    assert_eq!(
        route.to_string(),
        "/dnsaddr/[::1]/tcp/4000/service/p/service/api"
    );
    assert_eq!(route.to_string().parse().as_ref(), Ok(&route));

    let text = "/ip4/10.0.0.1/tcp/4000/service/p/secure/api";
    let route: AccessRoute = text.parse().unwrap();
    assert_eq!(route.address().to_string(), "10.0.0.1:4000");
    assert_eq!(route.hops(), ["p", "api"]);
    assert_eq!(route.to_string(), text);

    for hops in [&[][..], &[""], &["a/b"], &["a,b"], &["api\n"]] {
        assert!(
            AccessRoute::new(route.address().clone(), hops.to_vec()).is_err(),
            "{hops:?}"
        );
    }
    for refused in [
        "/service/api",
        "/dnsaddr/h/udp/1/service/a",
        "/dnsaddr/h/tcp/1/secure/a/service/b",
    ] {
        assert!(refused.parse::<AccessRoute>().is_err(), "{refused}");
    }
}

fn multiaddr() -> impl Strategy<Value = Multiaddr> {
    let part = (0..PROTOCOLS.len(), any::<u128>(), "[^/]{1,60}").prop_map(|(index, bits, name)| {
        match PROTOCOLS[index].shape {
            Shape::Ip4 => Part::Ip4((bits as u32).into()),
            Shape::Ip6 => Part::Ip6(bits.into()),
            Shape::Port(part) => part(bits as u16),
            Shape::Name(part) => part(name),
        }
    });
    proptest::collection::vec(part, 1..8).prop_map(|parts| Multiaddr::new(parts).unwrap())
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn both_forms_round_trip(multiaddr in multiaddr()) {
        prop_assert_eq!(&multiaddr.to_string().parse::<Multiaddr>()?, &multiaddr);
        prop_assert_eq!(Multiaddr::from_bytes(&multiaddr.to_bytes())?, multiaddr);
    }

    #[test]
    fn damaged_bytes_are_refused_or_printable(multiaddr in multiaddr(), at: prop::sample::Index, byte: u8) {
        let mut bytes = multiaddr.to_bytes();
        *at.get_mut(&mut bytes) = byte;
        if let Ok(decoded) = Multiaddr::from_bytes(&bytes) {
            prop_assert_eq!(decoded.to_string().parse::<Multiaddr>()?, decoded);
        }
    }

    #[test]
    fn any_endpoint_that_parses_fits_a_route(text in r"(tcp://|\[|\]|::|:|%|[0-9]{1,3}|a|\PC){0,5}(:80)?") {
        if let Ok(address) = text.parse::<HostPort>() {
            prop_assert_eq!(&address.to_string().parse::<HostPort>()?, &address);
            let route: AccessRoute = AccessRoute::new(address.clone(), ["api"])?.to_string().parse()?;
            prop_assert_eq!(route.address(), &address);
        }
    }
}
