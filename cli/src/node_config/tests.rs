use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const OFFICE: &str = "\
# Zürich; $UNSET does not count here
version: 1
name: office
ticket: office.ticket
relay: office
tcp-outlets:
  postgres:
    to: 5432
    allow: app or role=admin
tcp-inlet:
  from: localhost:16379
  via: cache
  skip-handshake: true
";

fn office() -> NodeConfig {
    NodeConfig {
        name: Some("office".into()),
        ticket: Some("office.ticket".into()),
        base_dir: None,
        resume_timeout: None,
        relays: vec!["office".into()],
        outlets: vec![OutletConfig {
            address: "postgres".into(),
            to: HostPort::new("127.0.0.1", 5432).unwrap(),
            allow: Some("app or role=admin".parse().unwrap()),
            skip_handshake: false,
            tls: None,
        }],
        inlets: vec![InletConfig {
            name: "inlet".into(),
            from: HostPort::new("localhost", 16379).unwrap(),
            via: "cache".into(),
            outlet: "outlet".into(),
            allow: None,
            skip_handshake: true,
            tls: false,
        }],
    }
}

fn env(name: &str) -> Option<String> {
    match name {
        "PORT" => Some("6000".into()),
        "ENROLLMENT_TICKET" => Some("{\"a\": \"$PORT\"} # b\n".into()),
        "EMPTY" => Some(String::new()),
        _ => None,
    }
}

fn parse(text: &str) -> NodeConfig {
    NodeConfig::parse(text, env).unwrap_or_else(|error| panic!("{text}: {error}"))
}

#[test]
fn the_resume_timeout_is_a_duration_or_zero() {
    for (text, seconds) in [("resume-timeout: 10m", 600), ("resume_timeout: 0", 0)] {
        assert_eq!(
            parse(text).resume_timeout,
            Some(Duration::from_secs(seconds))
        );
    }
    assert_refused(&[
        ("resume-timeout: 10", "a whole number and a unit"),
        ("resume-timeout: 8d", "at most 7d"),
    ]);
}

fn assert_refused(cases: &[(&str, &str)]) {
    for (text, words) in cases {
        let error = NodeConfig::parse(text, env).expect_err(text).to_string();
        assert!(error.contains(words), "{text}: {error}");
    }
}

#[test]
fn yaml_json_and_inline_agree() {
    let json = "{\n\t\"name\":\"office\",\n\t\"ticket\":\t\"office.ticket\", \"relays\": [\"office\"],\n\
        \t\"tcp_outlets\": [{\"from\": \"/service/postgres\", \"to\": 5432, \"allow\": \"app or role=admin\"}],\n\
        \t\"tcp_inlets\": {\"from\": \"localhost:16379\", \"via\": \"cache\", \"skip_handshake\": true}\n}";
    let inline = "{name: office, ticket: office.ticket, relay: {office: {at: /project/default}}, \
        tcp-outlet: {name: postgres, to: 127.0.0.1:5432, expression: app or role=admin}, \
        tcp-inlet: {from: tcp://localhost:16379, via: cache, skip-handshake: True}}";
    let indented = format!("\n    {}", OFFICE.replace('\n', "  \n    "));
    for text in [
        OFFICE,
        json,
        inline,
        &indented,
        &format!("---\n{OFFICE}---\n"),
    ] {
        assert_eq!(parse(text), office());
        assert_eq!(NodeConfig::load(text).unwrap(), office());
    }
}

#[test]
fn files_are_read_as_people_save_them() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("my node.yaml");
    let load = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        NodeConfig::load(path.to_str().unwrap()).map_err(|error| format!("{error:#}"))
    };
    let windows = OFFICE.replace('\n', "\r\n");
    for text in [OFFICE.trim_end(), &windows, &format!("\u{feff}{windows}")] {
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.as_bytes(), &little, &big] {
            assert_eq!(
                load(bytes),
                Ok(NodeConfig {
                    base_dir: Some(folder.path().into()),
                    ..office()
                })
            );
        }
    }
    assert!(
        load(b"relay: a\n# Z\xfcrich\n")
            .unwrap_err()
            .contains("my node.yaml: line 2")
    );
    assert!(
        load(&vec![b'#'; text::MAX_LENGTH + 1])
            .unwrap_err()
            .contains("1 MiB")
    );
    assert_eq!(
        NodeConfig::load("absent.yaml").unwrap_err().to_string(),
        "cannot open absent.yaml"
    );
}

