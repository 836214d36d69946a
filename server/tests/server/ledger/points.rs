use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use reqwest::Method;
use serde_json::{Value, json};
use strop_ledger::{Draft, Error, Group, Link, LocalStore, Moment, Outcome, Point, Query};
use strop_node::routing::Port;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use super::{LEDGER, POINTS, Writer, post, set_group};
use crate::app::{TestApp, soon};
use crate::governed::until;

on_both_engines!(
    queries_agree_with_a_local_store,
    bad_points_are_refused_with_the_reason,
    points_are_forgotten_expire_and_meet_quotas
);

async fn queries_agree_with_a_local_store(engine: Engine) {
    let app = TestApp::new(engine).await;
    set_group(&app, "ops", "a", "a").await.expect(200);
    let writer = Writer::new(&app, json!({"a": "true"})).await;
    let root = Point::of_data(Group::public(), "root").unwrap();
    let mut points = vec![
        root.clone(),
        Point::of_data("ops".parse().unwrap(), "root").unwrap(),
    ];
    for number in 0..1100_usize {
        let (domain, group) = (["a", "a", "a.b"][number % 3], ["pub", "ops"][number % 2]);
        let path = ["/", "/x", "/x/y", "/xy", "/é/%"][number % 5];
        // The large ones make pages end by their bytes.
        let data = number
            .to_string()
            .repeat(if number % 40 == 7 { 16_000 } else { 1 });
        let mut draft = Draft::new(format!("{domain}:{group}:{path}").parse().unwrap()).data(data);
        draft = draft.created(Moment::from_micros(number as u64 * 1_000_000));
        if number % 7 == 0 {
            let (tag, before) = (["up", "prev"][number % 2], points[number].hash());
            let links = [(tag, root.hash()), (tag, root.hash()), ("prev", before)];
            draft = links
                .map(|(tag, to)| Link::new(tag, to).unwrap())
                .into_iter()
                .fold(draft, Draft::link);
        }
        points.push(
            if number % 49 == 0 {
                draft.sign(&writer.member.node().identity())
            } else {
                draft.unsigned()
            }
            .unwrap(),
        );
    }
    let local = LocalStore::in_memory();
    local.save(&points).unwrap();
    assert_eq!(
        writer.ledger.save(&points).await.unwrap(),
        vec![Outcome::Stored; 1102]
    );
    let fresh = Point::of_data(Group::public(), "twice").unwrap();
    let again = [root.clone(), fresh.clone(), fresh];
    assert_eq!(writer.ledger.save(&again).await, local.save(&again));
    assert_eq!(app.get(LEDGER).await.expect(200)["points"], 1103);

    let (hash, signer) = (root.hash(), writer.member.identifier());
    let filters = format!(
        "|a:pub:/x|domain=a.b group=ops path=/é/%|domain=a limit=3|prefix=/x kind=key|group=ops path=/ signer={signer}|hash={hash}|kind=data\
         |tag=up|tag=prev target={hash}|created>1970-01-01T00:01:00Z created<=1970-01-01T00:01:10Z|received>=2020-01-01 limit=5"
    );
    for filter in filters.split('|') {
        for order in ["log", "-log", "place", "-place", "hash", "-hash"] {
            let query: Query = format!("{filter} order={order}").parse().unwrap();
            let (remote, near) = (writer.ledger.scan(query.clone()), local.scan(query.clone()));
            let [remote, near] = [remote.collect().await, near.collect().await].map(|entries| {
                entries
                    .unwrap()
                    .iter()
                    .map(|entry| entry.position)
                    .collect::<Vec<_>>()
            });
            assert!(!near.is_empty() && remote == near, "{query}: {remote:?}");
        }
    }
    assert_eq!(writer.scan("received<2020-01-01").await, [""; 0]);

    let query = format!("signer={signer} order=-place");
    let paged = app.items(&format!("{POINTS}?q={query}")).await;
    assert_eq!(
        paged
            .iter()
            .map(|point| point["data"].as_str().unwrap())
            .collect::<Vec<_>>(),
        writer.scan(&query).await
    );
    app.get(&format!("{POINTS}?q=colour=red"))
        .await
        .expect_problem(400, Some("q"), "the names are");
}

