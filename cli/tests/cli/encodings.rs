//! Files as editors and other systems save them.

use reqwest::Method;
use serde_json::Value;

use crate::process::{Machine, assert_has};
use crate::watched::Watched;

/// As PowerShell's `>` writes it.
fn utf16(text: &str) -> Vec<u8> {
    let text = format!("\u{feff}{text}\r\n");
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[tokio::test]
async fn a_json_body_may_be_utf16_and_a_code_page_is_named() {
    let site = Watched::new();
    let _server = site.start(&[]).await;
    let post = async |body: Vec<u8>| -> Value {
        let request = site.request(Method::POST, "/api/v1/projects/default/tickets");
        request
            .body(body)
            .send()
            .await
            .unwrap()
            .json()
            .await
            .unwrap()
    };
    assert_eq!(post(utf16(r#"{"label": "Büro"}"#)).await["label"], "Büro");
    let problem = post(b"{\n\"label\": \"B\xfcro\"}".into()).await;
    assert_has(
        problem["detail"].as_str().unwrap(),
        "line 2 has a character that is neither UTF-8 nor UTF-16",
    );
}

#[tokio::test]
async fn an_admin_token_may_be_saved_in_any_way() {
    let (first, machine) = (Machine::new(), Machine::new());
    let _first = first.serve(&[]).await;
    let token = first.read("strop/admin.token");
    std::fs::create_dir(machine.0.path().join("strop")).unwrap();
    machine.write("strop/admin.token", utf16(token.trim()));
    let _server = machine.serve(&[]).await;
    machine.run(&["ticket", "list"]).await;
    machine.write("strop/admin.token", format!("\u{feff}{token}"));
    machine.run(&["ticket", "list"]).await;
    machine.write("strop/admin.token", "");
    assert_has(
        &machine.fail(&["ticket", "list"]).await,
        "admin.token is missing or empty",
    );
}

#[tokio::test]
async fn what_cannot_be_seen_in_a_passphrase_does_not_count() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    machine.write("typed", "caf\u{e9} au lait");
    machine.write("copied", utf16("cafe\u{301} au lait \r\n "));
    machine.write("other", "cafe au lait");
    let (ticket, folder) = (
        machine.ticket(&[]).await,
        ["--state-dir", "node", "--passphrase-file"],
    );
    let mut node = machine.start(
        &[
            &["inlet", "--from", "0", "--ticket", &ticket][..],
            &folder,
            &["typed"],
        ]
        .concat(),
    );
    node.inlet_port().await;
    machine
        .run(&[&["doctor"][..], &folder, &["copied"]].concat())
        .await;
    node.stop("TERM").await;
    let wrong = [&["inlet", "--from", "0"][..], &folder, &["other"]].concat();
    assert_has(&machine.fail(&wrong).await, "the passphrase is not the one");
}

#[tokio::test]
async fn debris_in_the_servers_file_is_named() {
    let machine = Machine::new();
    for (file, words) in [
        ("```toml\nlisten = 0\n```", "line 1 is a Markdown fence"),
        ("http = 0\nlisten =\u{a0}0", "line 2 has a no-break space"),
    ] {
        machine.write("strop.toml", file);
        assert_has(
            &machine.fail(&["serve", "--config", "strop.toml"]).await,
            words,
        );
    }
}
