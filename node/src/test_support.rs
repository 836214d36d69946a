//! What the unit tests share.

use std::sync::LazyLock;

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;

use crate::Timestamp;
use crate::routing::Route;

/// Known answers, captured from or accepted by the stock client.
pub(crate) fn vectors() -> &'static Value {
    static VECTORS: LazyLock<Value> =
        LazyLock::new(|| serde_json::from_str(include_str!("../tests/vectors.json")).unwrap());
    &VECTORS
}

/// The elements of a list that must not be empty, so that a loop over it cannot pass idly.
pub(crate) fn cases(list: &Value) -> &[Value] {
    let cases = list.as_array().unwrap();
    assert!(!cases.is_empty());
    cases
}

pub(crate) fn bytes(hex: &Value) -> Vec<u8> {
    hex::decode(hex.as_str().unwrap()).unwrap()
}

pub(crate) fn key(hex: &Value) -> [u8; 32] {
    bytes(hex).try_into().unwrap()
}

pub(crate) fn time(seconds: &Value) -> Timestamp {
    Timestamp::from_unix(seconds.as_u64().unwrap())
}

pub(crate) fn route(names: &Value) -> Route {
    names
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap())
        .collect()
}

/// The same cases on every run.
pub(crate) fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
