//! Servers and clients for the two ends of a portal.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

/// A TCP server that sends back what it gets.
pub(crate) struct Echo {
    pub(crate) port: String,
    connections: Arc<AtomicUsize>,
}

impl Echo {
    pub(crate) async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port().to_string();
        let connections = Arc::new(AtomicUsize::new(0));
        let counter = connections.clone();
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                counter.fetch_add(1, Ordering::SeqCst);
                tokio::spawn(async move {
                    let (reader, mut writer) = stream.split();
                    tokio::io::copy_buf(
                        &mut tokio::io::BufReader::with_capacity(1 << 16, reader),
                        &mut writer,
                    )
                    .await
                });
            }
        });
        Self { port, connections }
    }

    pub(crate) fn connections(&self) -> usize {
        self.connections.load(Ordering::SeqCst)
    }
}

/// A port that nothing listens on, for a program that cannot be given port 0.
///
/// It lies below the range of outgoing connections, and no other test of this process gets it.
pub(crate) fn free_port() -> String {
    static TAKEN: AtomicUsize = AtomicUsize::new(0);
    let first = std::process::id() as usize * 211;
    let ports = std::iter::repeat_with(|| {
        10_000 + ((first + TAKEN.fetch_add(1, Ordering::SeqCst)) % 10_000) as u16
    });
    ports
        .take(10_000)
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
        .to_string()
}

pub(crate) async fn connect(port: &str) -> std::io::Result<TcpStream> {
    TcpStream::connect(format!("127.0.0.1:{port}")).await
}

/// Sends `data` while it reads as many bytes back.
pub(crate) async fn round_trip(stream: &mut TcpStream, data: &[u8]) -> std::io::Result<Vec<u8>> {
    let (mut reader, mut writer) = stream.split();
    let mut answer = vec![0; data.len()];
    tokio::try_join!(writer.write_all(data), reader.read_exact(&mut answer))?;
    Ok(answer)
}

/// A new connection to `port`, if it echoes within a few seconds.
pub(crate) async fn echoing(port: &str) -> Option<TcpStream> {
    let mut stream = connect(port).await.ok()?;
    let answer = timeout(Duration::from_secs(3), round_trip(&mut stream, b"hello"))
        .await
        .ok()?
        .ok()?;
    assert_eq!(answer, b"hello");
    Some(stream)
}

/// Waits until the portal at `port` leads to an [`Echo`], and returns a connection through it.
pub(crate) async fn until_echoing(port: &str) -> TcpStream {
    let trying = async {
        loop {
            match echoing(port).await {
                Some(stream) => return stream,
                None => sleep(Duration::from_millis(50)).await,
            }
        }
    };
    timeout(Duration::from_secs(120), trying)
        .await
        .expect("the portal opens within two minutes")
}

/// Random bytes that repeat only at a length which no buffer has.
#[allow(dead_code, reason = "only some test programs move this much")]
pub(crate) fn fifty_megabytes() -> Vec<u8> {
    let mut block = vec![0; 1_000_003];
    rand::fill(&mut block[..]);
    let mut data = block.repeat(50);
    data.truncate(50_000_000);
    data
}
