//! Running `strop` with a home folder of its own.

use std::ffi::OsStr;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use tokio::sync::mpsc;

pub(crate) const STROP: &str = env!("CARGO_BIN_EXE_strop");
pub(crate) const FREE_PORTS: [&str; 4] = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];

/// A user's home, which is also the working folder of the commands.
pub(crate) struct Machine(pub(crate) TempDir);

/// A command that keeps running. It is killed when this is dropped.
pub(crate) struct Running {
    child: Child,
    lines: mpsc::UnboundedReceiver<String>,
    /// What it has written to stderr, as far as that was waited for.
    pub(crate) said: String,
}

impl Machine {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn command(
        &self,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Command {
        self.command_of(STROP, arguments)
    }

    /// A command for another build of `strop`.
    pub(crate) fn command_of(
        &self,
        program: &str,
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Command {
        let mut command = Command::new(program);
        let home = self.0.path();
        command
            .args(arguments)
            .env_clear()
            .env("HOME", home)
            .env("XDG_DATA_HOME", home)
            .current_dir(home);
        command.stdin(Stdio::null()).kill_on_drop(true);
        command
    }

    /// Starts a server on free ports, and waits for its banner.
    pub(crate) async fn serve(&self, arguments: &[&str]) -> Running {
        Running::server(self.command([&["serve"][..], &FREE_PORTS, arguments].concat())).await
    }

    /// Starts a command that keeps running.
    pub(crate) fn start(&self, arguments: &[&str]) -> Running {
        Running::start(self.command(arguments))
    }

    /// Issues a ticket on the local server.
    pub(crate) async fn ticket(&self, arguments: &[&str]) -> String {
        self.run(&[&["ticket", "create"], arguments].concat()).await
    }

    pub(crate) fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(path), content).unwrap();
    }

    /// The stdout of a command that must succeed.
    pub(crate) async fn run(&self, arguments: &[&str]) -> String {
        let output = soon(self.command(arguments).output()).await.unwrap();
        assert!(
            output.status.success(),
            "{arguments:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    pub(crate) async fn json(&self, arguments: &[&str]) -> Value {
        serde_json::from_str(&self.run(&[arguments, &["--output", "json"]].concat()).await).unwrap()
    }

    /// The stderr of a command that must fail, with nothing on stdout.
    pub(crate) async fn fail(&self, arguments: &[&str]) -> String {
        let output = soon(self.command(arguments).output()).await.unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{arguments:?}: {output:?}"
        );
        assert_eq!(output.stdout, b"");
        String::from_utf8(output.stderr).unwrap()
    }

    pub(crate) fn read(&self, path: &str) -> String {
        std::fs::read_to_string(self.0.path().join(path)).unwrap()
    }
}

impl Running {
    pub(crate) fn start(mut command: Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut stderr = BufReader::new(child.stderr.take().unwrap()).lines();
        let (sender, lines) = mpsc::unbounded_channel();
        // Reading all the time keeps a full pipe from stalling the process.
        tokio::spawn(async move {
            while matches!(
                stderr.next_line().await.map(|line| sender.send(line?).ok()),
                Ok(Some(()))
            ) {}
        });
        Self {
            child,
            lines,
            said: String::new(),
        }
    }

    pub(crate) async fn server(command: Command) -> Self {
        let mut server = Self::start(command);
        server.wait_for("strop inlet").await;
        server
    }

    /// Reads stderr up to the next line that has `words`, and returns that line.
    pub(crate) async fn wait_for(&mut self, words: &str) -> String {
        loop {
            let line = tokio::time::timeout(PATIENCE, self.lines.recv())
                .await
                .ok()
                .flatten();
            let line = line.unwrap_or_else(|| panic!("no {words:?} in:\n{}", self.said));
            self.said += &format!("{line}\n");
            if line.contains(words) {
                return line;
            }
        }
    }

    /// Waits for an inlet to listen, and returns its port.
    pub(crate) async fn inlet_port(&mut self) -> String {
        let line = self.wait_for("listening on").await;
        line.rsplit(':').next().unwrap().to_owned()
    }

    #[allow(dead_code, reason = "only some test programs restrict a process")]
    pub(crate) fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    /// Sends a signal, such as `TERM`, and waits for the end.
    pub(crate) async fn stop(mut self, signal: &str) -> ExitStatus {
        self.signal(signal).await;
        soon(self.child.wait()).await.unwrap()
    }

    /// Stops it, and returns all that it has written to stderr.
    #[allow(dead_code, reason = "only some test programs read a whole log")]
    pub(crate) async fn whole_log(mut self) -> String {
        self.signal("TERM").await;
        while let Some(line) = soon(self.lines.recv()).await {
            self.said += &format!("{line}\n");
        }
        self.said.clone()
    }

    pub(crate) async fn signal(&self, signal: &str) {
        let kill = format!("kill -{signal} {}", self.child.id().unwrap());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .await
                .unwrap()
                .success()
        );
    }
}

/// The cause of a failed test is often in the log of a process.
impl Drop for Running {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprint!("--- The log of a process:\n{}", self.said);
            while let Ok(line) = self.lines.try_recv() {
                eprintln!("{line}");
            }
        }
    }
}

const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) async fn soon<T>(condition: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, condition)
        .await
        .expect("it happens within a minute")
}

/// Asks again and again until the condition holds. `what` names it if it never does.
#[allow(dead_code, reason = "only some test programs wait in this way")]
pub(crate) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    within_a_minute(what, async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    })
    .await;
}

/// Like [`soon`], for a test that waits for several things and must say which one failed.
pub(crate) async fn within_a_minute<T>(what: &str, condition: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(PATIENCE, condition).await;
    outcome.unwrap_or_else(|_| panic!("not within a minute: {what}"))
}

#[track_caller]
pub(crate) fn assert_has(text: &str, words: &str) {
    assert!(text.contains(words), "expected {words:?} in:\n{text}");
}
