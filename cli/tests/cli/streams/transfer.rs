//! Both sockets of a connection through a portal, and bulk transfers that check every byte.

use std::io::{self, ErrorKind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, timeout};

use crate::process::{until, within_a_minute};
use crate::traffic::{connect, free_port};

/// Far more than the window of a stream on the shared path.
const BULK: usize = 3_000_000;
const PIECE: usize = 1 << 16;
/// No buffer has this length, so a piece that is lost or repeated shifts the pattern.
const PERIOD: usize = 1_000_003;

/// An outlet's target, which hands its sockets to the test.
pub(crate) struct Target {
    pub(crate) port: String,
    listener: TcpListener,
}

pub(crate) struct Connection {
    pub(crate) client: TcpStream,
    pub(crate) target: TcpStream,
}

/// Bytes that flow as fast as they can until the test ends them.
pub(crate) struct Transfer {
    up: Arc<Direction>,
    down: Arc<Direction>,
    pub(crate) client: Side,
    pub(crate) target: Side,
}

#[derive(Default)]
struct Direction {
    sent: AtomicUsize,
    received: AtomicUsize,
    is_stopped: AtomicBool,
    has_ended: AtomicBool,
}

/// One socket of a transfer. It holds how the reading and the writing ended, once both have.
#[derive(Clone)]
pub(crate) struct Side {
    name: &'static str,
    ending: Arc<OnceLock<[Result<(), ErrorKind>; 2]>>,
}

impl Target {
    pub(crate) async fn start() -> Self {
        let port = free_port();
        let listener = TcpListener::bind(format!("127.0.0.1:{port}")).await;
        Self {
            port,
            listener: listener.unwrap(),
        }
    }

    /// A new connection through the inlet at `port`, which must work at the first try.
    pub(crate) async fn open(&self, port: &str) -> Connection {
        let opening = within_a_minute("a new connection opens", self.try_open(port));
        opening.await.expect("a new connection opens")
    }

    /// A new connection through an inlet that may not be ready yet.
    pub(crate) async fn until_open(&self, port: &str) -> Connection {
        let mut opened = None;
        until("the portal opens", async || {
            let outcome = timeout(Duration::from_secs(5), self.try_open(port)).await;
            opened = outcome.ok().and_then(Result::ok);
            opened.is_some()
        })
        .await;
        opened.unwrap()
    }

    async fn try_open(&self, port: &str) -> io::Result<Connection> {
        // The tag tells this connection from those of earlier tries.
        let (mut client, tag) = (connect(port).await?, rand::random());
        client.write_u64(tag).await?;
        let accepting = async {
            loop {
                let (mut target, _) = self.listener.accept().await?;
                if target.read_u64().await.is_ok_and(|read| read == tag) {
                    return target.write_u64(tag).await.map(|()| target);
                }
            }
        };
        let (target, answer) = tokio::try_join!(accepting, client.read_u64())?;
        assert_eq!(answer, tag);
        Ok(Connection { client, target })
    }
}

impl Connection {
    /// Passes a few bytes each way.
    pub(crate) async fn goes_on(&mut self) {
        let (request, answer) = rand::random();
        let exchange = async {
            self.client.write_u64(request).await?;
            assert_eq!(self.target.read_u64().await?, request);
            self.target.write_u64(answer).await?;
            assert_eq!(self.client.read_u64().await?, answer);
            io::Result::Ok(())
        };
        let outcome = within_a_minute("an open connection answers", exchange).await;
        outcome.expect("an open connection goes on");
    }

    /// Keeps using this connection and opening others, for as long as a fault needs to show.
    pub(crate) async fn works_for(&mut self, time: Duration, target: &Target, port: &str) {
        let start = Instant::now();
        until("requests are answered", async || {
            let asked = Instant::now();
            self.goes_on().await;
            target.open(port).await.goes_on().await;
            // It takes milliseconds, so this limit leaves room for a busy machine.
            let took = asked.elapsed();
            assert!(took < time, "a request was held up for {took:?}");
            start.elapsed() > time
        })
        .await;
    }
}

/// All that arrives at a socket, and whether a clean end or an error follows.
pub(crate) async fn read_rest(socket: &mut TcpStream) -> (Vec<u8>, Result<(), ErrorKind>) {
    let mut rest = Vec::new();
    let ending = within_a_minute("the connection ends", socket.read_to_end(&mut rest)).await;
    (rest, ending.map(drop).map_err(|error| error.kind()))
}

/// Nothing is written first, since bytes that lie unread turn even a clean close into a reset.
pub(crate) async fn assert_reset(name: &str, socket: &mut TcpStream) {
    let what = format!("the idle {name} is reset");
    let read = within_a_minute(&what, socket.read(&mut [0])).await;
    let read = read.map_err(|error| error.kind());
    assert_eq!(read, Err(ErrorKind::ConnectionReset), "{what}");
}

/// At most [`PIECE`] bytes of what a transfer has at `offset`.
pub(crate) fn pattern(offset: usize, length: usize) -> &'static [u8] {
    static BYTES: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut bytes = vec![0; PERIOD];
        rand::fill(&mut bytes[..]);
        bytes.extend_from_within(..PIECE);
        bytes
    });
    &BYTES[offset % PERIOD..][..length]
}

impl Transfer {
    pub(crate) fn both_ways(connection: Connection) -> Self {
        Self::start(connection, true)
    }

    /// The client sends nothing. It closes last, because a stock node knows no half close.
    pub(crate) fn download(connection: Connection) -> Self {
        Self::start(connection, false)
    }

