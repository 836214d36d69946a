//! Cookies, and telling this server's pages from other sites that make a browser call it.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};

use super::problem::{Problem, Result};
use crate::app::App;
use crate::people::{FLOW_LIFETIME, Principal, SESSION_LIFETIME};

pub(super) const SESSION: Cookie = Cookie("strop_session", SESSION_LIFETIME);
/// Holds a sign-in while the browser is at the identity provider.
pub(super) const FLOW: Cookie = Cookie("strop_sign_in", FLOW_LIFETIME);

pub(super) type SetCookie = [(HeaderName, String); 1];

#[derive(Clone, Copy)]
pub(super) struct Cookie(&'static str, Duration);

/// The user of the session cookie, if it is there and good.
pub(super) struct Visitor(pub(super) Option<Principal>);

/// Refuses a request that another site made a browser send. It guards the routes that start a
/// session, since a forged one would sign the victim in as someone else.
pub(super) struct NotForged;

impl Cookie {
    pub(super) fn read<'a>(self, app: &App, headers: &'a HeaderMap) -> Option<&'a str> {
        let name = self.name(app);
        // Another program on this host may have set cookies that are not ASCII.
        let lines = headers.get_all(header::COOKIE).iter();
        lines
            .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'))
            .filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='))
            .find_map(|(key, value)| (key == name).then_some(value))
    }

    /// `Lax`, because people arrive by links and redirects from elsewhere. No GET changes an account.
    pub(super) fn set(self, app: &App, value: &str) -> SetCookie {
        let (name, seconds) = (self.name(app), self.1.as_secs());
        let secure = if app.public_url.is_https() {
            "; Secure"
        } else {
            ""
        };
        let line =
            format!("{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}");
        [(header::SET_COOKIE, line)]
    }

    pub(super) fn clear(self, app: &App) -> SetCookie {
        Self(self.0, Duration::ZERO).set(app, "")
    }

    /// The prefix keeps sibling domains from setting it.
    fn name(self, app: &App) -> String {
        let prefix = if app.public_url.is_https() {
            "__Host-"
        } else {
            ""
        };
        format!("{prefix}{}", self.0)
    }
}

impl FromRequestParts<Arc<App>> for Visitor {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Some(token) = SESSION.read(app, &parts.headers) else {
            return Ok(Self(None));
        };
        if !parts.method.is_safe() && is_from_own_page(app, &parts.headers) != Some(true) {
            return Err(forged());
        }
        Ok(Self(app.resume_session(token).await?))
    }
}

impl FromRequestParts<Arc<App>> for NotForged {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        match is_from_own_page(app, &parts.headers) {
            Some(false) => Err(forged()),
            _ => Ok(Self),
        }
    }
}

/// Browsers set these headers themselves, and no page can. `None` means that neither is there.
fn is_from_own_page(app: &App, headers: &HeaderMap) -> Option<bool> {
    if let Some(site) = headers.get("sec-fetch-site") {
        return Some(site == "same-origin");
    }
    let origin = headers.get(header::ORIGIN)?.to_str().unwrap_or_default();
    let is_direct = origin.strip_prefix("http://").is_some_and(|host| {
        !app.public_url.is_https() && headers.get(header::HOST).is_some_and(|own| own == host)
    });
    Some(is_direct || origin.eq_ignore_ascii_case(app.public_url.origin()))
}

fn forged() -> Problem {
    Problem::new(
        StatusCode::FORBIDDEN,
        "this request did not come from this server's own pages; \
         a program sends a bearer token, or this server's `Origin` with the cookie",
    )
}
