//! A node's limits, as its metrics show them.

use super::rig::{End, Options, Rig};
use super::transfer::assert_reset;
use crate::process::until;
use crate::traffic::free_port;

#[tokio::test]
async fn a_paused_connection_too_many_is_reset_and_counted() {
    let status = free_port();
    let flags = format!("--limit-paused-streams 1 --status {status}").leak();
    let mut rig = Rig::start(Options {
        node_flags: Some((End::Inlet, flags)),
        ..Options::default()
    })
    .await;
    let shows = async |lines: &[&str]| {
        let url = format!("http://127.0.0.1:{status}/metrics")
            .parse()
            .unwrap();
        let client = strop_server::http_client::builder(&url).build().unwrap();
        until(&format!("the metrics have {lines:?}"), async || {
            let page = client.get(url.clone()).send().await;
            let page = page.unwrap().text().await.unwrap();
            let manual = include_str!("../../../../docs/monitoring.md");
            for sample in page.lines().filter(|line| !line.starts_with('#')) {
                let name = sample.split([' ', '{']).next().unwrap();
                assert!(
                    manual.contains(&format!("`{name}`")),
                    "the manual lacks {name}"
                );
            }
            let has = |line: &&str| page.contains(&format!("\nstrop_node_{line}\n"));
            lines.iter().all(has)
        })
        .await;
    };
    let (mut first, mut second) = (rig.open().await, rig.open().await);
    shows(&["streams 2", "paused_streams 0", "resumptions_total 0"]).await;

    rig.stop_server("KILL").await;
    assert_reset("client", &mut second.client).await;
    shows(&[
        "paused_streams 1",
        "limit_refusals_total{limit=\"paused_streams\"} 1",
    ])
    .await;

    rig.start_server().await;
    first.goes_on().await;
    assert_reset("target", &mut second.target).await;
    shows(&["streams 1", "paused_streams 0", "resumptions_total 1"]).await;
}
