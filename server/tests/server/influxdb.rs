//! A stand-in for the authorization API of InfluxDB 2, which no package here provides.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::{Path, Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get};
use axum::{Json, Router};
use serde_json::{Value, json};

pub(crate) const ORG: &str = "0a1b2c3d4e5f6071";
pub(crate) const TOKEN: &str = "operator-token==";
pub(crate) const PERMISSIONS: &str = r#"[{"action": "write", "resource": {"type": "buckets"}}]"#;

#[derive(Clone)]
pub(crate) struct Influxdb {
    pub(crate) url: String,
    books: Arc<Mutex<Books>>,
}

#[derive(Default)]
pub(crate) struct Books {
    pub(crate) authorizations: BTreeMap<String, Value>,
    /// A proxy in front of it answers 404.
    pub(crate) is_down: bool,
    /// It makes a token, and its answer is lost.
    pub(crate) loses_answers: bool,
    /// It answers nothing, and each caller that still waits holds a clone of this.
    pub(crate) silence: Option<Arc<()>>,
    made: u64,
}

impl Influxdb {
    pub(crate) async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let influxdb = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            books: Arc::default(),
        };
        let router = Router::new()
            .route("/api/v2/authorizations", get(list).post(create))
            .route("/api/v2/authorizations/{id}", delete(remove))
            .layer(from_fn_with_state(influxdb.clone(), guard))
            .with_state(influxdb.clone());
        tokio::spawn(async { axum::serve(listener, router).await });
        influxdb
    }

    pub(crate) fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap()
    }

    /// The tokens that work, oldest first.
    pub(crate) fn tokens(&self) -> Vec<Value> {
        let books = self.books();
        books
            .authorizations
            .values()
            .map(|entry| entry["token"].clone())
            .collect()
    }
}

async fn guard(State(influxdb): State<Influxdb>, request: Request, next: Next) -> Response {
    let silence = influxdb.books().silence.clone();
    if let Some(_waiting) = silence {
        std::future::pending::<()>().await;
    }
    if influxdb.books().is_down {
        return StatusCode::NOT_FOUND.into_response();
    }
    if request.headers()["authorization"] != format!("Token {TOKEN}") {
        return error(StatusCode::UNAUTHORIZED, "unauthorized");
    }
    next.run(request).await
}

async fn list(State(influxdb): State<Influxdb>) -> Json<Value> {
    Json(json!({"authorizations": Vec::from_iter(influxdb.books().authorizations.values())}))
}

async fn create(State(influxdb): State<Influxdb>, Json(mut entry): Json<Value>) -> Response {
    if entry["orgID"] != ORG
        || entry["permissions"] != serde_json::from_str::<Value>(PERMISSIONS).unwrap()
    {
        return error(StatusCode::BAD_REQUEST, "invalid");
    }
    let mut books = influxdb.books();
    books.made += 1;
    let id = format!("{:016x}", books.made);
    (entry["id"], entry["token"]) = (json!(id), json!(format!("leased-{id}==")));
    books.authorizations.insert(id, entry.clone());
    match books.loses_answers {
        true => StatusCode::GATEWAY_TIMEOUT.into_response(),
        false => (StatusCode::CREATED, Json(entry)).into_response(),
    }
}

async fn remove(State(influxdb): State<Influxdb>, Path(id): Path<String>) -> Response {
    match influxdb.books().authorizations.remove(&id) {
        Some(_) => StatusCode::NO_CONTENT.into_response(),
        None => error(StatusCode::NOT_FOUND, "not found"),
    }
}

fn error(status: StatusCode, code: &str) -> Response {
    (status, Json(json!({"code": code, "message": code}))).into_response()
}
