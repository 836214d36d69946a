//! The port for nodes once more, as a WebSocket on the HTTP port. Every role serves it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::{HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use strop_node::routing::Services;
use strop_node::tcp::{Ends, Limits};
use strop_node::websocket::{self, PATH, PROTOCOL};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::peer::Peer;
use super::problem::{Problem, Result};
use crate::app::App;

const WAITING_UPGRADES: usize = 1024;
const UPGRADE_TIMEOUT: Duration = Duration::from_secs(10);

type Upgrades = mpsc::Sender<(OnUpgrade, Option<Ends>, SocketAddr)>;

/// The route, and the work that runs its connections. Dropping the work ends them.
pub(crate) fn door(
    app: &App,
    services: Services,
    limits: Arc<Limits>,
) -> (Router<Arc<App>>, impl Future<Output = ()> + Send + use<>) {
    let (upgrades, mut waiting): (Upgrades, _) = mpsc::channel(WAITING_UPGRADES);
    let clients = app.cluster.clients.clone();
    let work = async move {
        let mut connections = JoinSet::new();
        loop {
            let (upgrade, ends, client) = tokio::select! {
                Some(next) = waiting.recv() => next,
                Some(_) = connections.join_next() => continue,
                else => return,
            };
            let (services, limits, clients) = (services.clone(), limits.clone(), clients.clone());
            connections.spawn(async move {
                if let Ok(Ok(stream)) = tokio::time::timeout(UPGRADE_TIMEOUT, upgrade).await {
                    let stream = TokioIo::new(stream);
                    let (link, work) =
                        websocket::adopt(stream, ends, client, services, limits).await;
                    clients.add(&link);
                    work.await;
                }
            });
        }
    };
    let handler = move |State(app): State<Arc<App>>, peer: Peer, request: Request| {
        accept(app, upgrades.clone(), peer, request)
    };
    (Router::new().route(PATH, get(handler)), work)
}

async fn accept(
    app: Arc<App>,
    upgrades: Upgrades,
    Peer(address): Peer,
    mut request: Request,
) -> Result<Response> {
    let lists = |name: HeaderName, word: &str| {
        let lines = request.headers().get_all(name).into_iter();
        let mut words = lines.flat_map(|line| line.to_str().unwrap_or_default().split(','));
        words.any(|given| given.trim().eq_ignore_ascii_case(word))
    };
    let is_upgrade = lists(header::CONNECTION, "upgrade")
        && lists(header::UPGRADE, "websocket")
        && lists(header::SEC_WEBSOCKET_VERSION, "13")
        && lists(header::SEC_WEBSOCKET_PROTOCOL, PROTOCOL);
    let key = request.headers().get(header::SEC_WEBSOCKET_KEY);
    let Some(key) = key.filter(|_| is_upgrade) else {
        let problem = Problem::new(
            StatusCode::UPGRADE_REQUIRED,
            format!("Strop nodes open a WebSocket here, with the protocol {PROTOCOL}"),
        );
        let wanted = [
            (header::CONNECTION, "upgrade"),
            (header::UPGRADE, "websocket"),
            (header::SEC_WEBSOCKET_VERSION, "13"),
        ];
        return Ok((wanted, problem).into_response());
    };
    // Any web page could otherwise reach a server that only its visitor's network can.
    if request.headers().contains_key(header::ORIGIN) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "this is not for browsers",
        ));
    }
    let headers = [
        (header::CONNECTION, "upgrade".to_owned()),
        (header::UPGRADE, "websocket".to_owned()),
        (header::SEC_WEBSOCKET_PROTOCOL, PROTOCOL.to_owned()),
        (
            header::SEC_WEBSOCKET_ACCEPT,
            websocket::accept_key(key.as_bytes()),
        ),
    ];
    // A proxy passes on its client's address, and not the port.
    let socket = request.extensions().get::<ConnectInfo<SocketAddr>>();
    let port = socket
        .filter(|socket| socket.ip() == address)
        .map_or(0, |socket| socket.port());
    let next = (
        hyper::upgrade::on(&mut request),
        request
            .extensions()
            .get::<Option<Ends>>()
            .copied()
            .flatten(),
        SocketAddr::new(address, port),
    );
    if app.cluster.is_draining() || upgrades.try_send(next).is_err() {
        return Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "this server takes no new nodes now; try again",
        ));
    }
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers).into_response())
}
