use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use strop_ledger::audit::Verifier;
use strop_ledger::host::Notary;
use strop_server::Server;
use strop_store::testing::{Engine, TestDatabase};
use strop_store::{Event, Name, Scope, ServerKey, Trail, on_both_engines};

use super::export;
use crate::app::{MEMBERS, Reply, START, TICKETS, TestApp, identifier};

on_both_engines!(
    no_change_commits_without_its_record,
    an_export_shows_every_tampering
);

async fn no_change_commits_without_its_record(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let store = database.open().await;
    store.appoint(Notary::new(
        ServerKey::generate(START).unwrap().identity(),
        strop_node::Clock::manual(START),
    ));
    let change = async |is_audited: bool| {
        let mut transaction = store.begin().await.unwrap();
        let space = transaction
            .create_space(&Name::default(), START)
            .await
            .unwrap()
            .id;
        if is_audited {
            let long = Event::new(Scope::Server, "space.created", space).with("short", 1);
            transaction.audit(long.with("long", "x".repeat(70_000)));
        }
        let outcome = transaction.commit().await;
        assert_eq!(
            outcome.is_ok(),
            store.reader().space(space).await.unwrap().is_some()
        );
        outcome.map_err(|error| error.to_string())
    };
    assert!(
        change(false)
            .await
            .unwrap_err()
            .contains("for want of an audit record")
    );
    for _ in 0..2 {
        change(true).await.unwrap();
        let last = store
            .reader()
            .last_record(Trail(Scope::Server))
            .await
            .unwrap()
            .unwrap();
        let record = strop_ledger::host::record_of(Trail(Scope::Server), last);
        assert_eq!((record.number, &record.details["short"]), (1, &json!(1)));
        assert!(
            record.details["long"]
                .as_str()
                .unwrap()
                .starts_with("too long")
        );
        // As after a rollback, the head that the store remembers is then not there.
        database.tamper("DELETE FROM audit_records").await;
    }
    database.tamper("DROP TABLE audit_records").await;
    change(true).await.unwrap_err();
}

async fn an_export_shows_every_tampering(engine: Engine) {
    let (app, impostor) = (
        TestApp::new(engine).await,
        TestApp::new(Engine::Sqlite).await,
    );
    for _ in 0..3 {
        app.ticket(json!({"label": "é"})).await;
    }
    let (text, trail) = (
        export(&app, "default", "").await,
        app.get("/audit/default").await.expect(200),
    );
    let noted = |field: &str| trail[field].as_str().unwrap();
    let strict = Verifier::new()
        .signed_by(noted("signer").parse().unwrap())
        .reaching(noted("head").parse().unwrap());
    let check = |verifier: &Verifier, text: &str| {
        verifier
            .clone()
            .check_file(text.as_bytes())
            .map_err(|error| error.to_string())
    };
    let proof = check(&strict, &text).unwrap();
    assert_eq!((proof.records, &*proof.head), (4, noted("head")));
    let windows: Vec<u8> = format!("\u{feff}{}", text.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(strict.clone().check_file(&windows[..]), Ok(proof));

    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let of = |order: &[usize]| order.iter().map(|&index| lines[index]).collect::<String>();
    let foreign = export(&impostor, "default", "").await;
    let other_trail = export(&app, "server", "").await;
    for (text, words) in [
        (
            of(&[0, 1, 3]),
            "line 3: record 4 stands where record 3 should",
        ),
        (of(&[1, 2, 3]), "line 1: record 2 stands"),
        (of(&[0, 2, 1, 3]), "line 2: record 3 stands"),
        (of(&[0, 1, 1, 2]), "line 3: record 2 stands"),
        (
            text.replacen("admin@localhost", "other@localhost", 1),
            "line 2: record 2 was altered",
        ),
        (
            text.replacen("{\"trail\"", "{\"note\":1,\"trail\"", 1),
            "line 1: it is not a line",
        ),
        (
            of(&[0]) + other_trail.split_inclusive('\n').nth(1).unwrap(),
            "does not link",
        ),
        (String::new(), "no record"),
    ] {
        let error = check(&Verifier::new(), &text).unwrap_err();
        assert!(error.contains(words), "expected {words:?} in {error}");
    }
    for (text, words) in [
        (of(&[0, 1, 2]), "cut short"),
        (foreign, "not the expected signer"),
    ] {
        assert!(
            check(&Verifier::new(), &text).is_ok()
                && check(&strict, &text).unwrap_err().contains(words)
        );
    }
    app.ticket(json!({})).await;
    assert_eq!(
        check(&strict, &export(&app, "default", "").await)
            .unwrap()
            .records,
        5
    );

    let verify = async |query: &str| {
        app.get(&format!("/audit/default/verification{query}"))
            .await
            .expect(200)
    };
    for query in ["", "?from=3"] {
        assert_eq!(
            verify(query).await,
            json!({"reached": 5, "problem": null, "next": null})
        );
    }
    app.site
        .database
        .tamper("UPDATE audit_records SET content = hash WHERE number = 3")
        .await;
    let verdict = verify("").await;
    assert!(
        verdict["reached"] == 2
            && verdict["problem"]
                .as_str()
                .unwrap()
                .contains("record 3 was altered")
    );
    assert!(
        check(&strict, &export(&app, "default", "").await)
            .unwrap_err()
            .contains("line 3")
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn servers_that_write_at_once_make_one_chain() {
    let app = TestApp::new(Engine::Postgres).await;
    let second = Server::start(app.site.config.clone()).await.unwrap();
    let mut requests = Vec::new();
    for number in 0..20 {
        let server = [&app.server, &second][usize::from(number % 2)].http_address();
        let request = |method, path: &str| {
            app.client
                .request(method, format!("http://{server}/api/v1{path}"))
                .bearer_auth(&app.token)
        };
        let token = app
            .send(Method::POST, "/tokens", json!({"name": "ci"}))
            .await
            .expect(201);
        // Revoking takes no lock of its own, so the trail alone keeps these in line.
        requests.push(request(
            Method::DELETE,
            &format!("/tokens/{}", token["id"].as_str().unwrap()),
        ));
        requests.push(request(Method::POST, TICKETS));
        requests.push(request(
            Method::PUT,
            &format!("{MEMBERS}/{}", identifier(number)),
        ));
    }
    for reply in join_all(requests.into_iter().map(Reply::to)).await {
        assert!(reply.status < 300, "{reply:?}");
    }
    for (trail, count) in [("default", 41), ("server", 45)] {
        let proof = Verifier::new().check_file(export(&app, trail, "").await.as_bytes());
        assert_eq!(proof.unwrap().records, count);
    }
}

#[tokio::test]
async fn large_records_come_in_short_pages_and_all_verify() {
    let app = TestApp::new(Engine::Sqlite).await;
    let policy = format!("(= subject.a \"{}\")", "x".repeat(25_000));
    for _ in 0..52 {
        let policies = json!({"read": policy, "write": policy});
        app.send(Method::PUT, "/projects/default/groups/ops", policies)
            .await
            .expect(200);
    }
    let page = app
        .get("/audit/default/records?limit=1000")
        .await
        .expect(200);
    assert!(page["items"].as_array().unwrap().len() == 50 && page["next"].is_string());
    for (from, reached, next) in [(1, 50, Some(50)), (50, 53, None)] {
        assert_eq!(
            app.get(&format!("/audit/default/verification?from={from}"))
                .await
                .expect(200),
            json!({"reached": reached, "problem": null, "next": next})
        );
    }
    let proof = Verifier::new().check_file(export(&app, "default", "").await.as_bytes());
    assert_eq!(proof.unwrap().records, 53);
}
