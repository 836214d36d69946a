//! Running the stock client, with a home of its own and no way to its vendor's hosts.

use std::process::{Output, Stdio};

use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::process::soon;

/// Its defaults name outside hosts. Port 1 on loopback refuses at once.
pub(crate) const SETTINGS: [(&str, &str); 11] = [
    ("OCKAM_TELEMETRY_EXPORT", "false"),
    ("OCKAM_OPENTELEMETRY_EXPORT", "false"),
    ("OCKAM_DISABLE_UPGRADE_CHECK", "true"),
    ("OCKAM_OPENTELEMETRY_ENDPOINT", "http://127.0.0.1:1"),
    ("OCKAM_RENDEZVOUS_SERVER", "127.0.0.1:1"),
    ("OCKAM_CONTROLLER_ADDR", "/ip4/127.0.0.1/tcp/1"),
    ("OCKAM_AUTHENTICATOR_ENDPOINT", "http://127.0.0.1:1"),
    ("OCKAM_AUTH0_CLIENT_ID", "ockam-cli"),
    ("NO_COLOR", "true"),
    ("NO_INPUT", "true"),
    // An unoptimised build overflows the usual stack.
    ("RUST_MIN_STACK", "16777216"),
];

pub(crate) fn program() -> String {
    std::env::var("OCKAM").expect("OCKAM is not set: run these tests with scripts/interop")
}

/// A machine with the stock client on it.
pub(crate) struct Stock(pub(crate) TempDir);

/// A stock node in the foreground, which is killed when this is dropped.
pub(crate) struct StockNode {
    _child: Child,
    _machine: Stock,
}

impl Stock {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) async fn enrolled(ticket: &str) -> Self {
        let stock = Self::new();
        stock.run(&["project", "enroll", ticket]).await;
        stock
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(program());
        let home = self.0.path();
        command
            .args(arguments)
            .env_clear()
            .envs(SETTINGS)
            .env("HOME", home)
            .env("OCKAM_HOME", home.join("ockam"));
        command
            .current_dir(home)
            .stdin(Stdio::null())
            .kill_on_drop(true);
        command
    }

    pub(crate) async fn output(&self, arguments: &[&str]) -> Output {
        soon(self.command(arguments).output()).await.unwrap()
    }

    /// The stdout of a command that must succeed.
    pub(crate) async fn run(&self, arguments: &[&str]) -> String {
        let output = self.output(arguments).await;
        assert!(
            output.status.success(),
            "ockam {:?}: {output:?}",
            &arguments[..2]
        );
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }

    /// Enrolls a new machine with `ticket` and runs a node from the rest of a configuration.
    pub(crate) async fn node(ticket: &str, configuration: &str) -> StockNode {
        let machine = Self::new();
        std::fs::write(
            machine.0.path().join("node.yaml"),
            format!("name: node\nticket: {ticket}\n{configuration}\n"),
        )
        .unwrap();
        let mut command = machine.command(&["node", "create", "node.yaml", "--foreground"]);
        StockNode {
            _child: command
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
            _machine: machine,
        }
    }
}
