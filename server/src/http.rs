//! Serving HTTP on a port.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use strop_node::tcp::Ends;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;

use crate::accept::{Acceptor, Closing};
use crate::app::App;
use crate::https::Https;
use crate::{Limits, LoadBalancers};

/// Serves `router` on a port, through `https` if there is one.
pub(crate) fn port(
    socket: TcpListener,
    proxies: LoadBalancers,
    app: Arc<App>,
    router: Router,
    https: Option<Arc<Https>>,
) -> Acceptor {
    Acceptor::start(socket, proxies, move |stream, client, closing| {
        let (app, router, https) = (app.clone(), router.clone(), https.clone());
        async move {
            let Some(_pass) = app.admit_http(&stream, client.ip()) else {
                return;
            };
            match https {
                Some(https) => https.serve(app, router, stream, client, closing).await,
                None => {
                    let ends = Ends::of(&stream);
                    serve(router, stream, ends, client, closing, &app.limits).await;
                }
            }
        }
    })
}

/// Once the port closes, the request in progress is the connection's last.
pub(crate) async fn serve(
    router: Router,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ends: Option<Ends>,
    client: SocketAddr,
    closing: Closing,
    limits: &Limits,
) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(ConnectInfo(client));
        request.extensions_mut().insert(ends);
        router.call(request)
    });
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .max_header_size(limits.http_head)
        .header_read_timeout(limits.http_head_time);
    let mut connection = pin!(
        builder
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades()
    );
    let outcome = tokio::select! {
        outcome = &mut connection => outcome,
        () = closing.wait() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = outcome {
        if error.is_parse_too_large() {
            limits.refuse("http_head");
        } else if error.is_timeout() {
            // Every connection that is kept alive ends so, which is no cause for a warning.
            limits.authority.refusals.count("http_head_time");
        }
        tracing::debug!(%client, %error, "an HTTP connection ended early");
    }
}
