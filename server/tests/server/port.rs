use std::time::Duration;

use strop_node::channel::ChannelOptions;
use strop_node::routing::{Route, Services};
use strop_node::tcp;
use strop_store::testing::Engine;
use strop_store::{ProjectId, on_both_engines};

use crate::app::TestApp;

on_both_engines!(the_route_picks_the_listener);

async fn the_route_picks_the_listener(engine: Engine) {
    let app = TestApp::new(engine).await;
    let member = app.member().await;
    let project = member.project();
    let (id, unknown) = (project.id.as_str(), ProjectId::generate().to_string());
    let connection = tcp::connect(app.server.public_address(), Services::new())
        .await
        .unwrap();
    let open = |hops: &[&str], patience| {
        let options = ChannelOptions::default().with_timeout(Duration::from_millis(patience));
        member
            .node()
            .open_channel(&connection, Route::from_iter(hops.iter().copied()), options)
    };

    for hops in [
        &["authority"][..],
        &[id],
        &[id, "authority"],
        &[id, "api", "api"],
        &[id, "echo"],
        &[&unknown, "api"],
    ] {
        assert!(open(hops, 200).await.is_err(), "{hops:?}");
    }
    for (hops, history) in [
        (&[id, "api"][..], &project.history),
        (&[id, "authority", "api"], &project.authority_history),
        (&[id, "authority", "api\r\n"], &project.authority_history),
    ] {
        let channel = open(hops, 30_000).await.unwrap();
        assert_eq!(
            channel.peer().unwrap().identifier(),
            history.identifier(),
            "{hops:?}"
        );
    }
}
