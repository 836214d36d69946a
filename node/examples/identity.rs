//! Step 4: an identity is a public history of keys. The secret key stays in a vault.

use std::error::Error;
use std::sync::Arc;

use strop_node::Clock;
use strop_node::identity::{ChangeHistory, Identity, KeyType};
use strop_node::vault::FileVault;

fn main() -> Result<(), Box<dyn Error>> {
    let (folder, clock) = (tempfile::tempdir()?, Clock::system());
    let open_vault = || FileVault::open(folder.path().join("vault")).map(Arc::new);
    let identity = Identity::create(open_vault()?, KeyType::Ed25519, clock.now())?;
    println!("this is {}", identity.identifier());

    // The history is no secret. With it and the vault, a later run is the same identity.
    let saved = identity.history().to_string();
    let reopened = Identity::open(open_vault()?, saved.parse::<ChangeHistory>()?);

    // A new key is signed by the old one, so the identifier stays.
    let rotated = reopened.rotate(KeyType::Ed25519, clock.now())?;
    assert_eq!(rotated.identifier(), identity.identifier());
    assert_eq!(rotated.history().changes().len(), 2);
    assert!(rotated.history().extends(identity.history()));
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
