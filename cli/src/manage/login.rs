//! `strop login` and `strop logout`.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use strop_node::private_file;
use strop_server::PublicUrl;
use tokio::time::Instant;

use super::api::Api;
use crate::output::{Format, cell, harmless, say};
use crate::paths;

const CLIENT: (&str, &str) = ("client_id", "strop-cli");
const DEVICE_GRANT: (&str, &str) = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
const MAX_WAIT: Duration = Duration::from_secs(30 * 60);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The server's URL, such as https://strop.example.com
    #[arg(env = "STROP_URL")]
    url: PublicUrl,
}

/// The server and the token that `strop login` saved.
pub(super) struct Login {
    pub(super) url: String,
    pub(super) token: String,
}

pub(crate) async fn log_in(Options { url }: Options, format: Format) -> Result<()> {
    let url = url.to_string().trim_end_matches("/api/v1").to_owned();
    let server = Api::at(&url, "")?;
    if server.is_exposed() {
        say("warning: this URL is plain HTTP, so the network can read the token");
    }
    let login = Login {
        token: approved_token(&server).await?,
        url,
    };
    let earlier = Login::saved().ok().flatten();
    login.save()?;
    if let Some(earlier) = earlier {
        earlier.revoke().await;
    }
    let me = Api::at(&login.url, &login.token)?.get(&["me"]).await?;
    format.done(
        format_args!("Logged in to {} as {}.", login.url, cell(&me["email"])),
        &me,
    )
}

pub(crate) async fn log_out(format: Format) -> Result<()> {
    let login = match Login::saved() {
        Ok(None) => return format.done("You are not logged in.", &json!({ "url": null })),
        saved => saved.ok().flatten(),
    };
    if let Some(login) = &login {
        login.revoke().await;
    }
    let path = Login::path()?;
    std::fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
    format.done(
        "Logged out.",
        &json!({ "url": login.map(|login| login.url) }),
    )
}

async fn approved_token(server: &Api) -> Result<String> {
    let asked = server
        .post_form(&["oauth", "device", "code"], &[CLIENT])
        .await?;
    let Some(device_code) = asked["device_code"].as_str() else {
        bail!(refusal(&asked));
    };
    say(harmless(&format!(
        "Open {} and check that it shows the code {}",
        cell(&asked["verification_uri_complete"]),
        cell(&asked["user_code"]),
    )));
    let mut pause = Duration::from_secs(asked["interval"].as_u64().unwrap_or(5).clamp(1, 60));
    let deadline = Instant::now() + MAX_WAIT;
    while Instant::now() < deadline {
        tokio::time::sleep(pause).await;
        let form = [CLIENT, DEVICE_GRANT, ("device_code", device_code)];
        let answer = server.post_form(&["oauth", "token"], &form).await?;
        match (answer["access_token"].as_str(), answer["error"].as_str()) {
            (Some(token), _) => return Ok(token.to_owned()),
            (_, Some("authorization_pending" | "temporarily_unavailable")) => {}
            (_, Some("slow_down")) => pause += Duration::from_secs(5),
            _ => bail!(refusal(&answer)),
        }
    }
    bail!("nobody approved the code in time; log in again")
}

fn refusal(answer: &Value) -> String {
    let reason = answer["error_description"].as_str();
    harmless(reason.unwrap_or("that is not how a Strop server answers; check the URL"))
}

impl Login {
    pub(super) fn saved() -> Result<Option<Self>> {
        // With no home folder, nothing can have been saved.
        let Ok(path) = Self::path() else {
            return Ok(None);
        };
        let bytes = match std::fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.with_context(|| format!("cannot read {}", path.display()))?,
        };
        let saved: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        let (Some(url), Some(token)) = (saved["url"].as_str(), saved["token"].as_str()) else {
            bail!(
                "{} is damaged; run `strop login` or `strop logout`",
                path.display()
            );
        };
        Ok(Some(Self {
            url: url.to_owned(),
            token: token.to_owned(),
        }))
    }

    fn save(&self) -> Result<()> {
        let path = Self::path()?;
        let content = format!("{:#}\n", json!({"url": self.url, "token": self.token}));
        private_file::create_folder(&paths::default_data_dir()?)
            .and_then(|()| private_file::write(&path, content.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// A server that is gone must not keep anyone from logging out.
    async fn revoke(&self) {
        let revoked = async {
            Api::at(&self.url, &self.token)?
                .delete(&["tokens", "current"])
                .await
        };
        if let Err(error) = revoked.await {
            say(format_args!(
                "warning: the earlier login's token was not revoked: {error:#}"
            ));
        }
    }

    fn path() -> Result<PathBuf> {
        Ok(paths::default_data_dir()?.join("login.json"))
    }
}
