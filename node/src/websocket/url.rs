use std::fmt;
use std::str::FromStr;

use tokio_tungstenite::tungstenite::http::Uri;

use super::PATH;
use crate::multiaddr::{AddressError, HostPort};
use crate::serde_text::serde_as_text;

/// Where a server accepts WebSockets, such as `wss://strop.example.com/websocket`.
///
/// The server's own URL, `https://strop.example.com`, reads as the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebSocketUrl {
    uri: Uri,
    address: HostPort,
}

impl WebSocketUrl {
    pub(crate) fn uri(&self) -> &Uri {
        &self.uri
    }

    pub(crate) fn address(&self) -> &HostPort {
        &self.address
    }

    pub(crate) fn is_secure(&self) -> bool {
        self.uri.scheme_str() == Some("wss")
    }
}

impl FromStr for WebSocketUrl {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let misshapen = || {
            AddressError::new(
                "expected a URL such as https://HOST[:PORT], with no query, password or comma",
            )
        };
        // It goes into tickets, which have no escaping.
        let (scheme, rest) = text
            .trim()
            .split_once("://")
            .filter(|_| !text.contains(['?', '#', '@', ',']))
            .ok_or_else(misshapen)?;
        let (scheme, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "ws" | "http" => ("ws", 80),
            "wss" | "https" => ("wss", 443),
            _ => return Err(misshapen()),
        };
        let rest = rest.trim_end_matches('/');
        let base = rest.strip_suffix(PATH).unwrap_or(rest);
        let uri: Uri = format!("{scheme}://{base}{PATH}")
            .parse()
            .map_err(|_| misshapen())?;
        let address = HostPort::of_uri(&uri, usual_port)?;
        Ok(Self { uri, address })
    }
}

impl fmt::Display for WebSocketUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.uri.fmt(f)
    }
}

serde_as_text!(WebSocketUrl);

impl HostPort {
    pub(crate) fn of_uri(uri: &Uri, usual_port: u16) -> Result<Self, AddressError> {
        let host = uri.host().unwrap_or_default();
        match uri.authority().map(|authority| authority.as_str()) {
            Some(authority) if authority != host => authority.parse(),
            _ => Self::new(host.trim_matches(['[', ']']), usual_port),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_servers_url_becomes_that_of_its_websocket() {
        for (text, url, address) in [
            ("https://a.test/", "wss://a.test/websocket", "a.test:443"),
            ("HTTP://[::1]", "ws://[::1]/websocket", "[::1]:80"),
            (
                "ws://[::1]:81/websocket",
                "ws://[::1]:81/websocket",
                "[::1]:81",
            ),
            (
                "https://a.test:8/b",
                "wss://a.test:8/b/websocket",
                "a.test:8",
            ),
        ] {
            let parsed: WebSocketUrl = text.parse().unwrap();
            assert_eq!(parsed.to_string(), url);
            assert_eq!(parsed.address().to_string(), address);
        }
        for text in [
            "a.test",
            "ftp://a",
            "ws://u:p@a",
            "ws://a/,",
            "ws://a:70000",
            "ws://",
        ] {
            assert!(text.parse::<WebSocketUrl>().is_err(), "{text}");
        }
    }
}
