//! The OAuth endpoints of `ockam enroll` and `strop login`, at the paths that the stock client fixes.
//!
//! They take forms and give OAuth's errors, so they are no part of the REST API or its document.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use strop_store::Callback;

use super::extract::bearer_token;
use super::form::Form;
use super::peer::Peer;
use super::problem::Problem;
use super::values::Time;
use crate::app::App;
use crate::people::{self, Grant, GrantRefusal};

const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
/// A poll is one indexed read, and a person is waiting.
const POLL_SECONDS: u64 = 1;

pub(super) fn router() -> Router<Arc<App>> {
    Router::new()
        .route("/oauth/device/code", post(device_code))
        .route("/oauth/token", post(token))
        .route("/userinfo", get(user_info))
        .route("/authorize", get(authorize))
}

/// An error as in RFC 6749, section 5.2. The stock client needs both of its fields.
struct Refusal(&'static str, Problem);

async fn device_code(
    State(app): State<Arc<App>>,
    Peer(address): Peer,
    form: Result<Form, Problem>,
) -> Result<Json<Value>, Refusal> {
    let form = form?;
    let (request, secret) = app
        .ask_as_device(form.required("client_id")?, address)
        .await?;
    let page = format!("{}/device", app.public_url);
    Ok(Json(json!({
        "device_code": secret.expose(),
        "user_code": request.code.to_string(),
        "verification_uri_complete": format!("{page}?code={}", request.code),
        "verification_uri": page,
        "expires_in": request.expires_at.since(request.created_at).as_secs(),
        "interval": POLL_SECONDS,
    })))
}

/// A bad request is never sent on to its `redirect_uri`, which may be what is bad about it.
async fn authorize(
    State(app): State<Arc<App>>,
    Peer(address): Peer,
    uri: Uri,
) -> Result<Redirect, Refusal> {
    let query = Form::of_query(&uri);
    for (name, only) in [("response_type", "code"), ("code_challenge_method", "S256")] {
        if query.required(name)? != only {
            return Err(Problem::invalid(name, format!("must be `{only}`")).into());
        }
    }
    let callback = Callback {
        redirect_uri: query.required("redirect_uri")?.to_owned(),
        challenge: query.required("code_challenge")?.to_owned(),
        state: query.optional("state").map(str::to_owned),
    };
    let client_id = query.required("client_id")?;
    let request = app.ask_with_callback(client_id, address, callback).await?;
    Ok(Redirect::to(&format!(
        "{}/device?code={}",
        app.public_url, request.code
    )))
}

async fn token(
    State(app): State<Arc<App>>,
    form: Result<Form, Problem>,
) -> Result<Json<Value>, Refusal> {
    let form = form?;
    let grant = match form.required("grant_type")? {
        DEVICE_GRANT => Grant::Device {
            code: form.required("device_code")?,
        },
        "authorization_code" => Grant::Code {
            code: form.required("code")?,
            verifier: form.required("code_verifier")?,
            redirect_uri: form.required("redirect_uri")?,
        },
        _ => {
            let reason = format!("must be `authorization_code` or `{DEVICE_GRANT}`");
            let problem = Problem::invalid("grant_type", reason);
            return Err(Refusal("unsupported_grant_type", problem));
        }
    };
    let redeemed = app
        .redeem_grant(form.required("client_id")?, grant)
        .await??;
    Ok(Json(json!({
        "access_token": redeemed.token,
        "token_type": "Bearer",
        "expires_in": redeemed.lifetime.as_secs(),
    })))
}

async fn user_info(
    State(app): State<Arc<App>>,
    headers: HeaderMap,
) -> Result<Json<Value>, Refusal> {
    let user = app
        .user_info(bearer_token(&headers).unwrap_or_default())
        .await?;
    let user = user.ok_or_else(|| {
        let detail = "the access token is unknown or has expired; start again";
        Refusal(
            "invalid_token",
            Problem::new(StatusCode::UNAUTHORIZED, detail),
        )
    })?;
    let email = user.email.as_str();
    // The stock client needs all seven fields, and waits forever unless the address is verified.
    Ok(Json(json!({
        "sub": user.id.to_string(),
        "nickname": email.split('@').next(),
        "name": email,
        "picture": "",
        "updated_at": Time::from(user.created_at),
        "email": email,
        "email_verified": true,
    })))
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        let status = problem.status();
        let code = match status {
            StatusCode::TOO_MANY_REQUESTS => "slow_down",
            _ if status.is_server_error() => "temporarily_unavailable",
            _ => "invalid_request",
        };
        Self(code, problem)
    }
}

impl From<people::Error> for Refusal {
    fn from(error: people::Error) -> Self {
        Problem::from(error).into()
    }
}

impl From<GrantRefusal> for Refusal {
    fn from(refusal: GrantRefusal) -> Self {
        let code = match refusal {
            GrantRefusal::Pending => "authorization_pending",
            GrantRefusal::Denied => "access_denied",
            GrantRefusal::Expired => "expired_token",
            GrantRefusal::Mismatch => "invalid_grant",
        };
        Self(code, Problem::new(StatusCode::BAD_REQUEST, refusal))
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let Self(code, problem) = self;
        let body = json!({"error": code, "error_description": problem.sentence()});
        problem.with_body(Json(body))
    }
}
