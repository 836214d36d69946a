//! The stock client, with a home of its own and no way to its vendor's hosts.

use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;
use tokio::process::Command;

use crate::process::{Process, free_port, loopback, output, until};
use crate::rig::Rig;

/// Port 1 on loopback refuses at once.
const SETTINGS: &str = "\
    OCKAM_TELEMETRY_EXPORT=false OCKAM_OPENTELEMETRY_EXPORT=false OCKAM_DISABLE_UPGRADE_CHECK=true \
    OCKAM_OPENTELEMETRY_ENDPOINT=http://127.0.0.1:1 OCKAM_RENDEZVOUS_SERVER=127.0.0.1:1 \
    OCKAM_CONTROLLER_ADDR=/ip4/127.0.0.1/tcp/1 OCKAM_AUTHENTICATOR_ENDPOINT=http://127.0.0.1:1 \
    NO_COLOR=true NO_INPUT=true";

/// A stock process in the foreground, alone on its machine.
pub(crate) struct Stock {
    pub(crate) process: Process,
    pub(crate) port: u16,
    home: Home,
}

struct Home {
    program: PathBuf,
    folder: TempDir,
}

impl Stock {
    /// Runs `ockam ARGUMENTS`, which creates a node or an authority.
    pub(crate) async fn start(rig: &Rig, arguments: &[&str]) -> Result<Self> {
        let home = Home {
            program: rig.ockam.canonicalize()?,
            folder: TempDir::new()?,
        };
        let port = free_port();
        let mut command = home.command(arguments);
        command.args(["--foreground", "--tcp-listener-address", &loopback(port)]);
        Ok(Self {
            process: Process::listening(&mut command, port).await?,
            port,
            home,
        })
    }

    /// A node with no project, which lets anyone in.
    pub(crate) async fn node(rig: &Rig) -> Result<Self> {
        Self::start(rig, &["node", "create", "n"]).await
    }

    /// A node of the project that `ticket` is for.
    pub(crate) async fn member(rig: &Rig, ticket: &str, sections: &str) -> Result<Self> {
        let configuration = format!("{{name: n, ticket: \"{ticket}\", {sections}}}");
        Self::start(rig, &["node", "create", "--configuration", &configuration]).await
    }

    /// Runs a command on this machine, again while the node is still starting.
    pub(crate) async fn run(&self, arguments: &[&str]) -> Result<String> {
        until(async || output(&mut self.home.command(arguments)).await).await
    }
}

impl Home {
    fn command(&self, arguments: &[&str]) -> Command {
        let settings = SETTINGS.split(' ').filter_map(|pair| pair.split_once('='));
        let mut command = Command::new(&self.program);
        command
            .args(arguments)
            .env_clear()
            .envs(settings)
            .env("HOME", self.folder.path())
            .env("OCKAM_HOME", self.folder.path().join("ockam"))
            .current_dir(self.folder.path());
        command
    }
}
