//! The demo's two small web servers: the service behind the outlet, and the door to the console.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use axum::Router;
use axum::response::{Html, Redirect};
use axum::routing::get;
use reqwest::Url;
use reqwest::header::SET_COOKIE;
use serde_json::json;
use strop_server::Server;
use tokio::net::TcpListener;
use tokio::task::AbortHandle;

use super::FREE_PORT;
use crate::manage::api;

pub(super) const PAGE: &str = include_str!("page.html");

/// A web server on loopback, which stops listening when this is dropped.
pub(super) struct Site {
    pub(super) address: SocketAddr,
    serving: AbortHandle,
}

impl Site {
    pub(super) async fn service() -> Result<Self> {
        Self::start(Router::new().route("/", get(Html(PAGE)))).await
    }

    async fn start(router: Router) -> Result<Self> {
        let listener = TcpListener::bind(FREE_PORT)
            .await
            .context("cannot listen on loopback")?;
        Ok(Self {
            address: listener.local_addr()?,
            serving: tokio::spawn(axum::serve(listener, router).into_future()).abort_handle(),
        })
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.serving.abort();
    }
}

/// A secret link that signs a browser in as the owner, for as long as the site lives.
///
/// A cookie holds for all the ports of its host. So this site can hand over a session, and no real
/// server needs a way to sign in by a link.
pub(super) async fn console_link(server: &Server) -> Result<(String, Site)> {
    let (_, link) = server
        .owner_link()
        .context("the owner has no link to set a password")?;
    let link = Url::parse(link)?;
    let token = link.query_pairs().find(|(name, _)| name == "token");
    let body =
        json!({"token": token.context("the owner's link has no token")?.1, "password": secret()});
    let request = api::client(&link, true)?.post(link.join("/api/v1/password-links/accept")?);
    let response = request.json(&body).send().await?.error_for_status()?;
    let cookie = response
        .headers()
        .get(SET_COOKIE)
        .context("the server began no session")?;

    let entry = (
        [(SET_COOKIE, cookie.clone())],
        Redirect::to(link.join("/")?.as_str()),
    );
    let path = format!("/{}", secret());
    let site = Site::start(Router::new().route(&path, get(entry))).await?;
    Ok((format!("http://{}{path}", site.address), site))
}

fn secret() -> String {
    format!("{:032x}", rand::random::<u128>())
}
