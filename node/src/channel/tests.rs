use std::collections::HashSet;
use std::sync::Arc;

use aes_gcm::aead::Aead;
use aes_gcm::{Aes256Gcm, KeyInit};
use proptest::prelude::*;
use serde_json::Value;

use super::cipher::Secret;
use super::content::{Content, Dialect, Intro, Refresh};
use super::handshake::{Initiator, Introduction, KeyPair, Responder, Transcript};
use super::record::{Opener, Sealer};
use super::trust::Trust;
use super::{Node, Peer, read_intro};
use crate::identity::{ChangeHistory, Credential, Identity, IdentityError, KeyType};
use crate::routing::{Message, Payload};
use crate::test_support::{bytes, cases, key, route, seeded, time, vectors};
use crate::vault::MemoryVault;
use crate::{Clock, Timestamp, cbor};

fn pair(secret: &Value) -> KeyPair {
    KeyPair::from_secret(key(secret))
}

fn admit(
    trust: &Trust,
    introduction: &Introduction,
    now: Timestamp,
) -> Result<Peer, IdentityError> {
    trust.admit(
        read_intro(introduction).unwrap(),
        introduction.static_key,
        &Clock::manual(now),
    )
}

fn content(case: &Value) -> Content {
    match case["kind"].as_str().unwrap() {
        "data" => Content::Data(Message::new(
            route(&case["onward"]),
            route(&case["return"]),
            bytes(&case["payload"]),
        )),
        "close" => Content::Close,
        _ => Content::Refresh(Refresh {
            history: ChangeHistory::from_bytes(&bytes(&case["history"]))
                .unwrap()
                .unverified(),
            credentials: cases(&case["credentials"])
                .iter()
                .map(|hex| Credential::from_bytes(&bytes(hex)).unwrap())
                .collect(),
        }),
    }
}

fn assert_state(transcript: &Transcript, expected: &Value) {
    assert_eq!(transcript.hash, key(&expected["h"]));
    assert_eq!(*transcript.chaining_key, key(&expected["ck"]));
    assert!(expected["k"].is_null() || *transcript.key == key(&expected["k"]));
}

/// Seals with another implementation of the cipher, so each use is also a cross-check.
fn seal_elsewhere(first_key: [u8; 32], nonce: u64, text: &[u8]) -> Payload {
    let seal = |key: &[u8], nonce: u64, text: &[u8]| {
        let iv = [&[0; 4][..], &nonce.to_be_bytes()].concat();
        Aes256Gcm::new_from_slice(key)
            .unwrap()
            .encrypt(iv[..].try_into().unwrap(), text)
            .unwrap()
    };
    let key = (0..nonce / 32).fold(first_key.to_vec(), |key, _| {
        seal(&key, u64::MAX, &[0; 32])[..32].to_vec()
    });
    [&nonce.to_be_bytes()[..], &seal(&key, nonce, text)]
        .concat()
        .into()
}