#[test]
fn sections_are_one_a_list_or_a_map() {
    for relays in [
        "[007, no]",
        "{007: , no: {}}",
        "[{name: 007}, {no: {at: /project/p}}]",
    ] {
        assert_eq!(parse(&format!("relays: {relays}")).relays, ["007", "no"]);
    }
    for outlets in [
        "{outlet: {to: 1}, to: {to: 2}}",
        "[{to: 1}, {to: {to: 2}}]",
        "{a: {from: outlet, to: 1}, b: {name: to, to: 2}}",
    ] {
        let outlets = parse(&format!("tcp-outlets: {outlets}")).outlets;
        let found: Vec<_> = outlets
            .iter()
            .map(|it| (it.address.as_str(), it.to.port()))
            .collect();
        assert_eq!(found, [("outlet", 1), ("to", 2)]);
    }
    let inlets = parse("tcp-inlets: [{from: 1}, {via: a}, {alias: inlet-2}]\nrelays:\n").inlets;
    let found: Vec<_> = inlets
        .iter()
        .map(|it| (it.name.as_str(), it.from.port()))
        .collect();
    assert_eq!(found, [("inlet", 1), ("inlet-3", 0), ("inlet-2", 0)]);
}

#[test]
fn an_inlet_names_its_outlet_in_three_ways() {
    for (keys, via) in [
        ("to: pg", "default"),
        ("to: /service/pg, via: db", "db"),
        (
            "to: /project/default/service/forward_to_db/secure/api/service/pg",
            "db",
        ),
    ] {
        let inlet = parse(&format!("tcp-inlet: {{from: 1, {keys}}}"))
            .inlets
            .remove(0);
        assert_eq!((inlet.via.as_str(), inlet.outlet.as_str()), (via, "pg"));
    }
}

#[test]
fn anchors_and_block_text_can_share_a_policy() {
    let config = parse(
        "tcp-outlets:\n  a:\n    to: 1\n    allow: &p >\n      x or\n      y\n  b: {to: 2, allow: *p}",
    );
    assert_eq!(config.outlets[1].allow, Some("x or y".parse().unwrap()));
}

#[test]
fn variables_expand_to_plain_text() {
    let config = parse(
        "ticket: $ENROLLMENT_TICKET\n\
         name: a$$PORT$-${EMPTY:-b}\n\
         tcp-outlet: {$SITE: {to: ${HOST:-db}:${PORT}}}\n\
         variables: {PORT: $UNSET, ZONE: 01, SITE: eu-${ZONE}}\n",
    );
    assert_eq!(config.ticket.as_deref(), Some("{\"a\": \"$PORT\"} # b"));
    assert_eq!(config.name.as_deref(), Some("a$PORT$-b"));
    assert_eq!(config.outlets[0].address, "eu-01");
    assert_eq!(config.outlets[0].to.to_string(), "db:6000");
    assert_refused(&[
        (
            "\nticket: $TICKET",
            "line 2: `ticket`: the variable TICKET is not set",
        ),
        ("name: a$EMPTY", "the variable EMPTY is empty"),
        ("name: ${PORT", "never closed"),
        ("name: ${a=b}", "a variable's name"),
        ("variables: {A: 1, A: 2}", "defined twice"),
        ("variables: {A: [1]}", "`variables.A`: expected one value"),
    ]);
}

#[test]
fn unsupported_keys_duplicates_and_clashes_are_named() {
    assert_refused(&[
        (
            "kafka-inlet: {}\nidentity: a",
            "not supported: `kafka-inlet` (line 1), `identity` (line 2)",
        ),
        (
            "tcp-outlets:\n- to: 1\n  alow: a",
            "`tcp-outlets[0].alow` (line 3)",
        ),
        ("tcp-inlets: {web: {udp: true}}", "`tcp-inlets.web.udp`"),
        (
            "name: a\nname: b",
            "line 2: `name`: this repeats `name` of line 1",
        ),
        (
            "tcp-inlet: {from: 1}\ntcp_inlets: {from: 2}",
            "repeats `tcp-inlet`",
        ),
        (
            "tcp-outlet: {to: 1, name: a, from: b}",
            "repeats `tcp-outlet.name`",
        ),
        ("relays: [a, a]", "relay name `a` is already used"),
        (
            "tcp-outlets:\n- to: 1\n- to: 2",
            "outlet name `outlet` is already used on line 2",
        ),
        (
            "tcp-inlets: {a: {from: 1}, a: {from: 2}}",
            "inlet name `a` is already used",
        ),
        (
            "tcp-inlets: [{from: 1}, {from: 127.0.0.1:1}]",
            "address `127.0.0.1:1` is already used",
        ),
        (
            "tcp-inlet: {via: a, to: /project/p/service/forward_to_b/secure/api/service/c}",
            "another relay",
        ),
    ]);
}

