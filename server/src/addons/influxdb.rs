//! The settings of the lease manager, and the calls to InfluxDB 2's authorization API.

use reqwest::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use strop_authority::Result;
use strop_node::policy::Policy;
use strop_store::{AddonKind, Lease};
use utoipa::ToSchema;

use super::outbound::{Answer, Outbound};
use super::{Settings, check_range, invalid};
use crate::app::App;

/// The list of an organization's authorizations has no pages.
const MAX_LIST_BYTES: usize = 8 << 20;

/// An InfluxDB 2 whose tokens members may lease with `ockam lease create`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct InfluxdbSettings {
    /// Where its API is, without `/api/v2`.
    #[schema(example = "https://influx.example.com:8086")]
    pub(crate) url: String,
    /// The id of the organization, and not its name.
    #[schema(example = "0a1b2c3d4e5f6071", min_length = 1)]
    pub(crate) org_id: String,
    /// What a leased token may do, in InfluxDB's form.
    #[schema(value_type = Vec<HashMap<String, Value>>,
        example = json!([{"action": "write", "resource": {"type": "buckets"}}]))]
    pub(crate) permissions: Vec<Value>,
    /// Seconds that a lease lasts.
    #[serde(default = "three_hours")]
    #[schema(minimum = 1, maximum = 2592000, default = 10800)]
    pub(crate) lease_lifetime: u64,
    /// The members that may take leases, in the language of `--allow`; null for all.
    pub(crate) allow: Option<String>,
    /// The members that may also see and revoke others' leases; null for none but admins.
    pub(crate) managers: Option<String>,
    /// PEM certificates to trust when calling it, in place of the system's.
    pub(crate) certificate: Option<String>,
}

fn three_hours() -> u64 {
    3 * 3600
}

impl Settings for InfluxdbSettings {
    const KIND: AddonKind = AddonKind::Influxdb;

    fn check(&self, app: &App) -> Result<()> {
        app.addons
            .outbound
            .check("url", &self.url, self.certificate.as_deref())?;
        if !is_id(&self.org_id) {
            return Err(invalid(
                "org_id",
                "must be the organization's id, as `influx org list` shows it",
            ));
        }
        let is_permission = |given: &Value| {
            matches!(given["action"].as_str(), Some("read" | "write"))
                && given["resource"]["type"].is_string()
        };
        if self.permissions.is_empty() || !self.permissions.iter().all(is_permission) {
            return Err(invalid(
                "permissions",
                r#"must be a list such as [{"action": "write", "resource": {"type": "buckets"}}]"#,
            ));
        }
        for (field, policy) in [("allow", &self.allow), ("managers", &self.managers)] {
            let parsed = policy.as_deref().map(|text| text.trim().parse::<Policy>());
            parsed.transpose().map_err(|error| invalid(field, error))?;
        }
        check_range("lease_lifetime", self.lease_lifetime, 1, 30 * 24 * 3600)
    }
}

/// One InfluxDB, and a token that may read and write its authorizations.
pub(super) struct Influxdb<'a> {
    pub(super) outbound: &'a Outbound,
    pub(super) settings: &'a InfluxdbSettings,
    pub(super) token: &'a str,
}

impl Influxdb<'_> {
    /// The new authorization's id, and its token. `None` if InfluxDB has surely made none.
    pub(super) async fn authorize(&self, lease: &Lease) -> Result<Option<(String, String)>> {
        let order = json!({
            "orgID": self.settings.org_id,
            "description": description(lease),
            "permissions": self.settings.permissions,
        });
        let answer = self.call(Method::POST, "", Some(order)).await?;
        match (id_in(&answer.body), answer.body["token"].as_str()) {
            (Some(id), Some(token)) if answer.status.is_success() => {
                Ok(Some((id, token.to_owned())))
            }
            _ if answer.status.is_client_error() && answer.body["code"].is_string() => {
                drop(answer.unexpected(&self.settings.url));
                Ok(None)
            }
            _ => Err(answer.unexpected(&self.settings.url)),
        }
    }

    /// Succeeds once the lease's token is surely gone.
    pub(super) async fn revoke(&self, lease: &Lease) -> Result<()> {
        let id = match &lease.authorization {
            Some(id) => Some(id.clone()),
            None => self.find(lease).await?,
        };
        let Some(id) = id else { return Ok(()) };
        let answer = self.call(Method::DELETE, &format!("/{id}"), None).await?;
        // Only InfluxDB's own 404 counts: a proxy in front of it may answer so while it is down.
        match answer.status.is_success() || answer.body["code"] == "not found" {
            true => Ok(()),
            false => Err(answer.unexpected(&self.settings.url)),
        }
    }

    /// InfluxDB may have made a token although its answer never came.
    async fn find(&self, lease: &Lease) -> Result<Option<String>> {
        let query = format!("?orgID={}", self.settings.org_id);
        let answer = self.call(Method::GET, &query, None).await?;
        if answer.status != StatusCode::OK {
            return Err(answer.unexpected(&self.settings.url));
        }
        let mut all = answer.body["authorizations"]
            .as_array()
            .into_iter()
            .flatten();
        let wanted = description(lease);
        Ok(all
            .find(|entry| entry["description"] == wanted)
            .and_then(id_in))
    }

    async fn call(&self, method: Method, rest: &str, body: Option<Value>) -> Result<Answer> {
        let base = self.settings.url.trim_end_matches('/');
        let url = format!("{base}/api/v2/authorizations{rest}");
        let trust = self.settings.certificate.as_deref();
        let calling = self
            .outbound
            .call_for(MAX_LIST_BYTES, method, &url, trust, |request| {
                let request = request.header("authorization", format!("Token {}", self.token));
                match &body {
                    Some(body) => request.json(body),
                    None => request,
                }
            });
        calling.await
    }
}

fn description(lease: &Lease) -> String {
    format!("Strop lease {} for {}", lease.id, lease.holder)
}

fn id_in(authorization: &Value) -> Option<String> {
    let id = authorization["id"].as_str()?;
    is_id(id).then(|| id.to_owned())
}

/// Ids go into URLs and the database.
fn is_id(text: &str) -> bool {
    (1..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
}
