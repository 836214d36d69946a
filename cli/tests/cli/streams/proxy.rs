//! A TCP proxy to put between a node and its server, with the faults of a real network.
//!
//! Its own kernel still accepts connections and acknowledges bytes while it is silent, so a node
//! can tell only by the lack of answers.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::traffic::connect;

pub(crate) struct Proxy {
    pub(crate) port: String,
    shared: Arc<Shared>,
}

struct Shared {
    server_port: String,
    reads_frames: bool,
    state: watch::Sender<State>,
    /// When each direction is free again. All connections share the rate, as they do on a link.
    free_at: [Mutex<Instant>; 2],
}

#[derive(Default)]
struct State {
    is_silent: bool,
    accepted: usize,
    /// So many of the first connections pass nothing any more.
    forgotten: usize,
    bytes_per_second: Option<u32>,
    drops_frame_of: Option<usize>,
}

impl Proxy {
    pub(crate) async fn start(server_port: &str) -> Self {
        Self::listen(server_port, false).await
    }

    /// A proxy that can drop a frame. It suits only Ockam's TCP transport.
    pub(crate) async fn reading_frames(server_port: &str) -> Self {
        Self::listen(server_port, true).await
    }

    async fn listen(server_port: &str, reads_frames: bool) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port().to_string();
        let shared = Arc::new(Shared {
            server_port: server_port.into(),
            reads_frames,
            state: watch::Sender::default(),
            free_at: [(); 2].map(|()| Mutex::new(Instant::now())),
        });
        let serving = shared.clone();
        tokio::spawn(async move {
            while let Ok((node, _)) = listener.accept().await {
                let number = serving.state.borrow().accepted;
                serving.state.send_modify(|state| state.accepted += 1);
                tokio::spawn(serving.clone().serve(number, node));
            }
        });
        Self { port, shared }
    }

    /// The same ticket, for a node that is to come through this proxy over TCP.
    pub(crate) fn reroute(&self, ticket: &str) -> String {
        let direct = format!("/tcp/{}/", self.shared.server_port);
        assert!(ticket.contains(&direct), "the ticket names another port");
        ticket.replace(&direct, &format!("/tcp/{}/", self.port))
    }

    pub(crate) fn connections(&self) -> usize {
        self.shared.state.borrow().accepted
    }

    /// Holds back every byte and every close, of open connections and of new ones.
    pub(crate) fn go_silent(&self) {
        self.change(|state| state.is_silent = true);
    }

    pub(crate) fn come_back(&self) {
        self.change(|state| state.is_silent = false);
    }

    /// Silences the open connections for good while new ones work, as a change of address does.
    pub(crate) fn forget_connections(&self) {
        self.change(|state| state.forgotten = state.accepted);
    }

    pub(crate) fn limit_rate(&self, bytes_per_second: Option<u32>) {
        self.change(|state| state.bytes_per_second = bytes_per_second);
    }

    /// Drops the next frame, in either direction, that has at least `length` bytes.
    pub(crate) fn drop_frame(&self, length: usize) {
        assert!(self.shared.reads_frames);
        self.change(|state| state.drops_frame_of = Some(length));
    }

    pub(crate) fn has_dropped_frame(&self) -> bool {
        self.shared.state.borrow().drops_frame_of.is_none()
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        self.shared.state.send_modify(change);
    }
}

impl Shared {
    async fn serve(self: Arc<Self>, number: usize, mut node: TcpStream) {
        if self.join(number, &mut node).await.is_err() {
            let _ = node.set_zero_linger();
        }
    }

    async fn join(&self, number: usize, node: &mut TcpStream) -> io::Result<()> {
        self.until_passing(number).await;
        let mut server = connect(&self.server_port).await?;
        node.set_nodelay(true)?;
        server.set_nodelay(true)?;
        let ((from_node, to_node), (from_server, to_server)) = (node.split(), server.split());
        let outcome = tokio::try_join!(
            self.pass(number, from_node, to_server, &self.free_at[0]),
            self.pass(number, from_server, to_node, &self.free_at[1]),
        );
        // A silent network does not deliver a reset either.
        self.until_passing(number).await;
        if outcome.is_err() {
            server.set_zero_linger()?;
        }
        outcome.map(drop)
    }

    async fn pass(
        &self,
        number: usize,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
        free_at: &Mutex<Instant>,
    ) -> io::Result<()> {
        let mut piece = Vec::with_capacity(1 << 16);
        let mut is_first = true;
        loop {
            piece.clear();
            let rate = self.state.borrow().bytes_per_second;
            match (self.reads_frames, rate) {
                // The version byte comes before the frames.
                (true, _) if is_first => read_exactly(&mut from, 1, &mut piece).await?,
                (true, _) => read_frame(&mut from, &mut piece).await?,
                // Small pieces let the connections take turns.
                (false, Some(_)) => drop((&mut from).take(2048).read_buf(&mut piece).await?),
                (false, None) => drop(from.read_buf(&mut piece).await?),
            }
            is_first = false;
            if let Some(rate) = rate {
                let takes = Duration::from_secs(piece.len() as u64) / rate;
                sleep_until(reserve(free_at, takes)).await;
            }
            self.until_passing(number).await;
            if piece.is_empty() {
                return to.shutdown().await;
            }
            if !self.drops(&piece) {
                to.write_all(&piece).await?;
            }
        }
    }

    async fn until_passing(&self, number: usize) {
        let passes = |state: &State| !state.is_silent && number >= state.forgotten;
        self.state.subscribe().wait_for(passes).await.unwrap();
    }

    fn drops(&self, frame: &[u8]) -> bool {
        self.state.send_if_modified(|state| {
            let due = state.drops_frame_of.take_if(|least| frame.len() >= *least);
            due.is_some()
        })
    }
}

/// Returns when a piece that needs the link for `takes` has passed it.
fn reserve(free_at: &Mutex<Instant>, takes: Duration) -> Instant {
    let mut free_at = free_at.lock().unwrap();
    *free_at = Instant::now().max(*free_at) + takes;
    *free_at
}

async fn read_frame(from: &mut ReadHalf<'_>, frame: &mut Vec<u8>) -> io::Result<()> {
    read_exactly(from, 4, frame).await?;
    match <[u8; 4]>::try_from(&frame[..]) {
        Ok(length) => read_exactly(from, u32::from_be_bytes(length), frame).await,
        Err(_) => Ok(()),
    }
}

/// It reads less only when the connection ends.
async fn read_exactly(from: &mut ReadHalf<'_>, count: u32, to: &mut Vec<u8>) -> io::Result<()> {
    from.take(count.into()).read_to_end(to).await.map(drop)
}