#[test]
fn bad_values_are_explained() {
    assert_refused(&[
        ("# nothing\n", "empty"),
        ("name:a", "space after each colon"),
        ("{name: a, tcp-outlet: {to: 1", "not valid YAML or JSON"),
        ("tcp-outlet:\n\tto: 1", "line 2"),
        ("name: a\n---\nname: b", "second document"),
        ("name:\u{a0}a\nrelay: b", "line 1 has a no-break space"),
        ("```yaml\nname: a\n```", "Markdown fence"),
        ("name: ../a", "no slash"),
        ("version: 2", "only version 1"),
        ("relay: a b", "may not contain ' '"),
        ("relay: {a: {at: /node/n1}}", "ticket's project"),
        ("tcp-outlet: 5432", "such as `to: 5432`"),
        ("tcp-outlet: {allow: a}", "needs `to`"),
        (
            "tcp-outlet: {to: 70000}",
            "`tcp-outlet.to`: \"70000\" is not a port",
        ),
        (
            "tcp-outlet:\n  to: 1\n  allow:\n",
            "line 3: `tcp-outlet.allow`: the value is missing",
        ),
        (
            "tcp-outlet:\n  to: 1\n  allow: !guest admin",
            "needs quotes",
        ),
        ("tcp-outlet: {to: 1, allow: a = b}", "no space around `=`"),
        (
            "tcp-outlet: {to: 1, skip-handshake: maybe}",
            "true or false",
        ),
        ("tcp-inlet: {to: localhost:80}", "is `from`"),
        (
            "tcp-inlet: {to: /node/n1/service/outlet}",
            "only route supported",
        ),
    ]);
}

#[test]
fn a_small_file_cannot_grow_without_bound() {
    let levels = |line: fn(usize) -> String| (0..40).map(line).collect::<String>();
    let wide = levels(|n| format!("k: &a{} [{}]\n", n + 1, format!("*a{n}, ").repeat(9)));
    let deep = levels(|n| format!("k: &a{} [*a{n}]\n", n + 1));
    let variables = levels(|n| format!("  V{}: $V{n}$V{n}\n", n + 1));
    assert_refused(&[
        (&format!("k: &a0 x\n{wide}"), "too large"),
        (&format!("k: &a0 x\n{deep}"), "nested"),
        (&"- ".repeat(100_000), "nested"),
        ("k: &a [*a]", "alias"),
        (
            &format!("variables:\n  V0: x\n{variables}"),
            "more than 1 MiB",
        ),
    ]);
}

#[test]
fn a_misplaced_ticket_is_not_repeated() {
    let ticket = format!(
        "/dnsaddr/h/tcp/1/service/p,I{},p,c0dec0de,{}",
        "1".repeat(64),
        "8".repeat(300)
    );
    for argument in [
        ticket.clone(),
        format!("{{ticket: {ticket}}}"),
        format!("ticket: \"{ticket}"),
    ] {
        let error = format!("{:#}", NodeConfig::load(&argument).unwrap_err());
        assert!(
            !error.contains("c0de") && !error.contains(&"1".repeat(64)),
            "{error}"
        );
    }
}

#[test]
fn the_manuals_examples_are_accepted() {
    let manual = include_str!("../../../docs/node-configuration.md");
    let examples = manual
        .split("```yaml")
        .skip(1)
        .filter_map(|rest| rest.split("```").next());
    let outlets: Vec<_> = examples
        .map(|example| parse(example).outlets.len())
        .collect();
    assert_eq!(outlets, [2, 1, 2, 2, 1]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_edit_is_accepted_or_placed(
        at: prop::sample::Index, junk in r#"([\[\]{}:,"'$&*!?|>#\n\t -]|\$\{|\PC){1,4}"#,
    ) {
        let mut text = OFFICE.to_owned();
        text.insert_str(OFFICE.floor_char_boundary(at.index(OFFICE.len())), &junk);
        if let Err(error) = NodeConfig::parse(&text, env) {
            prop_assert!(error.to_string().contains("line "), "{}", error);
        }
    }
}
