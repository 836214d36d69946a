//! The demo's members, and the portal between them.

use std::path::Path;

use anyhow::{Context, Result, bail};
use reqwest::{Method, Url};
use serde_json::{Value, json};
use strop_node::Error;
use strop_node::member::{Inlet, Member, Relay};
use strop_node::portal::{self, DEFAULT_OUTLET, PortalOptions};
use strop_node::routing::ReasonKind;

use super::FREE_PORT;
use super::pages::Site;
use crate::manage::api::{self, Api};

const RELAY: &str = "web";

/// All of it ends when this is dropped.
pub(super) struct Scene {
    api: Api,
    url: Url,
    _running: (Inlet, Relay, Site),
}

impl Scene {
    /// Returns once the inlet is connected.
    pub(super) async fn set(data_dir: &Path) -> Result<Self> {
        let (api, service) = (Api::local(data_dir)?, Site::service().await?);

        let order = json!({"label": "outlet", "attributes": {"web": "true"}, "relay": RELAY});
        let host = enroll(&api, order).await?;
        host.outlet(
            DEFAULT_OUTLET,
            service.address.into(),
            &PortalOptions::allowing("app".parse()?),
        );
        let relay = host.relay(RELAY);
        relay
            .status()
            .connected()
            .await
            .context("the relay has ended")?;

        let visitor = enroll(
            &api,
            json!({"label": "inlet", "attributes": {"app": "true"}}),
        )
        .await?;
        let options = PortalOptions::allowing("web".parse()?);
        let inlet = visitor
            .inlet(&FREE_PORT.into(), RELAY, DEFAULT_OUTLET, options)
            .await?;
        inlet
            .status()
            .connected()
            .await
            .context("the inlet has ended")?;
        Ok(Self {
            api,
            url: format!("http://{}/", inlet.local_address()).parse()?,
            _running: (inlet, relay, service),
        })
    }

    /// The inlet's end of the portal.
    pub(super) fn url(&self) -> &Url {
        &self.url
    }

    pub(super) async fn fetch(&self) -> Result<Vec<u8>> {
        let response = api::client(&self.url, true)?
            .get(self.url.clone())
            .send()
            .await;
        api::read(response.context("cannot fetch the page through the portal")?).await
    }

    /// What a member with no attributes is told by the outlet. Anything else is an error.
    pub(super) async fn refusal_of_a_guest(&self) -> Result<String> {
        let guest = enroll(&self.api, json!({"label": "guest"})).await?;
        let channel = guest.connect_via(RELAY).await?;
        match portal::knock(&channel, [DEFAULT_OUTLET], &PortalOptions::default()).await {
            Err(Error::Refused(reason)) if reason.kind() == ReasonKind::Forbidden => {
                Ok(reason.to_string())
            }
            Err(error) => {
                Err(error).context("a member without the attribute failed for another reason")
            }
            Ok(()) => bail!("the outlet admitted a member without the attribute"),
        }
    }
}

async fn enroll(api: &Api, order: Value) -> Result<Member> {
    let issued = api
        .send(Method::POST, &["projects", &api.project, "tickets"], order)
        .await?;
    let ticket = issued["ticket"]
        .as_str()
        .context("the server gave no ticket")?;
    Ok(Member::builder().ticket(ticket.parse()?).join().await?)
}