#[test]
fn both_roles_reproduce_the_deterministic_channel() {
    let channel = &vectors()["deterministic_channel"];
    let (i, r, steps) = (
        &channel["initiator"],
        &channel["responder"],
        cases(&channel["handshake"]),
    );
    let (initiator, first) = Initiator::start(pair(&i["ephemeral_secret"]));
    assert_eq!(first, bytes(&steps[0]["hex"]));
    assert_state(&Transcript::begin(&key(&steps[0]["hex"]), &[]), &steps[0]);

    let (responder, second) = Responder::start(
        pair(&r["ephemeral_secret"]),
        &pair(&r["static_secret"]),
        &bytes(&r["intro"]),
        &first,
    )
    .unwrap();
    assert_eq!(second, bytes(&steps[1]["hex"]));
    let (answered, of_responder) = initiator.read(&second).unwrap();
    assert_state(&responder.transcript, &steps[1]);
    assert_state(&answered.transcript, &steps[1]);

    let (third, i_sealer, i_opener) = answered
        .finish(&pair(&i["static_secret"]), &bytes(&i["intro"]))
        .unwrap();
    assert_eq!(third, bytes(&steps[2]["hex"]));
    let (of_initiator, r_sealer, r_opener) = responder.finish(&third).unwrap();

    let trust = Trust::default();
    trust.set_authority(
        ChangeHistory::from_bytes(&bytes(&channel["authority"]["history"])).unwrap(),
    );
    for (introduction, side, attributes) in [
        (of_initiator, i, &channel["credential"]["attributes"]),
        (of_responder, r, &Value::Null),
    ] {
        let intro = read_intro(&introduction).unwrap();
        assert_eq!(cbor::to_vec(&intro), bytes(&side["intro"]));
        assert_eq!(intro.attestation.to_bytes(), bytes(&side["attestation"]));
        let peer = admit(&trust, &introduction, time(&channel["verify_at"])).unwrap();
        assert_eq!(peer.identifier().to_string(), side["identifier"]);
        assert_eq!(
            serde_json::json!(peer.claims().map(|claims| (*claims.attributes).clone())),
            *attributes
        );
        assert!(!peer.is_strop());
    }

    for (mut sealer, mut opener, side, messages) in [
        (i_sealer, r_opener, i, "initiator_messages"),
        (r_sealer, i_opener, r, "responder_messages"),
    ] {
        for case in cases(&channel[messages]) {
            let (nonce, text, sealed) = (
                case["nonce"].as_u64().unwrap(),
                bytes(&case["plaintext"]),
                bytes(&case["hex"]),
            );
            assert_eq!(*sealer.seal(text[..].into()).unwrap(), sealed);
            assert_eq!(
                opener.open(sealed[..].into()),
                Some((nonce, text[..].into()))
            );
            assert_eq!(Content::decode(text[..].into()), Some(content(case)));
            assert!(case["padding"] != "" || *content(case).encode() == text);
            let listed =
                super::cipher::Key::new(Secret::new(key(&side["keys"][nonce as usize / 32])));
            assert_eq!(
                listed.open(nonce, &[], &mut sealed[8..].to_vec()),
                Some(text.len())
            );
        }
    }
}

#[test]
fn the_responder_reproduces_the_channel_captured_from_stock() {
    let channel = &vectors()["captured_channel"];
    let frames = cases(&channel["frames"]);
    let payload = |index: usize| bytes(&frames[index]["payload"]);
    let (own, ephemeral) = (
        pair(&channel["responder_static_secret"]),
        pair(&channel["responder_ephemeral_secret"]),
    );
    let (responder, second) = Responder::start(
        ephemeral,
        &own,
        &bytes(&channel["responder_intro"]),
        &payload(0),
    )
    .unwrap();
    assert_eq!(second, payload(1));
    let (introduction, mut sealer, mut opener) = responder.finish(&payload(2)).unwrap();
    assert_eq!(introduction.intro, bytes(&channel["initiator_intro"]));
    let peer = admit(
        &Trust::default(),
        &introduction,
        time(&channel["verify_at"]),
    )
    .unwrap();
    assert_eq!(
        peer.identifier().to_string(),
        channel["initiator_identifier"]
    );

    for frame in &frames[3..] {
        if frame["sender"] == "responder" {
            assert_eq!(
                *sealer.seal(content(&frame["content"]).encode()).unwrap(),
                bytes(&frame["payload"])
            );
        } else {
            let (nonce, text) = opener.open(bytes(&frame["payload"]).into()).unwrap();
            assert_eq!(
                (nonce, &text[..]),
                (
                    frame["nonce"].as_u64().unwrap(),
                    &bytes(&frame["plaintext"])[..]
                )
            );
            assert_eq!(Content::decode(text), Some(content(&frame["content"])));
        }
    }
}

#[test]
fn the_window_matches_the_vectors() {
    let mut opener = Opener::new(Secret::new([7; 32]));
    for step in cases(&vectors()["nonce_window"]["steps"]) {
        let nonce = step["nonce"].as_u64().unwrap();
        assert_eq!(
            opener.open(seal_elsewhere([7; 32], nonce, b"x")).is_some(),
            step["accepted"],
            "nonce {nonce}"
        );
    }
}

