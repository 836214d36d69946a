//! The service that tells a node the address from which its datagrams come.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use minicbor::{Decode, Encode};
use tokio::time::{Instant, timeout};

use super::Socket;
use super::datagram::{self, Datagram, MAX_DATAGRAM};
use crate::multiaddr::HostPort;
use crate::routing::{Address, Message, Port};
use crate::task::Task;
use crate::{Error, cbor};

const ADDRESS: &str = "rendezvous";
/// Answers in one second, to one IPv4 /24 or IPv6 /56, and to all together.
pub(super) const PER_NETWORK: u16 = 20;
pub(super) const IN_ALL: u16 = 2000;
/// Networks that share a counter share a limit. So no number of sources takes more memory.
const COUNTERS: usize = 4096;
/// An answer has at most this many times the bytes of its request.
const MAX_GAIN: usize = 2;
const TRIES: usize = 5;
const TRY_TIMEOUT: Duration = Duration::from_secs(1);

/// A running rendezvous service. It keeps nothing about its callers. Dropping it closes its port.
///
/// A forged source gets at most 20 answers a second, each at most twice the size of its request.
#[derive(Debug)]
pub struct Rendezvous {
    local_address: SocketAddr,
    _running: Task,
}

#[derive(Debug, PartialEq, Encode, Decode)]
pub(super) enum Request {
    #[n(0)]
    Ping,
    #[n(1)]
    WhoAmI,
}

#[derive(Debug, PartialEq, Encode, Decode)]
pub(super) enum Reply {
    #[n(0)]
    Pong,
    #[n(1)]
    YouAre(#[n(0)] String),
}

impl Rendezvous {
    /// Serves on `address`. Port 0 picks a free one.
    pub async fn bind(address: &HostPort) -> Result<Self, Error> {
        let (socket, local_address) = super::bind(address).await?;
        let _running = Task::spawn(async move {
            let (mut buffer, mut number) = ([0; MAX_DATAGRAM], rand::random::<u16>());
            let mut allowance = Allowance::new(Instant::now());
            loop {
                if let Ok((length, source)) = socket.recv_from(&mut buffer).await
                    && let seen = super::canonical(source)
                    && let Some(reply) = answer(&buffer[..length], seen, number)
                    && allowance.take(seen.ip(), Instant::now())
                {
                    number = number.wrapping_add(1);
                    let _ = socket.send_to(&reply, source).await;
                }
            }
        });
        Ok(Self {
            local_address,
            _running,
        })
    }

    /// The bound address.
    pub fn local_address(&self) -> SocketAddr {
        self.local_address
    }
}

impl Socket {
    /// Asks the rendezvous service at `rendezvous` how this socket looks from outside.
    pub async fn public_address(&self, rendezvous: SocketAddr) -> Result<SocketAddr, Error> {
        let link = self.connect(rendezvous);
        let mut port = Port::open(&link);
        for _ in 0..TRIES {
            port.send([ADDRESS], cbor::to_vec(&Request::WhoAmI)).await?;
            if let Ok(reply) = timeout(TRY_TIMEOUT, port.receive()).await {
                let address = match minicbor::decode(&reply?.payload) {
                    Ok(Reply::YouAre(address)) => address.parse().ok(),
                    _ => None,
                };
                return address.ok_or(Error::Malformed("rendezvous answer"));
            }
        }
        Err(Error::Timeout("the question to the rendezvous service"))
    }
}

pub(super) fn answer(request: &[u8], source: SocketAddr, number: u16) -> Option<Vec<u8>> {
    let whole = Datagram::decode(request).filter(|datagram| datagram.total == 1)?;
    let message = Message::decode(whole.part.into()).ok()?;
    let own = Address::from(ADDRESS);
    // A pong reads as a ping, so two such services could be made to answer each other for ever.
    if !message.onward.iter().eq([&own]) || *message.return_route.first()? == own {
        return None;
    }
    let reply = match minicbor::decode(&message.payload).ok()? {
        Request::Ping => Reply::Pong,
        Request::WhoAmI => Reply::YouAre(source.to_string()),
    };
    let body = Message::new(message.return_route, [own], cbor::to_vec(&reply)).encode();
    let mut datagrams = datagram::split(number, &body);
    let only = datagrams.next().filter(|_| datagrams.next().is_none())?;
    (only.len() <= MAX_GAIN * request.len()).then_some(only)
}

/// Counts the answers of the present second.
pub(super) struct Allowance {
    since: Instant,
    in_all: u16,
    by_network: Vec<u16>,
    hasher: RandomState,
}

impl Allowance {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            since: now,
            in_all: 0,
            by_network: vec![0; COUNTERS],
            hasher: RandomState::new(),
        }
    }

    pub(super) fn take(&mut self, source: IpAddr, now: Instant) -> bool {
        if now - self.since >= Duration::from_secs(1) {
            *self = Self::new(now);
        }
        let hash = match source {
            IpAddr::V4(address) => self.hasher.hash_one(&address.octets()[..3]),
            IpAddr::V6(address) => self.hasher.hash_one(&address.octets()[..7]),
        };
        let count = &mut self.by_network[hash as usize % COUNTERS];
        let is_allowed = *count < PER_NETWORK && self.in_all < IN_ALL;
        *count += u16::from(is_allowed);
        self.in_all += u16::from(is_allowed);
        is_allowed
    }
}
