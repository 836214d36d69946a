use proptest::prelude::*;

use super::*;
use crate::test_support::{seeded, vectors};

const PEER: &str = "I75ccd600a0bc95bbf2908cea2cdd329f4b7d4eb579112cbced537d9ad30fa52d";

fn policy(text: &str) -> Policy {
    text.parse()
        .unwrap_or_else(|error| panic!("{text}: {error}"))
}

fn verdict(text: &str, attributes: Option<&[(&str, &str)]>) -> Verdict {
    let identifier = PEER.parse().unwrap();
    let attributes: Option<Attributes> = attributes.map(|all| {
        all.iter()
            .map(|&(name, value)| (name.into(), value.into()))
            .collect()
    });
    let subject = Subject::new(&identifier, attributes.as_ref());
    let verdict = policy(text).explain(&subject, "outlet");
    assert_eq!(
        verdict.is_admitted(),
        policy(text).admits(&subject, "outlet")
    );
    verdict
}

fn admits(text: &str, attributes: &[(&str, &str)]) -> bool {
    verdict(text, Some(attributes)).is_admitted()
}

#[test]
fn stock_vectors_hold_but_for_two_deliberate_differences() {
    let vectors = &vectors()["policies"];
    let identifier = vectors["subject_identifier"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let attributes: Attributes = serde_json::from_value(vectors["attributes"].clone()).unwrap();
    let subject = Subject::new(&identifier, Some(&attributes));
    let mut differences = Vec::new();
    for case in vectors["cases"].as_array().unwrap() {
        let text = case["policy"].as_str().unwrap();
        let ours = text.parse::<Policy>().ok().map(|policy| {
            assert_eq!(policy.to_string(), text);
            let granted = policy.admits(&subject, vectors["resource_id"].as_str().unwrap());
            (policy.to_full_syntax(), granted)
        });
        let stock = case["full"]
            .as_str()
            .map(String::from)
            .zip(case["granted"].as_bool());
        if ours != stock {
            differences.push((text, ours));
        }
    }
    let either = r#"(or (= subject.missing "true") (= subject.web "true"))"#;
    assert_eq!(
        differences,
        [
            ("missing or web", Some((either.into(), true))),
            (
                "notary",
                Some((r#"(= subject.notary "true")"#.into(), true))
            ),
        ]
    );
}

#[test]
fn connectives_follow_kleenes_tables() {
    let attributes = [("t", "true"), ("f", "false")];
    // With false < unknown < true, `and` is the minimum and `or` the maximum.
    let rank = |text: &str| match (
        admits(text, &attributes),
        admits(&format!("not ({text})"), &attributes),
    ) {
        (false, true) => 0,
        (false, false) => 1,
        (true, false) => 2,
        (true, true) => panic!("{text} and its negation both admit"),
    };
    for (left_rank, left) in ["f", "u", "t"].into_iter().enumerate() {
        assert_eq!(rank(left), left_rank);
        for (right_rank, right) in ["f", "u", "t"].into_iter().enumerate() {
            assert_eq!(
                rank(&format!("{left} and {right}")),
                left_rank.min(right_rank)
            );
            assert_eq!(
                rank(&format!("{left} or {right}")),
                left_rank.max(right_rank)
            );
        }
    }
}

#[test]
fn full_syntax_operators() {
    for (text, expected) in [
        (r#"(!= subject.gone "x")"#, false),
        (r#"(if (= subject.gone "x") true true)"#, false),
        (r#"(not (member? subject.gone ["x"]))"#, false),
        (r#"(member? "db" [subject.gone subject.role])"#, true),
        (r#"(not (member? "x" [subject.gone subject.role]))"#, false),
        (r#"(member? subject.role (if true ["db"] []))"#, true),
        (r#"(or (= subject.role 1) true)"#, false),
        (r#"(or (= role "db") true)"#, false),
        (r#"(= (and true "x") "x")"#, true),
        ("(and (and) (not (or)) (not (!=)) (exists?))", true),
        ("(< -inf -1.5 1e3 inf)", true),
        ("(= nan nan)", false),
        ("(= -0x1_0 -16)", true),
        ("(< false true)", true),
        ("(> [1 3] [1 2] [7])", true),
        (
            r#"(= "\64\u{62}" subject.role) (; a (; nested ;) note ;)"#,
            true,
        ),
    ] {
        assert_eq!(admits(text, &[("role", "db")]), expected, "{text}");
    }
}

#[test]
fn keywords_are_whole_words() {
    assert!(admits(
        "order and android and not(x=1)",
        &[("order", "true"), ("android", "true"), ("x", "2")]
    ));
    assert!(admits("not=1", &[("not", "1")]));
    assert!("a orb".parse::<Policy>().is_err());
}

#[test]
fn attributes_cannot_stand_in_for_built_in_names() {
    let other = format!("I{}", "0".repeat(64));
    let forged = [("identifier", other.as_str()), ("has_credential", "true")];
    assert!(!admits(&other, &forged));
    assert!(admits(PEER, &forged));
    assert!(!admits("has_credential", &forged));
    assert_eq!(
        Policy::any_member(),
        policy("(= subject.has_credential true)")
    );
}

#[test]
fn refusals_give_their_reason() {
    let role: Option<&[_]> = Some(&[("role", "db"), ("other", "x")]);
    for (text, attributes, reason) in [
        (
            "(= subject.has_credential true)",
            None,
            "the peer holds no valid credential",
        ),
        ("not web", None, "the peer holds no valid credential"),
        ("role=db and web", role, "the peer has no attribute `web`"),
        (
            "role=web",
            role,
            r#"the policy is false for this peer, which has role="db""#,
        ),
        (
            "(= subject.role 5)",
            role,
            "the policy is faulty: it compares a string with an integer",
        ),
        (
            "(and 1 true)",
            role,
            "the policy is faulty: it has an integer where a boolean is needed",
        ),
    ] {
        assert_eq!(verdict(text, attributes).to_string(), reason);
    }
}

#[test]
fn errors_name_the_fault_and_its_character() {
    for (text, position, words) in [
        ("", 1, "empty"),
        ("role = db", 5, "no space around `=`"),
        ("not web ", 8, "white space at the end"),
        ("a and", 6, "the policy ends"),
        ("a && b", 3, "as words"),
        ("(a or b", 8, "`)`"),
        ("city=\"Zürich\" x", 15, "`and` or `or`"),
        ("mail=a@b", 7, "outside quotes"),
        ("role=“db”", 6, "straight"),
        (r#"(member? subject.a ["x", "y"])"#, 24, "not commas"),
        (
            r#"(member? 1 [1 "a"])"#,
            12,
            "mixes an integer with a string",
        ),
        (r#"(eq subject.a "x")"#, 2, "`eq` is not an operator"),
        ("(and (= 1))", 7, "two or more"),
        (r#"(= subject.a "x)"#, 14, "never closed"),
        ("(= 9223372036854775808 1)", 4, "64-bit"),
    ] {
        let error = text.parse::<Policy>().unwrap_err();
        assert!(error.to_string().contains(words), "{text}: {error}");
        assert_eq!(error.position(), position, "{text}: {error}");
    }
}

#[test]
fn depth_and_length_are_bounded() {
    let shapes: [fn(usize) -> String; 6] = [
        |depth| vec!["a"; depth].join(" or "),
        |depth| format!("{}a{}", "a and (".repeat(depth - 1), ")".repeat(depth - 1)),
        |depth| {
            format!(
                "and {}true{}",
                "(and ".repeat(depth - 1),
                ")".repeat(depth - 1)
            )
        },
        |depth| format!("{}b", "not ".repeat(depth - 1)),
        |depth| format!("{}true{}", "(and ".repeat(depth), ")".repeat(depth)),
        |depth| {
            format!(
                "(= {0}{1} {0}{1})",
                "[".repeat(depth - 1),
                "]".repeat(depth - 1)
            )
        },
    ];
    for shape in shapes {
        let deepest = shape(MAX_DEPTH);
        assert!(admits(&deepest, &[("a", "true"), ("b", "false")]));
        let decoded = Policy::from_cbor(&policy(&deepest).to_cbor()).unwrap();
        assert_eq!(decoded.to_full_syntax(), policy(&deepest).to_full_syntax());
        for depth in [MAX_DEPTH + 1, 4_000, 100_000] {
            let error = shape(depth).parse::<Policy>().unwrap_err();
            assert!(error.to_string().contains("at most"), "{error}");
        }
    }
    let nested = hex::decode(format!("820181{}", "820581".repeat(30_000))).unwrap();
    assert!(
        Policy::from_cbor(&nested)
            .unwrap_err()
            .to_string()
            .contains("too deeply")
    );
}

#[test]
fn cbor_has_the_stock_layout() {
    for (text, cbor) in [
        (
            "a or not b=c",
            "820181 820382 8200816161 820581 82018261626163",
        ),
        (
            "(= x [1])",
            "820081 82078183 820581613d 8205816178 82068181 82028101",
        ),
    ] {
        let cbor = hex::decode(cbor.replace(' ', "")).unwrap();
        assert_eq!(policy(text).to_cbor(), cbor);
        assert_eq!(Policy::from_cbor(&cbor), Ok(policy(text)));
    }
}

#[test]
fn cbor_keeps_its_meaning_where_the_text_would_not() {
    let decode = |cbor: &str| Policy::from_cbor(&hex::decode(cbor.replace(' ', "")).unwrap());
    let full = |cbor| policy(&decode(cbor).unwrap().to_string()).to_full_syntax();
    assert_eq!(full("820081 820481f5"), "(and true)");
    assert_eq!(
        full("820081 8207819f 820581636e6f74 820481f4 ff"),
        "(not false)"
    );
    assert_eq!(full("820181 820183 6161 6122 f6"), r#"(= subject.a "\"")"#);
    let spaced_name = "820181 820081 6661206f722062";
    let missing_field = "820181 820181 6161 6162";
    for refused in [spaced_name, missing_field, "820181 820680"] {
        assert!(decode(refused).is_err(), "{refused}");
    }
}

fn boolean_text() -> impl Strategy<Value = String> {
    r#"[a-c](=[a-c]|="[a-c é()]{1,4}")?"#.prop_recursive(5, 24, 2, |inner| {
        prop_oneof![
            (inner.clone(), " (and|or) ", inner.clone()).prop_map(|(a, word, b)| a + &word + &b),
            inner.prop_map(|inner| format!("not ({inner})")),
        ]
    })
}

fn full_text() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        any::<String>().prop_map(Expr::Text),
        any::<i64>().prop_map(Expr::Integer),
        proptest::num::f64::ANY.prop_map(Expr::Float),
        "subject\\.[a-c]".prop_map(Expr::Name),
    ];
    let tree = leaf.prop_recursive(4, 24, 3, |inner| {
        let arguments = proptest::collection::vec(inner.clone(), 0..4);
        prop_oneof![
            inner.prop_map(|item| Expr::Sequence(vec![item])),
            arguments.prop_map(|arguments| Expr::Call(Operator::NotEqual, arguments)),
        ]
    });
    tree.prop_map(|tree| format!("(!= {tree})"))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_form_round_trips(text in prop_oneof![boolean_text(), full_text()]) {
        let original = policy(&text);
        let full = original.to_full_syntax();
        prop_assert_eq!(&policy(&full).to_full_syntax(), &full);
        prop_assert_eq!(Policy::from_cbor(&original.to_cbor())?.to_cbor(), original.to_cbor());
        prop_assert_eq!(serde_json::from_value::<Policy>(serde_json::to_value(&original)?)?, original);
    }

    #[test]
    fn any_text_is_evaluated_or_refused_in_place(
        text in r#"([()\[\]"\\ ;=é]|not|or |if |member\? |subject\.a|0x|1|u\{|\PC){0,16}"#,
    ) {
        match text.parse::<Policy>() {
            Ok(_) => prop_assert!(!verdict(&text, None).to_string().is_empty()),
            Err(error) => prop_assert!(error.position() <= text.chars().count() + 1),
        }
    }

    #[test]
    fn damaged_cbor_is_refused_or_can_be_stored(
        text in prop_oneof![boolean_text(), full_text()], at: prop::sample::Index, byte: u8,
    ) {
        let mut cbor = policy(&text).to_cbor();
        *at.get_mut(&mut cbor) = byte;
        if let Ok(decoded) = Policy::from_cbor(&cbor) {
            prop_assert_eq!(policy(&decoded.to_string()).to_cbor(), decoded.to_cbor());
        }
    }
}
