//! What earlier versions wrote, in tests/fixtures, must keep working. `scripts/make-fixtures` adds to it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use reqwest::Method;
use serde_json::{Value, json};
use strop_ledger::audit::Verifier;
use strop_ledger::{Ledger, LocalStore, Point};
use strop_node::dial::{Dialer, Transport};
use strop_node::member::{Member, MemberBuilder};
use strop_node::tls::Certificate;
use strop_node::vault::Passphrase;
use strop_node::{Clock, Timestamp};
use strop_store::testing::Engine;
use strop_store::{MasterKey, Store, on_both_engines};

use crate::app::{MEMBERS, Site, TestApp, soon};
use crate::audit::export;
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
        (MEMBERS, 3),
        ("/projects", 2),
        ("/users", 2),
        ("/projects/default/bans", 1),
        ("/projects/default/policies", 1),
        ("/projects/default/points", 2),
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
        let builder = builder(&app).state_dir(folder.path());
        let builder = passphrase.into_iter().fold(builder, |builder, passphrase| {
            builder.passphrase(passphrase)
        });
        let member = builder.join().await.unwrap();
        assert_eq!(member.attributes()["team"], "blå");
        if name == "node" {
            assert_points_carry_on(&member, &folder.path().join("points")).await;
        }
        Client::of(member, "db").await;
    }
    let newcomer = builder(&app).ticket(moved(fact("ticket")).parse().unwrap());
    let newcomer = newcomer.join().await.unwrap();
    let link = newcomer.connect_to_project().await.unwrap();
    Certificate::fetch(&link).await.unwrap();

    assert_eq!(
        app.items("/projects/default/quotas").await[0],
        json!({"name": "members", "limit": 50, "source": "space", "used": 5})
    );
    assert_workloads_enroll(&app, fact("workload_token").into()).await;
    assert_webhook_is_kept(&app, &facts["webhook"]).await;
    assert_trail_goes_on(&app, &facts["trail"]).await;
}

/// The WebSocket's port in a fixture is no longer the server's.
fn builder(app: &TestApp) -> MemberBuilder {
    Member::builder()
        .dialer(Dialer::default().with_transport(Transport::Tcp))
        .clock(app.site.config.clock.clone())
}

async fn assert_points_carry_on(member: &Member, local_store: &Path) {
    let (ledger, store) = (Ledger::new(member), LocalStore::open(local_store).unwrap());
    assert_eq!(store.waiting(), Ok(1));
    ledger.push(&store).await.unwrap();
    let entries = soon(ledger.scan("notes:team:/a".parse().unwrap()).collect()).await;
    let points = Vec::from_iter(entries.unwrap().into_iter().map(|entry| entry.point));
    assert_eq!(
        Vec::from_iter(points.iter().map(Point::data)),
        ["first", "second", "offline"].map(str::as_bytes)
    );
    assert_eq!(points[1].link("prev"), Some(points[0].hash()));
    assert_eq!(points[1].signer(), Some(member.identifier()));

    let forgotten = Point::of_data("pub".parse().unwrap(), "forgotten").unwrap();
    let refusal = ledger.put(forgotten).await.unwrap_err().to_string();
    assert!(refusal.contains("forget this point"), "{refusal}");
}

async fn assert_workloads_enroll(app: &TestApp, token: String) {
    let issuer = app.get("/projects/default/issuers/jobs").await.expect(200);
    let job = builder(app)
        .ticket(issuer["public_ticket"].as_str().unwrap().parse().unwrap())
        .workload_token(move || std::future::ready(Ok(token.clone())));
    assert_eq!(job.join().await.unwrap().attributes()["job"], "job");
}

async fn assert_webhook_is_kept(app: &TestApp, made: &Value) {
    let listed = app.items("/audit/default/webhooks").await;
    for field in ["id", "url", "events"] {
        assert_eq!(listed[0][field], made[field]);
    }
    let master = MasterKey::read(&app.site.config.data_dir.path().join("master.key")).unwrap();
    let store = Store::open(app.server.database()).await.unwrap();
    let id = made["id"].as_str().unwrap().parse().unwrap();
    let secret = store.reader().webhook_secret(id, &master).await.unwrap();
    assert_eq!(
        made["secret"],
        format!("whsec_{}", STANDARD.encode(secret.unwrap()))
    );
    store.close().await;
}

/// The old records and today's must make one chain, by one signer.
async fn assert_trail_goes_on(app: &TestApp, noted: &Value) {
    let field = |name: &str| noted[name].as_str().unwrap();
    let verifier = Verifier::new()
        .signed_by(field("signer").parse().unwrap())
        .reaching(field("head").parse().unwrap());
    let proof = verifier.check_file(export(app, "default", "").await.as_bytes());
    assert_ne!(proof.unwrap().head, field("head"));
}
