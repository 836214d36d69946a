//! A user with an identity for the controller and a token for REST.

use std::sync::Arc;
use std::time::Duration;

use minicbor::{Decoder, Encoder};
use reqwest::RequestBuilder;
use serde_json::{Value, json};
use strop_node::api::{self, Method, Request, Response};
use strop_node::channel::ChannelOptions;
use strop_node::identity::{Identity, KeyType};
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::OwnedLink;
use strop_node::vault::MemoryVault;
use strop_node::{Error, Node};
use strop_store::{ApiToken, Name, Role, Secret, Store, TokenSecret, UserId};

use super::cbor;
use crate::app::{Reply, START, TestApp};

/// A server, and a way into its database.
pub(crate) struct World {
    pub(crate) app: TestApp,
    pub(crate) store: Store,
}

#[derive(Clone)]
pub(crate) struct Person {
    pub(crate) id: UserId,
    pub(crate) node: Node,
    pub(crate) access_token: String,
    pub(crate) api_token: String,
    controller: AccessRoute,
    client: reqwest::Client,
    url: String,
}

impl World {
    pub(crate) async fn new(engine: strop_store::testing::Engine) -> Self {
        let mut site = crate::app::Site::new(engine).await;
        site.config.allow_webhooks = "127.0.0.1".parse().unwrap();
        site.config.console = false;
        let app = site.start().await;
        let store = app.site.database.open().await;
        Self { app, store }
    }

    /// Someone who has signed in, with a new identity. The account is made if there is none.
    pub(crate) async fn signed_in(&self, email: &str) -> Person {
        let (email, access_token) = (email.parse().unwrap(), Secret::generate());
        let mut transaction = self.store.begin().await.unwrap();
        let id = match transaction.user_by_email(&email).await.unwrap() {
            Some(user) => user.id,
            None => transaction.create_user(&email, START).await.unwrap().id,
        };
        let end = START + Duration::from_secs(600);
        let stored = transaction.insert_access_token(&access_token, id, end);
        stored.await.unwrap();
        transaction.commit().await.unwrap();

        let identity = Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, START);
        let address = self.app.server.public_address().clone();
        Person {
            id,
            node: Node::new(identity.unwrap(), self.app.site.config.clock.clone()),
            access_token: access_token.expose().to_owned(),
            api_token: self.token(id, |_| ()).await,
            controller: AccessRoute::new(address, ["api"]).unwrap(),
            client: self.app.client.clone(),
            url: self.app.url("/api/v1"),
        }
    }

    /// Someone who has run `ockam enroll`, with the ids of their first space and project.
    pub(crate) async fn enrolled(&self, email: &str) -> (Person, String, String) {
        let person = self.signed_in(email).await;
        person.enroll().await;
        let space = person.ask("spaces GET /v0/").await[0]["1"].clone();
        let project = person.ask("projects GET /v0").await[0]["1"].clone();
        (person, text(&space), text(&project))
    }

    pub(crate) async fn token(&self, user: UserId, limit: impl FnOnce(&mut ApiToken)) -> String {
        let secret = TokenSecret::generate();
        let mut token = ApiToken::new(&secret, user, Name::default(), Role::Owner, START);
        limit(&mut token);
        let mut transaction = self.store.begin().await.unwrap();
        transaction.insert_api_token(&token, &secret).await.unwrap();
        transaction.commit().await.unwrap();
        secret.expose().to_owned()
    }
}

impl Person {
    /// The calls of `ockam enroll`.
    pub(crate) async fn enroll(&self) {
        self.send(ENROLL, self.sign_in()).await;
        let space = text(&self.ask("spaces GET /v0/").await[0]["1"]);
        if self.ask("projects GET /v0").await == json!([]) {
            self.create_project(&space, "default").await;
        }
    }

    pub(crate) fn sign_in(&self) -> Value {
        json!({"1": 0, "2": self.access_token})
    }

    pub(crate) async fn create_project(&self, space: &str, name: &str) -> Value {
        let line = format!("projects POST /v1/spaces/{space}/projects");
        self.send(&line, json!({"1": name, "3": []})).await
    }

    pub(crate) async fn ask(&self, line: &str) -> Value {
        self.send(line, Value::Null).await
    }

    /// `line` is a service, a method and a path.
    pub(crate) async fn send(&self, line: &str, body: Value) -> Value {
        let response = self.call(line, body).await;
        let response = response.unwrap_or_else(|error| panic!("{line}: {error}"));
        cbor::decode(&mut Decoder::new(response.raw_body()))
    }

    pub(crate) async fn is_refused(&self, line: &str, body: Value, status: u16, words: &str) {
        match self.call(line, body).await {
            Err(Error::Failed(failure))
                if failure.status() as u16 == status && failure.message().contains(words) => {}
            other => panic!("{line}: expected {status} with {words:?}, got {other:?}"),
        }
    }

    pub(crate) async fn call(&self, line: &str, body: Value) -> Result<Response, Error> {
        call_over(&self.connect().await, line, body).await
    }

    pub(crate) async fn connect(&self) -> OwnedLink {
        let options = ChannelOptions::default().with_timeout(Duration::from_secs(120));
        self.node.connect(&self.controller, options).await.unwrap()
    }

    /// `line` is a method and a path.
    pub(crate) async fn rest(&self, line: &str, body: Value) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let url = format!("{}{path}", self.url);
        let request: RequestBuilder = self.client.request(method.parse().unwrap(), url);
        let request = request.bearer_auth(&self.api_token);
        Reply::to(match body {
            Value::Null => request,
            body => request.json(&body),
        })
        .await
    }
}

pub(crate) const ENROLL: &str = "auth0_authenticator POST v0/enroll";
pub(crate) const NONE: Value = Value::Null;

pub(crate) async fn call_over(
    link: &OwnedLink,
    line: &str,
    body: Value,
) -> Result<Response, Error> {
    let mut words = line.split(' ');
    let (service, method) = (words.next().unwrap(), words.next().unwrap());
    let methods = [Method::Get, Method::Post, Method::Put, Method::Delete];
    let method = methods.into_iter().find(|one| one.to_string() == method);
    let mut request = Request::new(method.unwrap(), words.next().unwrap_or_default());
    if !body.is_null() {
        let mut encoder = Encoder::new(Vec::new());
        cbor::encode(&body, &mut encoder);
        request = request.with_raw_body(encoder.into_writer());
    }
    api::call(link, [service], request).await
}

pub(crate) fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

/// One field of each item of a list.
pub(crate) fn column(list: &Value, key: &str) -> Vec<String> {
    let items = list.as_array().unwrap().iter();
    items.map(|item| text(&item[key])).collect()
}
