//! Loads for a [`Path`]. Each starts its own target, and stops by itself.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::Command;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::paths::Path;
use crate::process::{Process, loopback, output, until};
use crate::table::median;

const SMALL: usize = 64;
const BULK: usize = 128 << 10;
const CONNECTING_CLIENTS: usize = 16;
/// Each closed connection holds a local port for a minute.
const MOST_CONNECTIONS: usize = 4000;
/// The first byte of a connection to [`Target`] chooses its service.
const ECHO: u8 = 1;
const DISCARD: u8 = 2;

pub(crate) struct Probe<'a> {
    pub(crate) path: &'a Path,
    pub(crate) target: u16,
    pub(crate) span: Duration,
}

#[derive(Clone, Copy)]
pub(crate) struct Transfer {
    pub(crate) gigabits: f64,
    pub(crate) cpu_per_gigabyte: f64,
}

impl Probe<'_> {
    pub(crate) async fn until_open(&self) -> Result<()> {
        let _target = Target::start(self.target).await?;
        until(async || timeout(Duration::from_secs(2), self.greet()).await?)
            .await
            .with_context(|| format!("nothing passes through: {}", self.path.name))?;
        Ok(())
    }

    /// iperf3.
    pub(crate) async fn transfer(&self, streams: usize) -> Result<Transfer> {
        let listen = format!("--server --bind 127.0.0.1 --port {}", self.target);
        let mut server = Process::listening(&mut command("iperf3", &listen), self.target).await?;
        let (port, seconds) = (self.path.port, self.span.as_secs());
        let send = format!("--client 127.0.0.1 --port {port} --time {seconds} -P {streams} --json");
        let before = self.path.middle_cpu()?;
        let report: Value = serde_json::from_str(&output(&mut command("iperf3", &send)).await?)?;
        let cpu = self.path.middle_cpu()? - before;
        server.kill().await?;
        let received = |name: &str| {
            let value = report["end"]["sum_received"][name].as_f64();
            value.with_context(|| format!("iperf3: {}", report["error"]))
        };
        Ok(Transfer {
            gigabits: received("bits_per_second")? / 1e9,
            cpu_per_gigabyte: cpu / (received("bytes")? / 1e9),
        })
    }

    /// The median round trip in µs, by sockperf.
    pub(crate) async fn round_trip(&self) -> Result<f64> {
        let listen = format!(
            "server --uc-reuseaddr --tcp -i 127.0.0.1 -p {}",
            self.target
        );
        let mut server = Process::listening(&mut command("sockperf", &listen), self.target).await?;
        let (port, seconds) = (self.path.port, self.span.as_secs());
        let ping =
            format!("ping-pong --tcp -i 127.0.0.1 -p {port} -m {SMALL} -t {seconds} --full-rtt");
        let report = output(&mut command("sockperf", &ping)).await?;
        server.kill().await?;
        let middle = report
            .lines()
            .find_map(|line| line.split_once("percentile 50.000 ="));
        Ok(middle.context("sockperf has no median")?.1.trim().parse()?)
    }

    /// The median round trip in µs, while another connection sends as fast as it can.
    pub(crate) async fn round_trip_beside_bulk(&self) -> Result<f64> {
        let _target = Target::start(self.target).await?;
        let (mut small, mut bulk) = (self.greet().await?, self.connect().await?);
        let mut sending = JoinSet::<std::io::Result<()>>::new();
        sending.spawn(async move {
            let block = vec![DISCARD; BULK];
            loop {
                bulk.write_all(&block).await?;
            }
        });
        let (end, mut times) = (Instant::now() + self.span, Vec::new());
        while Instant::now() < end {
            sleep(Duration::from_millis(2)).await;
            let start = Instant::now();
            exchange(&mut small).await?;
            times.push(start.elapsed().as_secs_f64() * 1e6);
        }
        ensure!(sending.try_join_next().is_none(), "the transfer broke");
        Ok(median(times))
    }

    /// How many connections a second are opened, answered and closed.
    pub(crate) async fn new_connections(&self) -> Result<f64> {
        let _target = Target::start(self.target).await?;
        let start = Instant::now();
        let client = async || {
            let mut count = 0;
            while start.elapsed() < self.span && count < MOST_CONNECTIONS / CONNECTING_CLIENTS {
                self.greet().await?;
                count += 1;
            }
            anyhow::Ok(count)
        };
        let counts = try_join_all((0..CONNECTING_CLIENTS).map(|_| client())).await?;
        Ok(counts.iter().sum::<usize>() as f64 / start.elapsed().as_secs_f64())
    }

    async fn connect(&self) -> Result<TcpStream> {
        let stream = TcpStream::connect(loopback(self.path.port)).await?;
        stream.set_nodelay(true)?;
        Ok(stream)
    }

    async fn greet(&self) -> Result<TcpStream> {
        let mut stream = self.connect().await?;
        exchange(&mut stream).await?;
        Ok(stream)
    }
}

async fn exchange(stream: &mut TcpStream) -> Result<()> {
    stream.write_all(&[ECHO; SMALL]).await?;
    timeout(Duration::from_secs(20), stream.read_exact(&mut [0; SMALL])).await??;
    Ok(())
}

fn command(program: &str, arguments: &str) -> Command {
    let mut command = Command::new(program);
    command.args(arguments.split(' '));
    command
}

/// Echoes or discards, until it is dropped.
struct Target {
    _accepting: JoinSet<()>,
}

impl Target {
    async fn start(port: u16) -> Result<Self> {
        let listener = until(async || Ok(TcpListener::bind(loopback(port)).await?)).await?;
        let mut _accepting = JoinSet::new();
        _accepting.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                connections.spawn(Self::serve(stream));
            }
        });
        Ok(Self { _accepting })
    }

    async fn serve(mut stream: TcpStream) -> std::io::Result<u64> {
        stream.set_nodelay(true)?;
        let mut service = [0];
        stream.peek(&mut service).await?;
        let (mut reader, mut writer) = stream.split();
        if service == [ECHO] {
            return tokio::io::copy(&mut reader, &mut writer).await;
        }
        let mut reader = BufReader::with_capacity(BULK, reader);
        tokio::io::copy_buf(&mut reader, &mut tokio::io::sink()).await
    }
}
