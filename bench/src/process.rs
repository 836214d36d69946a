//! Child processes, and what Linux counts for them.

use std::fs::{read_dir, read_to_string};
use std::net::TcpListener;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::process::{Child, Command};
use tokio::time::{Instant, sleep, timeout};

const PATIENCE: Duration = Duration::from_secs(60);
/// The unit of the times in `/proc`, on every Linux.
const TICKS_PER_SECOND: f64 = 100.0;

/// A running program, which is killed when this is dropped.
pub(crate) struct Process {
    child: Child,
    folder: String,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let child = command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {:?}", command.as_std().get_program()))?;
        let folder = format!("/proc/{}", child.id().context("it has ended")?);
        Ok(Self { child, folder })
    }

    /// Starts a program, and waits until something listens on `port`.
    pub(crate) async fn listening(command: &mut Command, port: u16) -> Result<Self> {
        // Connecting would count as a client, and some of these programs serve only one.
        let entry = format!("0100007F:{port:04X} 00000000:0000 0A");
        let is_open = || anyhow::Ok(read_to_string("/proc/net/tcp")?.contains(&entry));
        until(async || {
            ensure!(!is_open()?, "port {port} stays in use");
            Ok(())
        })
        .await?;
        let process = Self::start(command)?;
        until(async || {
            let name = command.as_std().get_program();
            ensure!(is_open()?, "{name:?} does not listen");
            Ok(())
        })
        .await?;
        Ok(process)
    }

    pub(crate) async fn kill(&mut self) -> Result<()> {
        Ok(self.child.kill().await?)
    }

    /// Seconds of CPU so far, the kernel's included.
    pub(crate) fn cpu(&self) -> Result<f64> {
        cpu_seconds(&format!("{}/stat", self.folder))
    }

    /// The same for each thread, in the order of their ids.
    pub(crate) fn cpu_by_thread(&self) -> Result<Vec<(String, f64)>> {
        read_dir(format!("{}/task", self.folder))?
            .map(|thread| {
                let folder = thread?.path().display().to_string();
                let seconds = cpu_seconds(&format!("{folder}/stat"))?;
                Ok((folder, seconds))
            })
            .collect()
    }

    /// Resident bytes.
    pub(crate) fn memory(&self) -> Result<f64> {
        resident_bytes(&self.folder)
    }
}

/// The stdout of a command that must succeed.
pub(crate) async fn output(command: &mut Command) -> Result<String> {
    let running = command.stdin(Stdio::null()).kill_on_drop(true).output();
    let name = command.as_std().get_program();
    let output = timeout(PATIENCE, running)
        .await
        .with_context(|| format!("{name:?} did not finish"))??;
    ensure!(
        output.status.success(),
        "{name:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?)
}

/// Tries until it works, or gives the last error.
pub(crate) async fn until<T>(mut attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt().await {
            Err(_) if Instant::now() < deadline => sleep(Duration::from_millis(50)).await,
            outcome => return outcome,
        }
    }
}

/// It lies below the ports of outgoing connections, of which a run makes very many.
pub(crate) fn free_port() -> u16 {
    std::iter::repeat_with(|| rand::random_range(10_000..20_000))
        .find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .expect("the iterator has no end")
}

pub(crate) fn loopback(port: u16) -> String {
    format!("127.0.0.1:{port}")
}

pub(crate) fn hardware() -> Result<String> {
    Ok(format!(
        "{} cores of {}, Linux {}",
        std::thread::available_parallelism()?,
        field("/proc/cpuinfo", "model name").unwrap_or_else(|_| std::env::consts::ARCH.into()),
        read_to_string("/proc/sys/kernel/osrelease")?.trim(),
    ))
}

pub(crate) fn own_memory() -> Result<f64> {
    resident_bytes("/proc/self")
}

fn resident_bytes(folder: &str) -> Result<f64> {
    let kibibytes = field(&format!("{folder}/status"), "VmRSS")?;
    Ok(kibibytes.trim_end_matches(" kB").parse::<f64>()? * 1024.0)
}

fn cpu_seconds(stat: &str) -> Result<f64> {
    let text = read_to_string(stat)?;
    let (_, fields) = text.rsplit_once(')').context("an unknown form of stat")?;
    let ticks = fields.split_whitespace().skip(11).take(2);
    Ok(ticks.map(str::parse::<f64>).sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
}

fn field(file: &str, name: &str) -> Result<String> {
    let text = read_to_string(file)?;
    let line = text.lines().find(|line| line.starts_with(name));
    let (_, value) = line
        .and_then(|line| line.split_once(':'))
        .with_context(|| format!("{file} has no {name}"))?;
    Ok(value.trim().to_owned())
}
