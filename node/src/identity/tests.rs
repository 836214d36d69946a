use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;

use super::attestation::AttestedKey;
use super::*;
use crate::test_support::{bytes, cases, key, seeded, time, vectors};
use crate::vault::{FileVault, MemoryVault, SecretKey, VaultError};

const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
const HOUR: Duration = Duration::from_secs(3600);

fn identity(key_type: KeyType) -> Identity {
    Identity::create(Arc::new(MemoryVault::new()), key_type, NOW).unwrap()
}

fn type_name(key: &PublicKey) -> &'static str {
    match key.key_type() {
        KeyType::Ed25519 => "ed25519",
        KeyType::P256 => "p256",
    }
}

#[test]
fn histories_match_the_vectors() {
    for case in cases(&vectors()["identities"]) {
        let history = ChangeHistory::from_bytes(&bytes(&case["hex"]));
        assert_eq!(history.is_ok(), case["valid"], "{}", case["description"]);
        let Ok(history) = history else { continue };
        assert_eq!(history.identifier().to_string(), case["identifier"]);
        assert_eq!(history.to_string(), case["hex"]);
        assert_eq!(history.changes().len(), cases(&case["changes"]).len());
        for (change, expected) in history.changes().iter().zip(cases(&case["changes"])) {
            assert_eq!(*change.hash(), key(&expected["hash"]));
            assert_eq!(type_name(change.key()), expected["key_type"]);
            assert_eq!(change.key().as_bytes(), bytes(&expected["public_key"]));
            assert_eq!(
                change.valid(),
                Period {
                    from: time(&expected["valid_from"]),
                    until: time(&expected["valid_until"])
                }
            );
        }
    }
}

#[test]
fn credentials_match_the_vectors() {
    for case in cases(&vectors()["credentials"])
        .iter()
        .chain([&vectors()["deterministic_channel"]["credential"]])
    {
        let issuer = ChangeHistory::from_bytes(&bytes(&case["issuer_history"])).unwrap();
        let credential = Credential::from_bytes(&bytes(&case["hex"])).unwrap();
        // An invalid case names no subject. Trying its own shows that it fails for its stated fault.
        let subject = credential
            .unverified_subject()
            .unwrap_or(issuer.identifier());
        let claims = credential.verify(&issuer, &subject, time(&case["verify_at"]));
        assert_eq!(
            claims.is_ok(),
            case["valid"],
            "{}: {claims:?}",
            case["description"]
        );
        let Ok(claims) = claims else { continue };
        assert_eq!(credential.to_string(), case["hex"]);
        assert_eq!(issuer.identifier().to_string(), case["issuer"]);
        assert_eq!(subject.to_string(), case["subject"]);
        assert_eq!(claims.schema, case["schema"]);
        assert_eq!(serde_json::json!(*claims.attributes), case["attributes"]);
        assert_eq!(
            claims.valid,
            Period {
                from: time(&case["created_at"]),
                until: time(&case["expires_at"])
            }
        );
        let Ok(AttestedKey {
            key: PurposeKey::Credentials(signer),
            valid,
        }) = credential.attestation().verify(&issuer)
        else {
            panic!("{} has no credential key", case["description"]);
        };
        let expected = &case["purpose_key"];
        assert_eq!(
            (type_name(&signer), signer.as_bytes()),
            (
                expected["key_type"].as_str().unwrap(),
                &bytes(&expected["public_key"])[..]
            )
        );
        assert_eq!(
            valid,
            Period {
                from: time(&expected["created_at"]),
                until: time(&expected["expires_at"])
            }
        );
    }
}

#[test]
fn the_same_secrets_give_the_bytes_of_the_vectors() {
    let channel = &vectors()["deterministic_channel"];
    let valid = Period {
        from: time(&channel["valid_from"]),
        until: time(&channel["valid_until"]),
    };
    let vault = Arc::new(MemoryVault::new());
    let import = |secret| vault.insert(SecretKey::new(KeyType::Ed25519, &key(secret)).unwrap());
    let [authority, initiator, _responder] = ["authority", "initiator", "responder"].map(|role| {
        let identity = Identity::with_key(
            vault.clone(),
            import(&channel[role]["primary_secret"]),
            valid,
        )
        .unwrap();
        assert_eq!(identity.history().to_string(), channel[role]["history"]);
        assert_eq!(
            identity.identifier().to_string(),
            channel[role]["identifier"]
        );
        identity
    });

    let issuer = CredentialIssuer::with_key(
        &authority,
        import(&channel["authority"]["credential_secret"]),
        valid,
    )
    .unwrap();
    assert_eq!(
        issuer.attestation().to_bytes(),
        bytes(&channel["authority"]["attestation"])
    );
    let expected = &channel["credential"];
    let attributes = serde_json::from_value(expected["attributes"].clone()).unwrap();
    let credential = issuer
        .issue(
            initiator.history(),
            &attributes,
            time(&expected["created_at"]),
            HOUR,
        )
        .unwrap();
    assert_eq!(credential.to_string(), expected["hex"]);
}

