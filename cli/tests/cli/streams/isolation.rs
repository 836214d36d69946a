//! An inlet that cannot keep up loses nothing, and holds up nobody else.

use std::time::Duration;

use futures_util::future::join_all;

use super::rig::{End, Options, Rig, Transport};
use super::transfer::Transfer;

const STALLS: &str = r#"strop_limit_refusals_total{limit="stall"}"#;

async fn loses_nothing_and_stops_no_other(
    mut options: Options,
    fault: impl AsyncFnOnce(&Rig),
    repair: impl AsyncFnOnce(&Rig),
) {
    options.server = &["--limit-stall", "2s"];
    let rig = Rig::start(options).await;
    let (_other, port) = rig.other_inlet().await;
    let mut open = rig.target.open(&port).await;
    let mut waiting = Vec::new();
    for _ in 0..12 {
        waiting.push(rig.open().await);
    }
    let mut downloads = vec![Transfer::download(rig.open().await)];
    downloads[0].reaches_bulk().await;

    fault(&rig).await;
    // These start on the shared path, and fewer might fit into the kernel's buffers there.
    downloads.extend(waiting.into_iter().map(Transfer::download));
    // Only time shows that nobody is cut, and this is well past the server's limit.
    open.works_for(Duration::from_secs(5), &rig.target, &port)
        .await;
    let download = Transfer::download(open);
    download.reaches_bulk().await;
    download.arrives_whole().await;
    assert_eq!(rig.site.metrics([STALLS]).await, [0]);

    repair(&rig).await;
    join_all(downloads.into_iter().map(Transfer::arrives_whole)).await;
    assert_eq!(rig.site.metrics([STALLS]).await, [0]);
}

over_both_transports!(a_frozen_inlet_loses_nothing_and_stops_no_other);
async fn a_frozen_inlet_loses_nothing_and_stops_no_other(transport: Transport) {
    loses_nothing_and_stops_no_other(
        Options {
            transport,
            ..Options::default()
        },
        async |rig| rig.inlet.signal("STOP").await,
        async |rig| rig.inlet.signal("CONT").await,
    )
    .await;
}

#[tokio::test]
async fn a_slow_inlet_loses_nothing_and_stops_no_other() {
    loses_nothing_and_stops_no_other(
        Options {
            proxied: Some(End::Inlet),
            ..Options::default()
        },
        async |rig| rig.proxy.limit_rate(Some(16_000)),
        async |rig| rig.proxy.limit_rate(None),
    )
    .await;
}