async fn bad_points_are_refused_with_the_reason(engine: Engine) {
    let app = TestApp::new(engine).await;
    let writer = Writer::new(&app, json!({})).await;
    let point = writer.sign("d:pub:/a", "genuine");
    let encoded = |bytes: &[u8]| json!({"group": "pub", "encoded": STANDARD.encode(bytes)});
    let mut forged = point.as_bytes().to_vec();
    forged[30] ^= 1;
    let bad = [
        (encoded(&forged), "signature does not match"),
        (encoded(&point.as_bytes()[..20]), "cut short"),
        (
            json!({"group": "pub", "data": "x".repeat(65_537)}),
            "the limit is 65536",
        ),
        (json!({"place": "d:pub:a"}), "a path is"),
        (json!({"place": "d:pub:/", "links": ["prev"]}), "TAG:HASH"),
        (json!({"data": "x"}), "give `place`"),
    ];
    for (point, words) in &bad {
        post(&app, point.clone())
            .await
            .expect_problem(400, None, words);
    }
    let batch = json!({"points": [bad[0].0, encoded(point.as_bytes())]});
    let saved = app
        .send(Method::POST, "/projects/default/point-batches", batch)
        .await
        .expect(200);
    assert!(
        saved["results"][0]["refusal"]
            .as_str()
            .unwrap()
            .contains("signature")
    );
    assert_eq!(
        saved["results"][1],
        json!({"hash": point.hash().to_string(), "new": true, "refusal": null})
    );
    assert_eq!(
        post(&app, encoded(point.as_bytes())).await.expect(200)["signer"],
        writer.member.identifier().to_string()
    );
    let largest = STANDARD.encode([0xff; Point::MAX_DATA]);
    assert_eq!(
        post(&app, json!({"group": "pub", "data_base64": largest}))
            .await
            .expect(201)["data_base64"],
        largest
    );

    // The library cannot be made to send these, so they go as the documented CBOR.
    let link = writer.member.connect_to_project().await.unwrap();
    let mut port = Port::open(&link);
    let parcel = ("pub", minicbor::bytes::ByteVec::from(forged));
    port.send(
        ["strop_ledger"],
        minicbor::to_vec((0, ([parcel],))).unwrap(),
    )
    .await
    .unwrap();
    let answer = soon(port.receive()).await.unwrap().payload;
    assert!(String::from_utf8_lossy(&answer).contains("signature does not match"));
    port.send(["strop_ledger"], "nonsense").await.unwrap();
    assert!(
        soon(port.receive())
            .await
            .unwrap_err()
            .to_string()
            .contains("not a request")
    );
    assert_eq!(app.get(LEDGER).await.expect(200)["points"], 2);

    app.site
        .database
        .tamper("UPDATE points SET content = hash WHERE position = 1")
        .await;
    assert!(
        writer
            .ledger
            .get(point.hash())
            .await
            .unwrap_err()
            .to_string()
            .contains("the server failed")
    );
}

async fn points_are_forgotten_expire_and_meet_quotas(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (writer, clock) = (Writer::new(&app, json!({})).await, &app.site.config.clock);
    let change = async |change: Value| app.send(Method::PATCH, LEDGER, change).await.expect(200);
    let (secret, kept) = (
        writer.put("d:pub:/a", "secret").await,
        writer.put("d:pub:/a", "old").await,
    );
    let path = format!("{POINTS}/{}", secret.hash());
    app.get(&path).await.expect(200);
    app.delete(&path).await.expect(204);
    app.get(&path).await.expect(404);
    assert!(writer.refusal(secret).await.contains("forget this point"));
    assert_eq!(writer.scan("").await, ["old"]);

    let ledger = change(json!({"max_points": 2})).await;
    assert_eq!(
        (&ledger["points"], &ledger["bytes"]),
        (&json!(1), &json!(kept.as_bytes().len()))
    );
    let two = [writer.sign("d:pub:/a", "1"), writer.sign("d:pub:/a", "2")];
    assert!(
        matches!(writer.ledger.save(&two).await, Err(Error::Full(why)) if why.contains("3 points, and its quota is 2"))
    );
    change(json!({"max_points": 10, "max_bytes": 10})).await;
    post(&app, json!({"place": "d:pub:/"}))
        .await
        .expect_problem(409, None, "its quota is 10");
    writer.ledger.put(kept).await.unwrap();

    change(json!({"max_bytes": 1_u64 << 40, "retention": 300})).await;
    clock.advance(Duration::from_secs(200));
    writer.put("d:pub:/a", "new").await;
    clock.advance(Duration::from_secs(100));
    until(async || (writer.scan("").await == ["new"]).then_some(())).await;
    assert_eq!(change(json!({"retention": null})).await["points"], 1);

    let order = json!({"name": "ci", "role": "admin"});
    let token = app.send(Method::POST, "/tokens", order).await.expect(201);
    let raise = app
        .client
        .patch(app.url(&format!("/api/v1{LEDGER}")))
        .bearer_auth(token["token"].as_str().unwrap());
    crate::app::Reply::to(raise.json(&json!({"max_points": 5_000_001})))
        .await
        .expect_problem(403, None, "only an owner");

    let project = writer.member.project().id.parse().unwrap();
    app.delete("/projects/default").await.expect(204);
    clock.advance(Duration::from_secs(60));
    let store = app.site.database.open().await;
    until(async || {
        (store.reader().ledger(project).await.unwrap().last_position == 0).then_some(())
    })
    .await;
}
