//! Requests and responses, as controllers and authorities serve them.

mod envelope;

use std::time::Duration;

pub use envelope::{Failure, Method, Request, Response, Status};
use tracing::Instrument;

use crate::Error;
use crate::error::within;
use crate::identity::ChangeHistory;
use crate::routing::{Address, Flow, Handler, Incoming, Link, Port, Route};

/// How long a call or a service may take.
const TIMEOUT: Duration = Duration::from_secs(30);

/// Sends `request` over `link` to the service at the end of `route`, and waits for its answer.
///
/// Any status but 200 is [`Error::Failed`].
pub async fn call(
    link: &Link,
    route: impl Into<Route>,
    request: Request,
) -> Result<Response, Error> {
    let mut port = Port::open(link);
    let route = route.into();
    within(TIMEOUT, "the request", async {
        port.send(route, request.to_bytes()).await?;
        Response::decode(&port.receive().await?.payload)
    })
    .await
}

/// A handler that answers requests with `answer`, which gets the link that each came on.
///
/// The caller is `link.peer()`. A connection has one request in progress at a time, and `answer`
/// runs to its end even if the connection ends first. What is not a request gets 400.
pub fn service<F, Answer>(answer: F) -> impl Handler
where
    F: Fn(Link, Request) -> Answer + Send + Sync + 'static,
    Answer: Future<Output = Result<Response, Failure>> + Send + 'static,
{
    move |incoming: Incoming| {
        let request = match Request::from_bytes(&incoming.payload) {
            Ok(request) => request,
            Err(failure) => return incoming.reply(envelope::encode_outcome(0, Err(failure))),
        };
        let id = request.id();
        // The caller chose `id`, so the log has one of our own.
        let span = tracing::error_span!("request", request_id = %Address::random());
        let answering = tokio::spawn(answer(incoming.link.clone(), request).instrument(span));
        Flow::wait(async move {
            let outcome = match tokio::time::timeout(TIMEOUT, answering).await {
                Ok(Ok(outcome)) => outcome,
                Ok(Err(_)) => Err(Failure::new(Status::InternalError, "the service failed")),
                Err(_) => Err(Failure::new(Status::Timeout, "the service took too long")),
            };
            incoming.reply(envelope::encode_outcome(id, outcome)).await;
        })
    }
}

/// A service that answers every request with 200, and discards it. Stock clients send their
/// telemetry to `grpc_forwarder`, and wait for an answer before they exit.
pub fn sink() -> impl Handler {
    service(|_, _| async { Ok(Response::empty()) })
}

/// The identity that a request's link proved. The failure is a 401.
pub fn caller(link: &Link) -> Result<ChangeHistory, Failure> {
    let no_channel = || Failure::new(Status::Unauthorized, "this service needs a secure channel");
    Ok(link.peer().ok_or_else(no_channel)?.history())
}
