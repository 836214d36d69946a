//! `strop demo`: the main job in one process, on loopback and in a temporary folder.

mod pages;
mod scene;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::BoolishValueParser;
use serde_json::json;
use strop_server::{Config, Server};
use tokio::time::timeout;

use self::scene::Scene;
use crate::output::{self, Format, say, shell_word};
use crate::signals::Signals;

const FREE_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
#[command(after_help = "\
It starts a server, a small web service, an outlet and an inlet, on free ports of this machine. It \
prints a URL that goes through the portal and a link that signs you in to the console. At the end it \
deletes all that it made.")]
pub(crate) struct Demo {
    /// Fetch the page through the portal, show that a member without the attribute is refused, and end
    #[arg(long, env = "STROP_CHECK", value_parser = BoolishValueParser::new())]
    check: bool,
}

impl Demo {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        crate::open_files::raise_limit();
        let mut signals = Signals::catch()?;
        let hung_up = Signals::catch_hang_up()?;
        let folder = tempfile::Builder::new().prefix("strop-demo-").tempdir();
        let folder =
            folder.context("cannot make a temporary folder; name a place for it in TMPDIR")?;
        let data_dir = folder.path().join("data");
        let mut config = Config::new(&data_dir);
        (config.listen, config.http) = (FREE_PORT.into(), FREE_PORT.into());
        let server = Server::start(config).await?;

        let outcome = tokio::select! {
            outcome = self.play(&server, &data_dir, format) => Some(outcome),
            _ = signals.next() => None,
            () = hung_up => None,
        };
        server.stop().await;
        folder.close().context("cannot delete the demo's folder")?;
        ensure!(
            outcome.is_some() || !self.check,
            "the check was interrupted"
        );
        outcome.unwrap_or(Ok(()))
    }

    async fn play(&self, server: &Server, data_dir: &Path, format: Format) -> Result<()> {
        let scene = timeout(PATIENCE, Scene::set(data_dir)).await;
        let scene = scene.context("the portal did not open within a minute")??;
        if self.check {
            return check(&scene, format).await;
        }
        let (portal, (console, _door)) = (scene.url(), pages::console_link(server).await?);
        match format {
            Format::Json => {
                let record = json!({"portal": portal.as_str(), "console": console, "data_dir": data_dir.to_string_lossy()});
                output::print(&format!("{record}\n"))?;
            }
            Format::Text => {
                say(
                    "A throwaway server relays between an inlet and the outlet of a small web service.\n",
                );
                output::print(&format!(
                    "  Through the portal  {portal}\n  Console, signed in  {console}\n"
                ))?;
            }
        }
        if !server.has_console() {
            say(
                "\nThis build has no console; install Node.js 20.19 or later with npm, and build again.",
            );
        }
        say(format_args!(
            "\nTo try commands on it, in another terminal:\n  export STROP_DATA_DIR={}\n  strop member list\n\n\
             Ctrl-C stops the demo and deletes its files.",
            shell_word(data_dir)
        ));
        std::future::pending().await
    }
}

async fn check(scene: &Scene, format: Format) -> Result<()> {
    let (url, page) = (scene.url(), scene.fetch().await?);
    ensure!(
        page == pages::PAGE.as_bytes(),
        "the page came through the portal changed"
    );
    let refusal = scene.refusal_of_a_guest().await?;
    match format {
        Format::Json => output::print_json(
            &json!({"portal": url.as_str(), "bytes": page.len(), "refusal": refusal}),
        ),
        Format::Text => output::print(&format!(
            "A member with the attribute `app` fetched {} bytes through the portal at {url}\n\
             A member without it was refused: {refusal}\n",
            page.len()
        )),
    }
}
