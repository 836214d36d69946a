//! The route to a controller, an authority or a project node.

use std::fmt;
use std::str::FromStr;

use super::{AddressError, HostPort, Multiaddr, Part};

/// A host, a TCP port and one or more hops, of which the last is a secure channel listener:
/// `/dnsaddr/example.com/tcp/4000/service/PROJECT/service/api`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AccessRoute {
    written: Multiaddr,
    address: HostPort,
    hops: Vec<String>,
}

impl AccessRoute {
    /// A route through `hops`, whose names may not contain `/`, `,` or white space.
    ///
    /// The host is always written as `/dnsaddr/`, the one form in which the stock client reaches
    /// every kind of host. There an IPv6 address has brackets.
    pub fn new(
        address: HostPort,
        hops: impl IntoIterator<Item = impl Into<String>>,
    ) -> Result<Self, AddressError> {
        let host = match address.host() {
            host if host.contains(':') => format!("[{host}]"),
            host => host.to_owned(),
        };
        let endpoint = [Part::DnsAddr(host), Part::Tcp(address.port())];
        let hops = hops.into_iter().map(|hop| Part::Service(hop.into()));
        Multiaddr::new(endpoint.into_iter().chain(hops))?.try_into()
    }

    /// Where to connect.
    pub fn address(&self) -> &HostPort {
        &self.address
    }

    /// The onward route of the first handshake message. It is never empty.
    pub fn hops(&self) -> &[String] {
        &self.hops
    }
}

impl TryFrom<Multiaddr> for AccessRoute {
    type Error = AddressError;

    fn try_from(written: Multiaddr) -> Result<Self, AddressError> {
        let misshapen =
            || AddressError("a route is written /dnsaddr/HOST/tcp/PORT/service/NAME".into());
        let [
            host,
            Part::Tcp(port),
            before @ ..,
            Part::Service(listener) | Part::Secure(listener),
        ] = written.parts()
        else {
            return Err(misshapen());
        };
        let address = match host {
            Part::DnsAddr(name) if name.starts_with('[') => format!("{name}:{port}").parse(),
            Part::DnsAddr(name) => HostPort::new(name, *port),
            Part::Ip4(address) => HostPort::new(address.to_string(), *port),
            Part::Ip6(address) => HostPort::new(address.to_string(), *port),
            _ => Err(misshapen()),
        }?;
        let before = before.iter().map(|part| match part {
            Part::Service(name) => checked_hop(name),
            _ => Err(misshapen()),
        });
        let hops = before
            .chain([checked_hop(listener)])
            .collect::<Result<_, _>>()?;
        Ok(Self {
            written,
            address,
            hops,
        })
    }
}

impl FromStr for AccessRoute {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        text.parse::<Multiaddr>()?.try_into()
    }
}

impl fmt::Display for AccessRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.written.fmt(f)
    }
}

/// Routes go into tickets, which have no escaping.
fn checked_hop(name: &str) -> Result<String, AddressError> {
    match name
        .chars()
        .find(|&c| c == ',' || c.is_whitespace() || c.is_control())
    {
        Some(stray) => Err(AddressError(format!(
            "the hop {name:?} may not contain {stray:?}"
        ))),
        None => Ok(name.into()),
    }
}
