//! The PROXY protocol, versions 1 and 2, by which a TCP load balancer names the real client.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use ipnet::IpNet;
use ppp::{HeaderResult, v1, v2};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

const HEADER_TIMEOUT: Duration = Duration::from_secs(5);
const V1_START: &[u8] = b"PROXY ";
const V1_LONGEST: usize = 107;
const V2_START: &[u8] = b"\r\n\r\n\0\r";
const V2_FIXED_PART: usize = 16;

/// The load balancers whose PROXY headers are believed: by default, none.
///
/// As text, addresses and networks with commas between, such as `10.0.0.0/24,::1`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LoadBalancers(Arc<[IpNet]>);

impl LoadBalancers {
    /// Takes the header off the stream, and gives the address of the client.
    ///
    /// A trusted address may also connect without a header, as other servers and health checks do.
    pub(crate) async fn client(
        &self,
        stream: &mut TcpStream,
        peer: SocketAddr,
    ) -> io::Result<SocketAddr> {
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        if !self.0.iter().any(|network| network.contains(&peer.ip())) {
            return Ok(peer);
        }
        // Boxed, so that a connection does not carry this state for all its life.
        let header = Box::pin(tokio::time::timeout(HEADER_TIMEOUT, read_header(stream))).await??;
        Ok(header
            .map(|header| source(&header))
            .transpose()?
            .flatten()
            .unwrap_or(peer))
    }
}

impl FromStr for LoadBalancers {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = |item: &str| {
            let parsed = item
                .parse()
                .or_else(|_| item.parse::<IpAddr>().map(IpNet::from));
            parsed
                .map_err(|_| format!("{item:?} is not an address or a network such as 10.0.0.0/24"))
        };
        text.split(',')
            .map(str::trim)
            .map(network)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl fmt::Display for LoadBalancers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self
                .0
                .iter()
                .map(IpNet::to_string)
                .collect::<Vec<_>>()
                .join(","),
        )
    }
}

/// Reads the header's bytes, and none of what follows.
async fn read_header(stream: &mut TcpStream) -> io::Result<Option<Vec<u8>>> {
    let mut start = [0; V1_START.len()];
    loop {
        let seen = stream.peek(&mut start).await?;
        if seen == 0
            || ![V1_START, V2_START]
                .iter()
                .any(|expected| expected.starts_with(&start[..seen]))
        {
            return Ok(None);
        }
        if seen == start.len() {
            break;
        }
        // A peek returns at once while any byte is there.
        tokio::time::sleep(Duration::from_millis(5)).await;
    }

    let mut header = Vec::new();
    if start == V1_START {
        while header.len() < V1_LONGEST && header.last() != Some(&b'\n') {
            header.push(stream.read_u8().await?);
        }
    } else {
        header.resize(V2_FIXED_PART, 0);
        stream.read_exact(&mut header).await?;
        let rest = u16::from_be_bytes([header[V2_FIXED_PART - 2], header[V2_FIXED_PART - 1]]);
        stream.take(rest.into()).read_to_end(&mut header).await?;
    }
    Ok(Some(header))
}

/// `None` for a connection of the load balancer's own.
fn source(header: &[u8]) -> io::Result<Option<SocketAddr>> {
    Ok(match HeaderResult::parse(header) {
        HeaderResult::V1(Ok(header)) => match header.addresses {
            v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
            v1::Addresses::Tcp6(ends) => {
                Some((ends.source_address.to_canonical(), ends.source_port).into())
            }
            v1::Addresses::Unknown => None,
        },
        HeaderResult::V2(Ok(header)) => match (header.command, header.addresses) {
            (v2::Command::Proxy, v2::Addresses::IPv4(ends)) => {
                Some((ends.source_address, ends.source_port).into())
            }
            (v2::Command::Proxy, v2::Addresses::IPv6(ends)) => {
                Some((ends.source_address.to_canonical(), ends.source_port).into())
            }
            _ => None,
        },
        _ => return Err(io::Error::other("the PROXY header is malformed")),
    })
}
