//! Being asked to stop.

use anyhow::Result;
#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stop {
    /// SIGINT, or Ctrl-C.
    Now,
    /// SIGTERM.
    #[cfg_attr(windows, expect(dead_code))]
    Gently,
}

#[cfg(unix)]
pub(crate) struct Signals {
    interrupt: Signal,
    terminate: Signal,
}

#[cfg(unix)]
impl Signals {
    /// From this call on, the signals no longer end the process by themselves.
    pub(crate) fn catch() -> Result<Self> {
        // With a handler in place, a write past `ulimit -f` fails as on a full disk.
        let _ = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
        })
    }

    /// The same for the closing of the terminal, which the result waits for.
    pub(crate) fn catch_hang_up() -> Result<impl Future<Output = ()>> {
        let mut hang_up = signal(SignalKind::hangup())?;
        Ok(async move {
            hang_up.recv().await;
        })
    }

    pub(crate) async fn next(&mut self) -> Stop {
        tokio::select! {
            _ = self.interrupt.recv() => Stop::Now,
            _ = self.terminate.recv() => Stop::Gently,
        }
    }
}

#[cfg(windows)]
pub(crate) struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    pub(crate) fn catch() -> Result<Self> {
        Ok(Self(tokio::signal::windows::ctrl_c()?))
    }

    pub(crate) fn catch_hang_up() -> Result<impl Future<Output = ()>> {
        let mut close = tokio::signal::windows::ctrl_close()?;
        Ok(async move {
            close.recv().await;
        })
    }

    pub(crate) async fn next(&mut self) -> Stop {
        self.0.recv().await;
        Stop::Now
    }
}
