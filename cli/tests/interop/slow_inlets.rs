//! A Strop outlet shields its other users from a stock inlet that cannot keep up.

use std::time::Duration;

use crate::portals::Kind;
use crate::proxy::Proxy;
use crate::stock::Stock;
use crate::traffic::free_port;
use crate::transfer::{Target, Transfer};
use crate::watched::Watched;

async fn nobody_is_held_up_or_cut(fault: impl FnOnce(&Proxy)) {
    let (site, target, stock_port) = (Watched::new(), Target::start().await, free_port());
    let _server = site.start(&[]).await;
    let _outlet = Kind::Strop.outlet(&site.machine, &target.port).await;
    let (_inlet, port) = Kind::Strop.inlet(&site.machine, "app").await;
    let mut open = target.until_open(&port).await;

    let proxy = Proxy::start(&site.port).await;
    let ticket = proxy.reroute(&site.machine.ticket(&["--attribute", "app"]).await);
    let inlet = format!("tcp-inlet:\n  from: 127.0.0.1:{stock_port}\n  via: postgres\n  allow: db");
    let _stock = Stock::node(&ticket, &inlet).await;
    let slow = Transfer::download(target.until_open(&stock_port).await);
    slow.reaches_bulk().await;

    fault(&proxy);
    // Only time shows that nobody is cut, and the server's limit for a stall is five seconds.
    open.works_for(Duration::from_secs(8), &target, &port).await;
    let download = Transfer::download(open);
    download.reaches_bulk().await;
    download.arrives_whole().await;

    proxy.limit_rate(None);
    proxy.come_back();
    slow.goes_on().await;
    slow.arrives_whole().await;
    let stalls = r#"strop_limit_refusals_total{limit="stall"}"#;
    assert_eq!(site.metrics([stalls]).await, [0]);
}

#[tokio::test]
async fn a_slow_stock_inlet_holds_up_no_strop_inlet_and_is_not_cut() {
    nobody_is_held_up_or_cut(|proxy| proxy.limit_rate(Some(16_000))).await;
}

#[tokio::test]
async fn a_silent_stock_inlet_holds_up_no_strop_inlet_and_is_not_cut() {
    nobody_is_held_up_or_cut(Proxy::go_silent).await;
}
