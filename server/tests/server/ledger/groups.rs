use reqwest::Method;
use serde_json::json;
use strop_ledger::{Draft, Error, Link, Point};
use strop_node::identity::KeyType;
use strop_node::member::Member;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use super::{POINTS, Writer, post, set_group};
use crate::app::{Reply, START, TestApp};
use crate::governed::path_of;

on_both_engines!(
    a_hash_grants_nothing,
    anothers_point_goes_as_far_as_its_signer_could
);

async fn a_hash_grants_nothing(engine: Engine) {
    let app = TestApp::new(engine).await;
    set_group(&app, "ops", "ops or late", "ops or sensor")
        .await
        .expect(200);
    for name in ["pub", "local", "audit"] {
        set_group(&app, name, "a", "a")
            .await
            .expect_problem(400, Some("group"), "fixed meaning");
    }
    let ops = Writer::new(&app, json!({"ops": "true"})).await;
    let sensor = Writer::new(&app, json!({"sensor": "true"})).await;
    let other = Writer::new(&app, json!({})).await;
    let reading = sensor.put("d:ops:/a", "reading").await;
    let blob = ops
        .ledger
        .put(Point::of_data("ops".parse().unwrap(), "blob").unwrap())
        .await
        .unwrap();
    let pointer = Draft::new("d:pub:/a".parse().unwrap())
        .link(Link::new("to", blob).unwrap())
        .data("pointer");
    other.ledger.put(pointer.unsigned().unwrap()).await.unwrap();

    assert_eq!(ops.scan("").await, ["reading", "blob", "pointer"]);
    for outsider in [&sensor, &other] {
        assert_eq!(outsider.scan("").await, ["pointer"]);
        for hash in [reading.hash(), blob] {
            assert_eq!(outsider.ledger.get(hash).await, Ok(None));
        }
    }
    for group in ["ops", "nonesuch", "audit"] {
        let read = other
            .ledger
            .scan(format!("group={group}").parse().unwrap())
            .collect()
            .await;
        let written = other
            .ledger
            .put(other.sign(&format!("strop:{group}:/server"), ""))
            .await;
        assert!(
            matches!(
                (&read, &written),
                (Err(Error::Forbidden(_)), Err(Error::Forbidden(_)))
            ),
            "{group}"
        );
    }
    assert!(
        other
            .refusal(other.sign("d:local:/", ""))
            .await
            .contains("never leaves")
    );
    post(&app, json!({"place": "d:local:/"}))
        .await
        .expect_problem(403, None, "never leaves");
    post(&app, json!({"place": "strop:audit:/server"}))
        .await
        .expect_problem(403, None, "only the server");

    let viewer = app
        .send(
            Method::POST,
            "/tokens",
            json!({"name": "v", "role": "viewer"}),
        )
        .await
        .expect(201);
    let as_viewer = async |path: &str| {
        Reply::to(
            app.client
                .get(app.url(&format!("/api/v1{path}")))
                .bearer_auth(viewer["token"].as_str().unwrap()),
        )
        .await
    };
    assert_eq!(
        as_viewer(POINTS).await.expect(200)["items"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    as_viewer(&format!("{POINTS}/{blob}")).await.expect(404);
    app.send(
        Method::POST,
        "/spaces/default/projects",
        json!({"name": "other"}),
    )
    .await
    .expect(201);
    app.get(&format!("/projects/other/points/{blob}"))
        .await
        .expect(404);

    // Its credential does not have the new attribute, and must not be what counts.
    app.send(
        Method::PATCH,
        &path_of(&other.member),
        json!({"attributes": {"late": "true"}}),
    )
    .await
    .expect(200);
    assert_eq!(other.scan("").await, ["reading", "blob", "pointer"]);
    app.delete("/projects/default/groups/ops").await.expect(204);
    assert!(
        sensor
            .refusal(sensor.sign("d:ops:/a", ""))
            .await
            .contains("no group `ops`")
    );
    assert_eq!(app.items(POINTS).await.len(), 3);
}

async fn anothers_point_goes_as_far_as_its_signer_could(engine: Engine) {
    let app = TestApp::new(engine).await;
    set_group(&app, "ops", "ops", "ops").await.expect(200);
    let (carrier, author) = (
        Writer::new(&app, json!({"ops": "true"})).await,
        Writer::new(&app, json!({})).await,
    );
    let [carried, own, stolen, late] =
        ["carried", "own", "stolen", "late"].map(|data| author.sign("d:pub:/a", data));
    carrier.ledger.put(carried).await.unwrap();
    assert!(
        carrier
            .refusal(author.sign("d:ops:/a", ""))
            .await
            .contains("signer may not write to its group")
    );

    let rotated = author
        .member
        .node()
        .identity()
        .rotate(KeyType::Ed25519, START)
        .unwrap();
    let builder = Member::builder()
        .identity(rotated)
        .clock(app.site.config.clock.clone());
    let author = Writer::of(
        builder
            .ticket(app.ticket(json!({})).await)
            .join()
            .await
            .unwrap(),
    );
    author.ledger.put(own).await.unwrap();
    assert!(carrier.refusal(stolen).await.contains("replaced the key"));

    app.delete(&path_of(&author.member)).await.expect(204);
    assert!(carrier.refusal(late.clone()).await.contains("not a member"));
    post(&app, strop_ledger::file::line(&late).parse().unwrap())
        .await
        .expect(201);
    assert_eq!(
        carrier
            .scan(&format!("signer={}", author.member.identifier()))
            .await,
        ["carried", "own", "late"]
    );
    let removed = author
        .ledger
        .with_patience(std::time::Duration::from_secs(1));
    assert!(matches!(
        removed.get(late.hash()).await,
        Err(Error::Offline(_))
    ));
}