    /// A transfer to a target that sends back what it gets, so that one socket is both sides.
    #[allow(dead_code, reason = "only some test programs have such a target")]
    pub(crate) fn echoed(client: TcpStream) -> Self {
        let direction = Arc::<Direction>::default();
        let side = Side::start("client", client, &direction, &direction, true);
        Self {
            up: direction.clone(),
            down: direction,
            client: side.clone(),
            target: side,
        }
    }

    fn start(connection: Connection, uploads: bool) -> Self {
        let (up, down) = (Arc::default(), Arc::default());
        Self {
            client: Side::start("client", connection.client, &up, &down, uploads),
            target: Side::start("target", connection.target, &down, &up, true),
            up,
            down,
        }
    }

    /// Waits until a few megabytes have arrived in each direction that is in use.
    pub(crate) async fn reaches_bulk(&self) {
        self.until_received("a few megabytes arrive", |_| BULK)
            .await;
    }

    /// Waits for bytes that are not yet sent, since earlier ones may come out of a buffer.
    pub(crate) async fn goes_on(&self) {
        self.until_received("the transfer goes on", |sent| sent + 1)
            .await;
    }

    async fn until_received(&self, what: &str, goal: impl Fn(usize) -> usize) {
        until(what, async || self.down.sent.load(SeqCst) > 0).await;
        let goals = [&self.up, &self.down].map(|direction| match direction.sent.load(SeqCst) {
            0 => (direction, 0),
            sent => (direction, goal(sent)),
        });
        until(what, async || {
            for Side { name, ending } in [&self.client, &self.target] {
                assert_eq!(ending.get(), None, "{what}, but the {name} has ended");
            }
            goals
                .iter()
                .all(|(direction, goal)| direction.received.load(SeqCst) >= *goal)
        })
        .await;
    }

    /// Closes the client's direction, and sees that the other one still carries new bytes.
    #[allow(dead_code, reason = "only some test programs close one direction")]
    pub(crate) async fn half_close(&self) {
        self.up.is_stopped.store(true, SeqCst);
        until("the upload's end arrives", async || {
            self.up.has_ended.load(SeqCst)
        })
        .await;
        let sent = self.down.sent.load(SeqCst);
        until("the download goes on after a half close", async || {
            assert_eq!(self.client.ending.get(), None, "the client has ended");
            self.down.received.load(SeqCst) > sent
        })
        .await;
    }

    /// Stops sending, and expects every byte and then a clean end. Returns the bytes up and down.
    pub(crate) async fn arrives_whole(self) -> [u64; 2] {
        self.up.is_stopped.store(true, SeqCst);
        self.down.is_stopped.store(true, SeqCst);
        for side in [&self.client, &self.target] {
            assert_eq!(side.ending().await, [Ok(()); 2], "at the {}", side.name);
        }
        [self.up, self.down].map(|direction| {
            let received = direction.received.load(SeqCst);
            assert_eq!(received, direction.sent.load(SeqCst), "a short clean end");
            received as u64
        })
    }
}

impl Side {
    fn start(
        name: &'static str,
        mut socket: TcpStream,
        outgoing: &Arc<Direction>,
        incoming: &Arc<Direction>,
        sends: bool,
    ) -> Self {
        let ending = Arc::<OnceLock<_>>::default();
        let (outgoing, incoming, ended) = (outgoing.clone(), incoming.clone(), ending.clone());
        tokio::spawn(async move {
            let (reader, mut writer) = socket.split();
            let reading = async {
                let read = incoming.receive(reader).await;
                // Otherwise the writing could go on for ever, and the test would not learn the cause.
                outgoing.is_stopped.fetch_or(read.is_err(), SeqCst);
                read
            };
            let (read, written) = if sends {
                tokio::join!(reading, outgoing.send(writer))
            } else {
                (reading.await, writer.shutdown().await)
            };
            let _ = ended.set([read, written].map(|end| end.map_err(|error| error.kind())));
        });
        Self { name, ending }
    }

    async fn ending(&self) -> [Result<(), ErrorKind>; 2] {
        let what = format!("the transfer ends at the {}", self.name);
        until(&what, async || self.ending.get().is_some()).await;
        *self.ending.get().unwrap()
    }

    /// The kernel reports a reset once, to the read or the write that comes first.
    pub(crate) async fn assert_reset(&self) {
        let ending = self.ending().await;
        assert!(
            ending.contains(&Err(ErrorKind::ConnectionReset))
                && !ending.contains(&Err(ErrorKind::InvalidData)),
            "the busy {} is not reset: {ending:?}",
            self.name
        );
    }
}

impl Direction {
    async fn send(&self, mut writer: WriteHalf<'_>) -> io::Result<()> {
        while !self.is_stopped.load(SeqCst) {
            let written = writer.write(pattern(self.sent.load(SeqCst), PIECE)).await?;
            self.sent.fetch_add(written, SeqCst);
        }
        writer.shutdown().await
    }

    async fn receive(&self, mut reader: ReadHalf<'_>) -> io::Result<()> {
        let mut buffer = vec![0; PIECE];
        loop {
            let length = reader.read(&mut buffer).await?;
            if length == 0 {
                self.has_ended.store(true, SeqCst);
                return Ok(());
            }
            if buffer[..length] != *pattern(self.received.load(SeqCst), length) {
                return Err(ErrorKind::InvalidData.into());
            }
            self.received.fetch_add(length, SeqCst);
        }
    }
}
