use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use strop_ledger::{LocalStore, Query};
use strop_node::member::{JoinError, Member};
use strop_server::Server;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use super::{Events, POINTS, Writer, post, set_group, text, texts};
use crate::app::{Reply, TICKETS, TestApp, soon};
use crate::governed::until;

on_both_engines!(
    a_tap_and_a_pull_outlast_the_server,
    events_resume_and_end_with_their_token
);

fn query(text: &str) -> Query {
    text.parse().unwrap()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_tap_has_no_gap_and_no_repeat_across_a_cluster() {
    let app = TestApp::new(Engine::Postgres).await;
    let second = Server::start(app.site.config.clone()).await.unwrap();
    let far = app
        .client
        .post(format!("http://{}/api/v1{TICKETS}", second.http_address()));
    let ticket = Reply::to(far.bearer_auth(&app.token).json(&json!({"usage_count": 2})))
        .await
        .expect(201);
    let mut writers = vec![
        Writer::new(&app, json!({})).await,
        Writer::new(&app, json!({})).await,
    ];
    for _ in 0..2 {
        writers.push(Writer::of(
            app.join(ticket["ticket"].as_str().unwrap().parse().unwrap())
                .await
                .unwrap(),
        ));
    }
    writers[0].put("d:pub:/a", "before").await;
    let watch = writers[2]
        .ledger
        .watch(query("d:pub:/a limit=60"))
        .await
        .unwrap();
    let tap = |index: usize| {
        texts(
            writers[index]
                .ledger
                .tap(query("d:pub:/a limit=61"))
                .unwrap(),
        )
    };
    let writing = join_all(writers.iter().enumerate().map(async |(index, writer)| {
        for number in 0..15 {
            writer.put("d:pub:/a", &format!("{index}.{number}")).await;
            writer.put("d:pub:/other", "").await;
        }
    }));
    let (_, near, far, watched) = tokio::join!(writing, tap(0), tap(3), texts(watch));
    let log = writers[1].scan("d:pub:/a").await;
    assert_eq!(
        (log.len(), &near, &far, &watched[..]),
        (61, &log, &log, &log[1..])
    );
}

#[tokio::test]
async fn a_tap_beside_a_node_follows_its_key_and_never_replaces_it() {
    let (app, folder) = (
        TestApp::new(Engine::Sqlite).await,
        tempfile::tempdir().unwrap(),
    );
    let builder = Member::builder().clock(app.site.config.clock.clone());
    let owning = builder
        .clone()
        .state_dir(folder.path())
        .ticket(app.ticket(json!({})).await);
    let owner = Writer::of(owning.join().await.unwrap());
    let guest = Writer::of(
        builder
            .shared_state_dir(folder.path())
            .join()
            .await
            .unwrap(),
    );
    // It could not save the new history, and would delete the only key that the folder knows.
    assert_eq!(
        guest.member.rotate_key().await,
        Err(JoinError::ForeignIdentity)
    );

    let mut tap = guest.ledger.tap(Query::default()).unwrap();
    let before = owner.put("d:pub:/a", "before").await;
    assert_eq!(soon(tap.next()).await.unwrap().unwrap().point, before);
    let history = owner.member.rotate_key().await.unwrap();
    until(async || (*guest.member.node().identity().history() == history).then_some(())).await;
    let after = guest.put("d:pub:/a", "after").await;
    assert_eq!(soon(tap.next()).await.unwrap().unwrap().point, after);
}

async fn a_tap_and_a_pull_outlast_the_server(engine: Engine) {
    let app = TestApp::new(engine).await;
    set_group(&app, "ops", "nobody", "a").await.expect(200);
    let (node, other) = (
        Writer::new(&app, json!({})).await,
        Writer::new(&app, json!({"a": "true"})).await,
    );
    other.put("d:ops:/a", "hidden").await;
    other.put("d:pub:/a", "first").await;
    other.put("e:pub:/a", "unwanted").await;
    let folder = tempfile::tempdir().unwrap();
    let (store, wanted) = (LocalStore::open(folder.path()).unwrap(), query("domain=d"));
    assert_eq!(node.ledger.fetch(&store, &wanted).await, Ok(1));
    assert_eq!(node.ledger.fetch(&store, &wanted).await, Ok(0));

    let story = async {
        let (mut near, mut far) = (
            store.tap(Query::default()).unwrap(),
            other.ledger.tap(wanted.clone()).unwrap(),
        );
        for feed in [&mut near, &mut far] {
            assert_eq!(text(&soon(feed.next()).await.unwrap().unwrap()), "first");
        }
        let address = app.server.node_address();
        let mut site = app.stop().await;
        let offline = [
            ("d:pub:/a", "offline"),
            ("d:local:/a", "private"),
            ("d:ops:/a", "refused"),
        ];
        store
            .save(&offline.map(|(place, data)| node.sign(place, data)))
            .unwrap();
        assert_eq!(LocalStore::open(folder.path()).unwrap().waiting(), Ok(2));

        site.config.listen = address.into();
        let app = site.start().await;
        assert_eq!(text(&soon(far.next()).await.unwrap().unwrap()), "offline");
        other.put("d:pub:/a", "second").await;
        assert_eq!(text(&soon(far.next()).await.unwrap().unwrap()), "second");
        for expected in ["offline", "private", "refused", "second"] {
            assert_eq!(text(&soon(near.next()).await.unwrap().unwrap()), expected);
        }
        until(async || (store.waiting() == Ok(0)).then_some(())).await;
        assert_eq!(app.items(POINTS).await.len(), 5);
        app
    };
    let app = tokio::select! {
        failure = node.ledger.pull(&store, &wanted) => panic!("{failure:?}"),
        app = story => app,
    };

    // A group that opens shows what it had before.
    set_group(&app, "ops", &node.member.identifier().to_string(), "a")
        .await
        .expect(200);
    let store = LocalStore::open(folder.path()).unwrap();
    assert_eq!(node.ledger.fetch(&store, &wanted).await, Ok(1));
    assert_eq!(
        texts(store.scan(query("order=-log limit=1"))).await,
        ["hidden"]
    );
}

async fn events_resume_and_end_with_their_token(engine: Engine) {
    let app = TestApp::new(engine).await;
    let put = async |place: &str, data: &str| {
        post(&app, json!({"place": place, "data": data}))
            .await
            .expect(201)
    };
    let token = app
        .send(Method::POST, "/tokens", json!({"name": "follower"}))
        .await
        .expect(201);
    let request = |query: &str| {
        app.client
            .get(app.url(&format!("/api/v1{POINTS}?q=domain=d{query}")))
            .bearer_auth(token["token"].as_str().unwrap())
    };
    let first = put("d:pub:/a", "two\n\nlines").await;
    let (mut tap, mut watch) = (
        Events::open(request("")).await,
        Events::open(request("&after=end")).await,
    );
    put("e:pub:/a", "").await;
    let second = put("d:pub:/a", "second").await;
    assert_eq!(tap.next().await, Some(("point".into(), "1".into(), first)));
    let mut resumed = Events::open(request(" limit=1").header("last-event-id", "1")).await;
    for events in [&mut tap, &mut watch, &mut resumed] {
        assert_eq!(
            events.next().await,
            Some(("point".into(), "3".into(), second.clone()))
        );
    }
    assert_eq!(resumed.next().await, None);
    Reply::to(request(" order=hash").header("accept", "text/event-stream"))
        .await
        .expect_problem(400, Some("q"), "order of the log");

    app.delete(&format!("/tokens/{}", token["id"].as_str().unwrap()))
        .await
        .expect(204);
    put("d:pub:/a", "too late").await;
    assert_eq!(tap.next().await, None);
}