#[test]
fn rotation_keeps_the_identifier_and_voids_earlier_credentials() {
    for (first, second) in [
        (KeyType::Ed25519, KeyType::P256),
        (KeyType::P256, KeyType::Ed25519),
    ] {
        let (authority, member) = (identity(first), identity(second));
        let issue = |authority| {
            CredentialIssuer::create(authority, first, NOW)
                .unwrap()
                .issue(member.history(), &Attributes::new(), NOW, HOUR)
                .unwrap()
        };
        let rotated = authority.rotate(second, NOW + HOUR).unwrap();
        assert_eq!(rotated.identifier(), authority.identifier());
        assert!(rotated.history().extends(authority.history()));
        assert!(!authority.history().extends(rotated.history()));
        assert!(
            !authority
                .rotate(second, NOW)
                .unwrap()
                .history()
                .extends(rotated.history())
        );

        assert!(
            issue(&rotated)
                .verify(rotated.history(), &member.identifier(), NOW)
                .is_ok()
        );
        assert_eq!(
            issue(&authority).verify(rotated.history(), &member.identifier(), NOW),
            Err(IdentityError::RotatedKey)
        );
        assert_eq!(
            issue(&rotated).verify(rotated.history(), &authority.identifier(), NOW),
            Err(IdentityError::WrongSubject)
        );
    }
}

#[test]
fn a_credential_is_cut_to_the_life_of_its_key() {
    let authority = identity(KeyType::Ed25519);
    let issuer = CredentialIssuer::create(&authority, KeyType::Ed25519, NOW).unwrap();
    let late = issuer.valid().until - HOUR;
    let credential = issuer
        .issue(authority.history(), &Attributes::new(), late, HOUR * 5)
        .unwrap();
    assert_eq!(
        credential
            .verify(authority.history(), &authority.identifier(), late)
            .unwrap()
            .valid
            .until,
        issuer.valid().until
    );
    assert_eq!(
        issuer.issue(
            authority.history(),
            &Attributes::new(),
            late + HOUR * 2,
            HOUR
        ),
        Err(IdentityError::Expired(HOUR))
    );
}

#[test]
fn a_history_has_a_greatest_length() {
    let change = identity(KeyType::Ed25519).history().to_bytes().split_off(1);
    let count = ChangeHistory::MAX_CHANGES + 1;
    let long = [vec![0x98, count as u8], change.repeat(count)].concat();
    assert_eq!(
        ChangeHistory::from_bytes(&long),
        Err(IdentityError::HistoryTooLong)
    );
}

#[test]
fn a_file_vault_keeps_keys_for_its_owner_alone() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    for key_type in [KeyType::Ed25519, KeyType::P256] {
        let key = FileVault::open(folder.path())
            .unwrap()
            .generate(key_type)
            .unwrap();
        let reopened = FileVault::open(folder.path()).unwrap();
        assert_eq!(
            key.verify(b"text", &reopened.sign(&key, b"text").unwrap()),
            Ok(())
        );

        let file = std::fs::read_dir(folder.path())
            .unwrap()
            .next()
            .unwrap()
            .unwrap();
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        std::fs::write(file.path(), SecretKey::generate(key_type).to_bytes()).unwrap();
        assert_eq!(reopened.sign(&key, b"text"), Err(VaultError::MalformedKey));
        reopened.delete(&key).unwrap();
        assert_eq!(reopened.sign(&key, b"text"), Err(VaultError::UnknownKey));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_changed_byte_never_gives_another_valid_history(position: prop::sample::Index, flip in 1..=255u8) {
        let mut encoded = bytes(&vectors()["identities"][4]["hex"]);
        let original = ChangeHistory::from_bytes(&encoded).unwrap();
        *position.get_mut(&mut encoded) ^= flip;
        // A smaller count in the outer array leaves a shorter history, which is a true one.
        prop_assert!(ChangeHistory::from_bytes(&encoded).map_or(true, |history| original.extends(&history)));
    }

    #[test]
    fn a_changed_byte_never_gives_other_claims(position: prop::sample::Index, flip in 1..=255u8) {
        let case = &vectors()["credentials"][0];
        let issuer = ChangeHistory::from_bytes(&bytes(&case["issuer_history"])).unwrap();
        let subject = case["subject"].as_str().unwrap().parse().unwrap();
        let verify = |encoded: &[u8]| Credential::from_bytes(encoded)?.verify(&issuer, &subject, time(&case["verify_at"]));
        let mut encoded = bytes(&case["hex"]);
        let original = verify(&encoded).unwrap();
        *position.get_mut(&mut encoded) ^= flip;
        prop_assert!(verify(&encoded).map_or(true, |claims| claims == original));
    }
}
