//! A Strop outlet shields its other users from a stock inlet that cannot keep up.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::portals::{End, Kind};
use crate::process::{Running, soon};
use crate::proxy::Proxy;
use crate::stock::{Stock, StockNode};
use crate::traffic::free_port;
use crate::transfer::{Connection, Target, Transfer};
use crate::watched::Watched;

/// Only time shows that nobody is cut, and the limit for a stall is five seconds.
const PAST_A_STALL: Duration = Duration::from_secs(8);

/// A Strop outlet with a Strop inlet, and a stock inlet that reaches the server through a proxy.
struct Scene {
    site: Watched,
    target: Target,
    proxy: Proxy,
    /// The Strop inlet's port, and a connection through each inlet.
    port: String,
    strop: Connection,
    stock: Connection,
    _processes: (Running, [End; 2], StockNode),
}

impl Scene {
    async fn start() -> Self {
        let (site, target, stock_port) = (Watched::new(), Target::start().await, free_port());
        let server = site.start(&[]).await;
        let outlet = Kind::Strop.outlet(&site.machine, &target.port).await;
        let (inlet, port) = Kind::Strop.inlet(&site.machine, "app").await;
        let strop = target.until_open(&port).await;

        let proxy = Proxy::start(&site.port).await;
        let ticket = proxy.reroute(&site.machine.ticket(&["--attribute", "app"]).await);
        let node =
            format!("tcp-inlet:\n  from: 127.0.0.1:{stock_port}\n  via: postgres\n  allow: db");
        let _processes = (server, [outlet, inlet], Stock::node(&ticket, &node).await);
        let stock = target.until_open(&stock_port).await;
        Self {
            site,
            target,
            proxy,
            port,
            strop,
            stock,
            _processes,
        }
    }
}

async fn nobody_is_held_up_or_cut(fault: impl FnOnce(&Proxy)) {
    let mut scene = Scene::start().await;
    let slow = Transfer::download(scene.stock);
    slow.reaches_bulk().await;

    fault(&scene.proxy);
    scene
        .strop
        .works_for(PAST_A_STALL, &scene.target, &scene.port)
        .await;
    let download = Transfer::download(scene.strop);
    download.reaches_bulk().await;
    download.arrives_whole().await;

    scene.proxy.limit_rate(None);
    scene.proxy.come_back();
    slow.goes_on().await;
    slow.arrives_whole().await;
    let stalls = r#"strop_limit_refusals_total{limit="stall"}"#;
    assert_eq!(scene.site.metrics([stalls]).await, [0]);
}

#[tokio::test]
async fn a_slow_stock_inlet_holds_up_no_strop_inlet_and_is_not_cut() {
    nobody_is_held_up_or_cut(|proxy| proxy.limit_rate(Some(16_000))).await;
}

#[tokio::test]
async fn a_silent_stock_inlet_holds_up_no_strop_inlet_and_is_not_cut() {
    nobody_is_held_up_or_cut(Proxy::go_silent).await;
}

#[tokio::test]
async fn a_stock_inlets_stalled_upload_holds_up_no_strop_inlet_and_is_not_cut() {
    let mut scene = Scene::start().await;
    let upload = vec![7; 20 << 20];
    let mut received = vec![0; upload.len()];
    let stalling = async {
        scene
            .strop
            .works_for(PAST_A_STALL * 3 / 2, &scene.target, &scene.port)
            .await;
        soon(scene.stock.target.read_exact(&mut received)).await
    };
    let outcome = tokio::try_join!(scene.stock.client.write_all(&upload), stalling);
    outcome.expect("the upload is not cut");
    assert!(received == upload);
}