#[test]
fn a_peer_is_refused_for_a_borrowed_attestation_an_old_history_or_a_wrong_clock() {
    let now = Timestamp::from_unix(1_800_000_000);
    let introduce = |identity: &Identity| {
        let own = Node::new(identity.clone(), Clock::manual(now))
            .presentation()
            .unwrap();
        Introduction {
            static_key: own.key.public,
            intro: own.intro,
        }
    };
    let identity = Identity::create(Arc::new(MemoryVault::new()), KeyType::P256, now).unwrap();
    let trust = Trust::default();
    let refusal = |introduction: &Introduction, now| admit(&trust, introduction, now).err();
    assert!(
        admit(&trust, &introduce(&identity), now)
            .unwrap()
            .is_strop()
    );

    let borrowed = Introduction {
        static_key: KeyPair::random().public,
        ..introduce(&identity)
    };
    assert_eq!(refusal(&borrowed, now), Some(IdentityError::WrongKey));
    let days = |count: u32| std::time::Duration::from_secs(86_400) * count;
    assert_eq!(
        refusal(&introduce(&identity), now - days(3)),
        Some(IdentityError::NotYetValid(days(2)))
    );
    assert_eq!(
        refusal(&introduce(&identity), now + days(31)),
        Some(IdentityError::Expired(days(1)))
    );

    let [rotated, diverged] = [(); 2].map(|()| identity.rotate(KeyType::Ed25519, now).unwrap());
    assert_eq!(refusal(&introduce(&rotated), now), None);
    assert_eq!(
        refusal(&introduce(&identity), now),
        Some(IdentityError::ConflictingHistory)
    );
    assert_eq!(
        refusal(&introduce(&diverged), now),
        Some(IdentityError::ConflictingHistory)
    );
    assert_eq!(
        refusal(
            &introduce(&rotated.rotate(KeyType::P256, now).unwrap()),
            now
        ),
        None
    );
}

#[test]
fn an_unknown_fourth_element_of_an_intro_means_the_stock_dialect() {
    let mut intro = bytes(&vectors()["captured_channel"]["initiator_intro"]);
    intro[0] += 1;
    intro.extend([0xa1, 0x01, 0x02]);
    assert_eq!(
        minicbor::decode::<Intro>(&intro).unwrap().dialect,
        Some(Dialect::default())
    );
}

#[test]
fn a_low_order_key_is_refused() {
    assert!(Responder::start(KeyPair::random(), &KeyPair::random(), b"", &[0; 32]).is_err());
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_window_agrees_with_a_plain_model(steps in prop::collection::vec((-40..40i64, prop::bool::weighted(0.2)), 1..60)) {
        let mut opener = Opener::new(Secret::new([9; 32]));
        let (mut highest, mut accepted) = (0u64, HashSet::new());
        for (offset, forged) in steps {
            let nonce = highest.saturating_add_signed(offset);
            let mut sealed = seal_elsewhere([9; 32], nonce, &nonce.to_le_bytes());
            sealed[9] ^= u8::from(forged);
            let expected = !forged && nonce.abs_diff(highest) <= 32 && accepted.insert(nonce);
            prop_assert_eq!(opener.open(sealed), expected.then(|| (nonce, nonce.to_le_bytes()[..].into())));
            if expected {
                highest = highest.max(nonce);
            }
        }
    }

    #[test]
    fn both_ciphers_seal_alike(secret: [u8; 32], texts in prop::collection::vec(any::<Vec<u8>>(), 30..36)) {
        let mut sealer = Sealer::new(Secret::new(secret));
        for (nonce, text) in (0..).zip(texts) {
            prop_assert_eq!(sealer.seal(text[..].into()), Some(seal_elsewhere(secret, nonce, &text)));
        }
    }

    #[test]
    fn a_changed_or_cut_handshake_message_is_refused(position: prop::sample::Index, flip in 1..=255u8, cut: bool) {
        let (initiator, first) = Initiator::start(KeyPair::random());
        let (_, mut second) = Responder::start(KeyPair::random(), &KeyPair::random(), b"intro", &first).unwrap();
        if cut {
            second.truncate(position.index(second.len()));
        } else {
            *position.get_mut(&mut second) ^= flip;
        }
        prop_assert!(initiator.read(&second).is_err());
    }

    #[test]
    fn noise_never_opens(noise: Vec<u8>) {
        prop_assert_eq!(Opener::new(Secret::new([1; 32])).open(noise.into()), None);
    }
}
