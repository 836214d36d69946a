//! Addresses as people write them: multiaddrs, `HOST:PORT`, and the routes to a project.

mod access_route;
mod host_port;
#[cfg(test)]
mod tests;

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

pub use self::access_route::AccessRoute;
pub use self::host_port::HostPort;
use crate::bare;
use crate::serde_text::serde_as_text;

/// A path such as `/dnsaddr/example.com/tcp/4000/service/api`, of one or more parts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Multiaddr(Vec<Part>);

/// One `/protocol/value` of a [`Multiaddr`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Part {
    /// A host, by its IPv4 address.
    Ip4(Ipv4Addr),
    /// A host, by its IPv6 address.
    Ip6(Ipv6Addr),
    /// A host, by name.
    DnsAddr(String),
    /// A TCP port of the host before it.
    Tcp(u16),
    /// A UDP port of the host before it.
    Udp(u16),
    /// The address of a service on a node.
    Service(String),
    /// The address of a worker on a node.
    Worker(String),
    /// A secure channel listener; the parts after it travel inside the channel.
    Secure(String),
    /// A node on this machine, by name.
    Node(String),
    /// A project, by name.
    Project(String),
    /// A space, by name.
    Space(String),
}

/// An address that cannot be read. It displays as the cause, in plain words.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct AddressError(String);

impl AddressError {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}

impl Multiaddr {
    /// Joins parts. There must be at least one, and no name may be empty or contain `/`.
    pub fn new(parts: impl IntoIterator<Item = Part>) -> Result<Self, AddressError> {
        let multiaddr = Self(parts.into_iter().collect());
        if multiaddr.0.is_empty() {
            return Err(AddressError("the address is empty".into()));
        }
        for part in &multiaddr.0 {
            if let Value::Name(name) = part.value()
                && (name.is_empty() || name.contains('/'))
            {
                let protocol = part.protocol();
                return Err(AddressError(format!(
                    "`/{protocol}/` needs a name, with no `/` in it"
                )));
            }
        }
        check_length(multiaddr.to_string().len())?;
        Ok(multiaddr)
    }

    /// The parts, in order.
    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    /// The binary form: each part's code, then its value.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for part in &self.0 {
            bare::put_length(&mut out, part.entry().code);
            match part.value() {
                Value::Ip4(address) => out.extend(address.octets()),
                Value::Ip6(address) => out.extend(address.octets()),
                Value::Port(port) => out.extend(port.to_be_bytes()),
                Value::Name(name) => {
                    bare::put_length(&mut out, name.len() as u64);
                    out.extend(name.bytes());
                }
            }
        }
        out
    }

    /// Reads the binary form.
    pub fn from_bytes(mut bytes: &[u8]) -> Result<Self, AddressError> {
        // `/ip6/::` is the part that grows most in binary: from 7 bytes to 17.
        check_length(bytes.len() / 3)?;
        let mut parts = Vec::new();
        while !bytes.is_empty() {
            let malformed = || {
                AddressError(format!(
                    "part {} of the binary address is malformed",
                    parts.len() + 1
                ))
            };
            parts.push(Part::take(&mut bytes).ok_or_else(malformed)?);
        }
        Self::new(parts)
    }
}

impl FromStr for Multiaddr {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        check_length(text.len())?;
        match text {
            "self" => return Self::new([Part::Secure("api".into())]),
            "" => return Self::new([]),
            _ if text.ends_with('/') => {
                return Err(AddressError("the address ends with `/`".into()));
            }
            _ => {}
        }
        let mut words = text.strip_prefix('/').unwrap_or(text).split('/');
        let mut parts = Vec::new();
        while let Some(protocol) = words.next() {
            parts.push(Part::parse(protocol, words.next().unwrap_or_default())?);
        }
        Self::new(parts)
    }
}

impl fmt::Display for Multiaddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| part.fmt(f))
    }
}

