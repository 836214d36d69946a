use std::path::Path;

/// The text of every Rust file below `folder`.
fn sources(folder: &Path) -> String {
    let mut text = String::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_string_lossy();
        if name.ends_with(".rs") {
            text += &std::fs::read_to_string(&path).unwrap();
        } else if path.is_dir() && !["target", "node_modules", ".git"].contains(&&*name) {
            text += &sources(&path);
        }
    }
    text
}

#[test]
fn every_claim_of_the_threat_model_names_a_test() {
    let pages = [
        include_str!("../../../docs/security.md"),
        include_str!("../../../docs/keys.md"),
        include_str!("../../../docs/backup.md"),
        include_str!("../../../docs/https.md"),
    ];
    let sources = sources(Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap());
    let tables = pages
        .iter()
        .flat_map(|page| page.split("| Claim | Test |\n|---|---|\n").skip(1));
    let claims: Vec<_> = tables
        .flat_map(|table| table.lines().take_while(|line| !line.is_empty()))
        .collect();
    assert!(claims.len() > 30);
    for claim in claims {
        let tests = claim.rsplit('|').nth(1).unwrap();
        let names: Vec<_> = tests.split('`').skip(1).step_by(2).collect();
        assert!(!names.is_empty(), "{claim}");
        for name in names {
            assert!(sources.contains(&format!("fn {name}(")), "{name}");
        }
    }
}
