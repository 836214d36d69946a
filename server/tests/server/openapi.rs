use std::path::Path;

use serde_json::Value;

#[test]
fn the_committed_document_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../openapi/openapi.json");
    let current = strop_server::openapi_json();
    if std::env::var_os("STROP_UPDATE_OPENAPI").is_some() {
        std::fs::write(&path, &current).unwrap();
    }
    assert!(
        std::fs::read_to_string(&path).unwrap() == current,
        "openapi/openapi.json is stale; run: STROP_UPDATE_OPENAPI=1 cargo test --test server openapi"
    );
}

#[test]
fn the_document_is_openapi_3_1_and_its_references_resolve() {
    let text = strop_server::openapi_json();
    let document: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(document["openapi"], "3.1.0");
    let references: Vec<_> = text
        .split("\"$ref\": \"#")
        .skip(1)
        .filter_map(|rest| rest.split('"').next())
        .collect();
    assert!(!references.is_empty());
    for reference in references {
        assert!(document.pointer(reference).is_some(), "{reference}");
    }
}
