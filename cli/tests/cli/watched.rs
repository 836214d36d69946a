//! A server process, with a client for its REST API and its metrics.

use std::time::Duration;

use reqwest::{Client, Method};
use serde_json::Value;

use crate::process::{Machine, Running};
use crate::traffic::free_port;

/// Its address stays the same when it is started again.
pub(crate) struct Watched {
    pub(crate) machine: Machine,
    pub(crate) port: String,
    pub(crate) http_port: String,
    client: Client,
}

impl Watched {
    pub(crate) fn new() -> Self {
        let client = strop_server::http_client::builder(&"http://127.0.0.1".parse().unwrap());
        Self {
            machine: Machine::new(),
            port: free_port(),
            http_port: free_port(),
            client: client.timeout(Duration::from_secs(60)).build().unwrap(),
        }
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> tokio::process::Command {
        let ports = ["serve", "--listen", &self.port, "--http", &self.http_port];
        self.machine.command([&ports[..], arguments].concat())
    }

    pub(crate) async fn start(&self, arguments: &[&str]) -> Running {
        Running::server(self.command(arguments)).await
    }

    pub(crate) fn token(&self) -> String {
        self.machine.read("strop/admin.token").trim().into()
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> reqwest::RequestBuilder {
        let url = format!("http://127.0.0.1:{}{path}", self.http_port);
        self.client.request(method, url).bearer_auth(self.token())
    }

    /// The answer to a call below the default project, or else its status if there was one.
    pub(crate) async fn call(
        &self,
        method: Method,
        path: &str,
        body: Value,
    ) -> Result<Value, Option<u16>> {
        let request = self.request(method, &format!("/api/v1/projects/default{path}"));
        let response = request.json(&body).send().await.map_err(|_| None)?;
        if !response.status().is_success() {
            return Err(Some(response.status().as_u16()));
        }
        let text = response.text().await.map_err(|_| None)?;
        Ok(serde_json::from_str(&text).unwrap_or_default())
    }

    pub(crate) async fn list(&self, kind: &str) -> Vec<Value> {
        serde_json::from_value(self.machine.json(&[kind, "list"]).await).unwrap()
    }

    pub(crate) async fn metrics<const N: usize>(&self, series: [&str; N]) -> [u64; N] {
        let response = self.request(Method::GET, "/metrics").send().await.unwrap();
        let page = response.text().await.unwrap();
        series.map(|series| {
            let value = page
                .lines()
                .find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
            value
                .unwrap_or_else(|| panic!("no {series} in:\n{page}"))
                .parse()
                .unwrap()
        })
    }
}