impl Part {
    /// The protocol's name, such as `dnsaddr`.
    pub(crate) fn protocol(&self) -> &'static str {
        self.entry().name
    }

    fn parse(protocol: &str, value: &str) -> Result<Self, AddressError> {
        let Some(entry) = PROTOCOLS.iter().find(|entry| entry.name == protocol) else {
            let known = PROTOCOLS.map(|entry| entry.name).join(", ");
            return Err(AddressError(format!(
                "{protocol:?} is not a protocol; use one of {known}"
            )));
        };
        let invalid = |_| AddressError(format!("{value:?} is not an {protocol} address"));
        match entry.shape {
            Shape::Ip4 => value.parse().map(Self::Ip4).map_err(invalid),
            Shape::Ip6 => value.parse().map(Self::Ip6).map_err(invalid),
            Shape::Port(part) => parse_port(value).map(part),
            Shape::Name(part) => Ok(part(value.into())),
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let code = bare::take_length(input).ok()?;
        Some(
            match PROTOCOLS.iter().find(|entry| entry.code == code)?.shape {
                Shape::Ip4 => Self::Ip4(take_array::<4>(input)?.into()),
                Shape::Ip6 => Self::Ip6(take_array::<16>(input)?.into()),
                Shape::Port(part) => part(u16::from_be_bytes(take_array(input)?)),
                Shape::Name(part) => {
                    let length = usize::try_from(bare::take_length(input).ok()?).ok()?;
                    part(str::from_utf8(input.split_off(..length)?).ok()?.into())
                }
            },
        )
    }

    fn entry(&self) -> Protocol {
        match self {
            Self::Ip4(_) => IP4,
            Self::Ip6(_) => IP6,
            Self::DnsAddr(_) => DNSADDR,
            Self::Tcp(_) => TCP,
            Self::Udp(_) => UDP,
            Self::Service(_) => SERVICE,
            Self::Worker(_) => WORKER,
            Self::Secure(_) => SECURE,
            Self::Node(_) => NODE,
            Self::Project(_) => PROJECT,
            Self::Space(_) => SPACE,
        }
    }

    fn value(&self) -> Value<'_> {
        match self {
            Self::Ip4(address) => Value::Ip4(*address),
            Self::Ip6(address) => Value::Ip6(*address),
            Self::Tcp(port) | Self::Udp(port) => Value::Port(*port),
            Self::DnsAddr(name)
            | Self::Service(name)
            | Self::Worker(name)
            | Self::Secure(name)
            | Self::Node(name)
            | Self::Project(name)
            | Self::Space(name) => Value::Name(name),
        }
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protocol = self.protocol();
        match self.value() {
            Value::Ip4(address) => write!(f, "/{protocol}/{address}"),
            Value::Ip6(address) => write!(f, "/{protocol}/{address}"),
            Value::Port(port) => write!(f, "/{protocol}/{port}"),
            Value::Name(name) => write!(f, "/{protocol}/{name}"),
        }
    }
}

serde_as_text!(Multiaddr, HostPort, AccessRoute);

const MAX_LENGTH: usize = 4096;

const PROTOCOLS: [Protocol; 11] = [
    IP4, IP6, DNSADDR, TCP, UDP, SERVICE, WORKER, SECURE, NODE, PROJECT, SPACE,
];
const IP4: Protocol = protocol("ip4", 4, Shape::Ip4);
const IP6: Protocol = protocol("ip6", 41, Shape::Ip6);
const DNSADDR: Protocol = protocol("dnsaddr", 56, Shape::Name(Part::DnsAddr));
const TCP: Protocol = protocol("tcp", 6, Shape::Port(Part::Tcp));
const UDP: Protocol = protocol("udp", 273, Shape::Port(Part::Udp));
const SERVICE: Protocol = protocol("service", 62526, Shape::Name(Part::Service));
const WORKER: Protocol = protocol("worker", 102526, Shape::Name(Part::Worker));
const SECURE: Protocol = protocol("secure", 99526, Shape::Name(Part::Secure));
const NODE: Protocol = protocol("node", 72526, Shape::Name(Part::Node));
const PROJECT: Protocol = protocol("project", 82526, Shape::Name(Part::Project));
const SPACE: Protocol = protocol("space", 92526, Shape::Name(Part::Space));

struct Protocol {
    name: &'static str,
    code: u64,
    shape: Shape,
}

const fn protocol(name: &'static str, code: u64, shape: Shape) -> Protocol {
    Protocol { name, code, shape }
}

/// What follows a protocol's name or code, and the part that it makes.
enum Shape {
    Ip4,
    Ip6,
    Port(fn(u16) -> Part),
    Name(fn(String) -> Part),
}

enum Value<'a> {
    Ip4(Ipv4Addr),
    Ip6(Ipv6Addr),
    Port(u16),
    Name(&'a str),
}

fn parse_port(text: &str) -> Result<u16, AddressError> {
    text.parse()
        .map_err(|_| AddressError(format!("{text:?} is not a port; use a number up to 65535")))
}

fn check_length(length: usize) -> Result<(), AddressError> {
    if length > MAX_LENGTH {
        return Err(AddressError(format!(
            "an address may be at most {MAX_LENGTH} bytes long"
        )));
    }
    Ok(())
}

fn take_array<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}
