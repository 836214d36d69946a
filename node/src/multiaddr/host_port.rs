//! `[HOST:]PORT`.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use super::{AddressError, check_length, parse_port};

/// A TCP endpoint whose host is a name or an IP address, not yet resolved.
///
/// It is written `db.internal:5432`, `[::1]:5432` or `5432`, which means `127.0.0.1:5432`.
/// A leading `tcp://` is allowed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HostPort {
    host: String,
    port: u16,
}

impl HostPort {
    /// Checks that `host` is a host name or an IP address, the latter without brackets.
    pub fn new(host: impl Into<String>, port: u16) -> Result<Self, AddressError> {
        let host = host.into();
        if host.is_empty() || host.len() > MAX_HOST_LENGTH {
            return Err(AddressError(format!(
                "a host has 1 to {MAX_HOST_LENGTH} characters"
            )));
        }
        if !is_ipv6(&host)
            && let Some(stray) = host.chars().find(|&c| !is_name_character(c))
        {
            return Err(AddressError(format!(
                "the host {host:?} may not contain {stray:?}"
            )));
        }
        Ok(Self { host, port })
    }

    /// The name or IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port. To a listener, 0 means any free one.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl From<SocketAddr> for HostPort {
    fn from(address: SocketAddr) -> Self {
        let host = match address {
            SocketAddr::V6(v6) if v6.scope_id() != 0 => format!("{}%{}", v6.ip(), v6.scope_id()),
            _ => address.ip().to_string(),
        };
        Self {
            host,
            port: address.port(),
        }
    }
}

impl FromStr for HostPort {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        check_length(text.len())?;
        let text = match text.trim().split_once("://") {
            None => text.trim(),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("tcp") => rest,
            // The rest is not repeated: a database URL may hold a password.
            Some((scheme, _)) => {
                return Err(AddressError(format!(
                    "`{scheme}://` is not supported; write HOST:PORT"
                )));
            }
        };
        let no_port = || {
            AddressError(format!(
                "{text:?} has no port; write HOST:PORT, or PORT alone"
            ))
        };
        if let Some(bracketed) = text.strip_prefix('[') {
            let (host, port) = bracketed.split_once("]:").ok_or_else(no_port)?;
            if !is_ipv6(host) {
                return Err(AddressError(format!("{host:?} is not an IPv6 address")));
            }
            return Self::new(host, parse_port(port)?);
        }
        match text.rsplit_once(':') {
            Some((host, _)) if is_ipv6(host) || is_ipv6(text) => Err(AddressError(
                "an IPv6 address goes in brackets, as in [::1]:5432".into(),
            )),
            Some(("", port)) => Ok(on_loopback(parse_port(port)?)),
            Some((host, port)) => Self::new(host, parse_port(port)?),
            None if text.bytes().all(|byte| byte.is_ascii_digit()) => {
                Ok(on_loopback(parse_port(text)?))
            }
            None => Err(no_port()),
        }
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

const MAX_HOST_LENGTH: usize = 253;

fn on_loopback(port: u16) -> HostPort {
    SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into()
}

/// Allows a zone, as in `fe80::1%eth0`.
fn is_ipv6(host: &str) -> bool {
    let (address, zone) = host.split_once('%').unwrap_or((host, ""));
    address.parse::<Ipv6Addr>().is_ok() && zone.chars().all(is_name_character)
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '.' | '-' | '_')
}
