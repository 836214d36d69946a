//! What earlier versions wrote, in tests/fixtures, must keep working. `scripts/make-fixtures` adds to it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::{Value, json};
use strop_node::member::Member;
use strop_node::vault::Passphrase;
use strop_node::{Clock, Timestamp};
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, Site};
use crate::governed::{Client, Service};

on_both_engines!(every_kept_backup_restores_and_its_nodes_carry_on);

fn fixtures() -> Vec<PathBuf> {
    let all =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures")).unwrap();
    let folders: Vec<_> = all
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir())
        .collect();
    assert!(!folders.is_empty());
    folders
}

fn copy(from: &Path, to: &Path) {
    if from.is_file() {
        fs::copy(from, to).unwrap();
        return;
    }
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        copy(&entry.path(), &to.join(entry.file_name()));
    }
}

async fn site_of(fixture: &Path, engine: Engine) -> Site {
    let site = Site::new(engine).await;
    copy(&fixture.join("server"), site.config.data_dir.path());
    site
}

#[tokio::test]
async fn every_kept_database_upgrades_and_its_nodes_carry_on() {
    for fixture in fixtures() {
        let mut site = site_of(&fixture, Engine::Sqlite).await;
        site.config.database = None;
        assert_carries_on(&fixture, site).await;
    }
}

async fn every_kept_backup_restores_and_its_nodes_carry_on(engine: Engine) {
    for fixture in fixtures() {
        let site = site_of(&fixture, engine).await;
        let backup = File::open(fixture.join("backup.jsonl")).unwrap();
        strop_server::restore(&site.config, backup).await.unwrap();
        assert_carries_on(&fixture, site).await;
    }
}

async fn assert_carries_on(fixture: &Path, mut site: Site) {
    let facts: Value =
        serde_json::from_slice(&fs::read(fixture.join("facts.json")).unwrap()).unwrap();
    let fact = |name: &str| facts[name].as_str().unwrap();
    site.config.clock = Clock::manual(Timestamp::from_unix(facts["made_at"].as_u64().unwrap()));
    let app = site.start().await;
    assert!(!app.server.is_first_start());
    for (list, count) in [
        (MEMBERS, 2),
        ("/projects", 2),
        ("/users", 2),
        ("/projects/default/bans", 1),
        ("/projects/default/policies", 1),
    ] {
        assert_eq!(app.items(list).await.len(), count, "{list}");
    }
    let sign_in = json!({"email": "admin@localhost", "password": fact("password")});
    app.send(Method::POST, "/session", sign_in)
        .await
        .expect(200);

    // The fixture's port may be taken now.
    let moved = |text: &str| {
        text.replace(
            &format!("/tcp/{}/", fact("port")),
            &format!("/tcp/{}/", app.server.node_address().port()),
        )
    };
    let _service = Service::start(&app, "db").await;
    for (name, passphrase) in [
        ("node", None),
        ("locked-node", Passphrase::new(fact("passphrase"))),
    ] {
        let folder = tempfile::tempdir().unwrap();
        copy(&fixture.join(name), folder.path());
        let file = folder.path().join("node.json");
        fs::write(&file, moved(&fs::read_to_string(&file).unwrap())).unwrap();
        let builder = Member::builder()
            .state_dir(folder.path())
            .clock(app.site.config.clock.clone());
        let builder = passphrase.into_iter().fold(builder, |builder, passphrase| {
            builder.passphrase(passphrase)
        });
        let member = builder.join().await.unwrap();
        assert_eq!(member.attributes()["team"], "blå");
        Client::of(member, "db").await;
    }
    app.join(moved(fact("ticket")).parse().unwrap())
        .await
        .unwrap();
}
