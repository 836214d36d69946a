//! A server with a fresh database and data folder, and a client for it.

use std::time::Duration;

use reqwest::header::HeaderMap;
use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};
use strop_node::member::{JoinError, Member};
use strop_node::ticket::Ticket;
use strop_node::{Clock, Timestamp};
use strop_server::{Config, Server, http_client};
use strop_store::testing::{Engine, TestDatabase};
use tempfile::TempDir;

pub(crate) const TICKETS: &str = "/projects/default/tickets";
pub(crate) const MEMBERS: &str = "/projects/default/members";
/// 2027-01-15T08:00:00Z
pub(crate) const START: Timestamp = Timestamp::from_unix(1_800_000_000);

/// All that outlives a server's process.
pub(crate) struct Site {
    pub(crate) config: Config,
    pub(crate) database: TestDatabase,
    _folder: TempDir,
}

pub(crate) struct TestApp {
    pub(crate) server: Server,
    pub(crate) site: Site,
    pub(crate) token: String,
    pub(crate) client: Client,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Value,
}

impl Site {
    pub(crate) async fn new(engine: Engine) -> Self {
        let (folder, database) = (TempDir::new().unwrap(), TestDatabase::new(engine).await);
        let mut config = Config::new(folder.path().join("data"));
        config.database = Some(database.database());
        config.listen = "127.0.0.1:0".parse().unwrap();
        config.http = config.listen.clone();
        config.clock = Clock::manual(START);
        Self {
            config,
            database,
            _folder: folder,
        }
    }

    pub(crate) async fn start(self) -> TestApp {
        let server = Server::start(self.config.clone()).await.unwrap();
        let token = std::fs::read_to_string(self.config.data_dir.admin_token())
            .unwrap()
            .trim()
            .to_owned();
        let client = http_client::builder(&"http://localhost".parse().unwrap());
        let client = client.timeout(Duration::from_secs(60)).build().unwrap();
        TestApp {
            server,
            site: self,
            token,
            client,
        }
    }

    pub(crate) async fn start_error(&self) -> String {
        Server::start(self.config.clone())
            .await
            .err()
            .expect("the start fails")
            .to_string()
    }
}

impl TestApp {
    pub(crate) async fn new(engine: Engine) -> Self {
        Site::new(engine).await.start().await
    }

    /// It has the plain pages instead.
    pub(crate) async fn without_console(engine: Engine) -> Self {
        let mut site = Site::new(engine).await;
        site.config.console = false;
        site.start().await
    }

    pub(crate) async fn stop(self) -> Site {
        self.server.stop().await;
        self.site
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.server.http_address())
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client
            .request(method, self.url(&format!("/api/v1{path}")))
            .bearer_auth(&self.token)
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub(crate) async fn send(&self, method: Method, path: &str, body: Value) -> Reply {
        Reply::to(self.request(method, path).json(&body)).await
    }

    /// The items of a list, read two at a time.
    pub(crate) async fn items(&self, path: &str) -> Vec<Value> {
        let mut items = Vec::new();
        let mut query = vec![("limit", "2".to_owned())];
        loop {
            let page = Reply::to(self.request(Method::GET, path).query(&query))
                .await
                .expect(200);
            items.extend(page["items"].as_array().unwrap().iter().cloned());
            let Some(next) = page["next"].as_str() else {
                return items;
            };
            query.truncate(1);
            query.push(("after", next.to_owned()));
        }
    }

    pub(crate) async fn ticket(&self, order: Value) -> Ticket {
        let issued = self.send(Method::POST, TICKETS, order).await.expect(201);
        issued["ticket"].as_str().unwrap().parse().unwrap()
    }

    pub(crate) async fn join(&self, ticket: Ticket) -> Result<Member, JoinError> {
        Member::builder()
            .ticket(ticket)
            .clock(self.site.config.clock.clone())
            .join()
            .await
    }

    pub(crate) async fn member(&self) -> Member {
        self.join(self.ticket(json!({"relay": "*"})).await)
            .await
            .unwrap()
    }
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text().await.unwrap();
        Self {
            status,
            headers,
            body: serde_json::from_str(&text).unwrap_or(Value::String(text)),
        }
    }

    #[track_caller]
    pub(crate) fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        self.body
    }

    #[track_caller]
    pub(crate) fn expect_problem(self, status: u16, field: Option<&str>, words: &str) {
        assert_eq!(self.status, status, "{}", self.body);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(
            (&self.body["status"], self.body["field"].as_str()),
            (&json!(status), field),
            "{}",
            self.body
        );
        assert!(
            self.body["detail"].as_str().unwrap().contains(words),
            "expected {words:?} in {}",
            self.body
        );
    }
}

pub(crate) fn identifier(number: u8) -> String {
    format!("I{}", format!("{number:02x}").repeat(32))
}

pub(crate) async fn soon<T>(condition: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), condition)
        .await
        .expect("it happens within 30 s")
}
