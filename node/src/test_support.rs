//! What the unit tests of the parsers share.

use proptest::test_runner::{Config, RngSeed};

/// Inputs and results recorded from the stock client.
pub(crate) fn vectors() -> serde_json::Value {
    serde_json::from_str(include_str!("../tests/vectors.json")).unwrap()
}

/// The same cases on every run, so that a failure can be repeated.
pub(crate) fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
