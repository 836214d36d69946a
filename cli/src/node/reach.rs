//! The options by which a member gets through its network, and enrolls without a secret.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use reqwest::Url;
use serde_json::Value;
use strop_node::dial::{Dialer, Proxy, Transport};
use strop_node::member::MemberBuilder;
use strop_node::websocket::WebSocketUrl;

use crate::manage::api;
use crate::text_file;

#[derive(clap::Args)]
pub(crate) struct Network {
    /// How to reach the server: auto, tcp or websocket; auto turns to a WebSocket, through HTTPS_PROXY if set, when TCP fails
    #[arg(
        long,
        env = "STROP_TRANSPORT",
        value_name = "KIND",
        default_value = "auto"
    )]
    pub(crate) transport: Transport,
    /// The server's URL, for the WebSocket [default: the one in the ticket]
    #[arg(long, env = "STROP_SERVER_URL", value_name = "URL")]
    server_url: Option<WebSocketUrl>,
}

#[derive(clap::Args)]
pub(super) struct Reach {
    #[command(flatten)]
    network: Network,
    /// Enroll with the token in this file, or with github:AUDIENCE; --ticket is then what `strop issuer ticket` prints
    #[arg(
        long,
        env = "STROP_WORKLOAD_TOKEN",
        value_name = "FILE",
        hide_env_values = true
    )]
    workload_token: Option<String>,
}

impl Network {
    pub(crate) fn dialer(&self) -> Result<Dialer> {
        let mut dialer = Dialer::default().with_transport(self.transport);
        if let Some(url) = &self.server_url {
            dialer = dialer.with_url(url.clone());
        }
        if self.transport != Transport::Tcp {
            match Proxy::from_env() {
                Ok(Some(proxy)) => dialer = dialer.with_proxy(proxy),
                Ok(None) => {}
                // A setting that is meant for other programs must not stop a node that needs no proxy.
                Err(error) if self.transport == Transport::Auto => {
                    tracing::warn!("{error}; using none")
                }
                Err(error) => return Err(error.into()),
            }
        }
        Ok(dialer)
    }
}

impl Reach {
    pub(super) fn is_workload(&self) -> bool {
        self.workload_token.is_some()
    }

    pub(super) fn apply(&self, builder: MemberBuilder) -> Result<MemberBuilder> {
        let builder = builder.dialer(self.network.dialer()?);
        let Some(source) = self.workload_token.clone() else {
            return Ok(builder);
        };
        // A JWT starts so, and an error would repeat it as a file's name.
        ensure!(
            !source.starts_with("eyJ") && source != "-",
            "--workload-token takes a file, which is read again for each renewal, or github:AUDIENCE"
        );
        Ok(builder.workload_token(move || {
            let source = source.clone();
            async move { fetch(&source).await.map_err(|error| format!("{error:#}")) }
        }))
    }
}

async fn fetch(source: &str) -> Result<String> {
    let Some(audience) = source.strip_prefix("github:") else {
        return text_file::read(&PathBuf::from(source));
    };
    let variable = |name| {
        std::env::var(name).with_context(|| {
            format!("{name} is not set; give the job `permissions: id-token: write`")
        })
    };
    let mut url = Url::parse(&variable("ACTIONS_ID_TOKEN_REQUEST_URL")?)?;
    url.query_pairs_mut().append_pair("audience", audience);
    let request = api::client(&url, false)?.get(url);
    let request = request.bearer_auth(variable("ACTIONS_ID_TOKEN_REQUEST_TOKEN")?);
    let response = request.send().await?.error_for_status()?;
    let answer: Value = serde_json::from_slice(&api::read(response).await?)?;
    let token = answer["value"].as_str().map(str::to_owned);
    token.context("GitHub's answer holds no token")
}
