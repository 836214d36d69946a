//! A client that keeps cookies and sends what a browser sends from the server's own pages.

use std::collections::BTreeMap;

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::app::{Reply, TestApp};

pub(crate) const PASSWORD: &str = "a few unrelated words";

#[derive(Clone)]
pub(crate) struct Browser<'a> {
    app: &'a TestApp,
    pub(crate) cookies: BTreeMap<String, String>,
}

impl TestApp {
    pub(crate) fn browser(&self) -> Browser<'_> {
        Browser {
            app: self,
            cookies: BTreeMap::new(),
        }
    }

    /// Invites a user, who sets [`PASSWORD`] and is then signed in.
    pub(crate) async fn person(&self, email: &str) -> Browser<'_> {
        let invited = self
            .send(Method::POST, "/users", json!({ "email": email }))
            .await
            .expect(201);
        let mut browser = self.browser();
        browser
            .accept(invited["link"].as_str().unwrap(), PASSWORD)
            .await
            .expect(200);
        browser
    }
}

impl Browser<'_> {
    pub(crate) async fn get(&mut self, path: &str) -> Reply {
        self.open(&self.app.url(&format!("/api/v1{path}"))).await
    }

    pub(crate) async fn send(&mut self, method: Method, path: &str, body: Value) -> Reply {
        let request = self
            .app
            .client
            .request(method, self.app.url(&format!("/api/v1{path}")));
        self.call(request.header("sec-fetch-site", "same-origin").json(&body))
            .await
    }

    pub(crate) async fn open(&mut self, url: &str) -> Reply {
        self.call(self.app.client.get(url)).await
    }

    pub(crate) async fn submit(&mut self, path: &str, form: &[(&str, &str)]) -> Reply {
        let request = self.app.client.post(self.app.url(path));
        self.call(request.header("origin", self.app.url("")).form(form))
            .await
    }

    pub(crate) async fn sign_in(&mut self, email: &str, password: &str) -> Reply {
        self.send(
            Method::POST,
            "/session",
            json!({"email": email, "password": password}),
        )
        .await
    }

    pub(crate) async fn accept(&mut self, link: &str, password: &str) -> Reply {
        let body = json!({"token": link_token(link), "password": password});
        self.send(Method::POST, "/password-links/accept", body)
            .await
    }

    pub(crate) async fn call(&mut self, request: RequestBuilder) -> Reply {
        let cookies: Vec<_> = self
            .cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        let reply = Reply::to(request.header("cookie", cookies.join("; "))).await;
        for line in reply.headers.get_all("set-cookie") {
            let pair = line.to_str().unwrap().split(';').next().unwrap();
            match pair.split_once('=').unwrap() {
                (name, "") => self.cookies.remove(name),
                (name, value) => self.cookies.insert(name.to_owned(), value.to_owned()),
            };
        }
        reply
    }
}

impl Reply {
    #[track_caller]
    pub(crate) fn location(&self) -> &str {
        assert!(matches!(self.status, 302 | 303), "{self:?}");
        self.headers["location"].to_str().unwrap()
    }

    #[track_caller]
    pub(crate) fn expect_page(self, status: u16, words: &str) {
        let policy = self.headers["content-security-policy"].to_str().unwrap();
        assert!(policy.starts_with("default-src 'none'"), "{policy}");
        let page = self.expect(status);
        assert!(
            page.as_str().unwrap().contains(words),
            "expected {words:?} in {page}"
        );
    }
}

pub(crate) fn link_token(link: &str) -> &str {
    link.split_once("/set-password?token=").unwrap().1
}
