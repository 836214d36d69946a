//! Asking the system how much of what a socket has taken is not yet at its peer.
//!
//! A full socket takes more only when a third of its buffer is free, which on a slow link takes
//! minutes. Acknowledgements show the progress in between.

use std::net::SocketAddr;

use tokio::net::TcpStream;

/// The two addresses by which the system knows a socket. They let a link that runs over TLS or a
/// WebSocket see whether its peer is slow or has stopped reading.
#[derive(Clone, Copy, Debug)]
pub struct Ends {
    pub(crate) local: SocketAddr,
    pub(crate) remote: SocketAddr,
}

impl Ends {
    /// `None` if the connection is already dead.
    pub fn of(socket: &TcpStream) -> Option<Self> {
        Some(Self {
            local: socket.local_addr().ok()?,
            remote: socket.peer_addr().ok()?,
        })
    }
}

/// The bytes that the peer has not acknowledged, by `sock_diag(7)`. The simpler `ioctl` needs `unsafe`.
#[cfg(target_os = "linux")]
pub(crate) fn unacknowledged(local: SocketAddr, remote: SocketAddr) -> Option<u32> {
    use std::io::Read;
    use std::net::IpAddr;

    use socket2::{Domain, Socket, Type};

    const AF_NETLINK: i32 = 16;
    const NETLINK_SOCK_DIAG: i32 = 4;
    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const NLM_F_REQUEST: u16 = 1;
    const IPPROTO_TCP: u8 = 6;
    const REQUEST_BYTES: u32 = 72;
    /// Where `idiag_wqueue` lies in the answer.
    const QUEUE_OFFSET: usize = 76;

    let octets = |address: SocketAddr| match address.ip() {
        IpAddr::V4(ip) => (u128::from(ip.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(ip) => ip.octets(),
    };
    let family = i32::from(Domain::for_address(local)) as u8;
    // `nlmsghdr`, and then `inet_diag_req_v2` for any state, any interface and no cookie.
    let request = [
        &REQUEST_BYTES.to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        &[family, IPPROTO_TCP, 0, 0],
        &[0xff; 4],
        &local.port().to_be_bytes(),
        &remote.port().to_be_bytes(),
        &octets(local),
        &octets(remote),
        &[0; 4],
        &[0xff; 8],
    ];
    let kind = Type::DGRAM.nonblocking();
    let mut kernel = Socket::new(AF_NETLINK.into(), kind, Some(NETLINK_SOCK_DIAG.into())).ok()?;
    // The kernel answers within the call.
    kernel.send(&request.concat()).ok()?;
    let mut answer = [0; 256];
    let length = kernel.read(&mut answer).ok()?;
    let queue = answer[..length].get(QUEUE_OFFSET..)?.first_chunk()?;
    (answer[4..6] == SOCK_DIAG_BY_FAMILY.to_ne_bytes()).then(|| u32::from_ne_bytes(*queue))
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn unacknowledged(_: SocketAddr, _: SocketAddr) -> Option<u32> {
    None
}
