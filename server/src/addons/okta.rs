//! Enrollment by a person's identity provider, which the stock client knows as the Okta addon.
//!
//! That client runs the device flow at Okta's fixed paths, and needs answers in Okta's very form.
//! For any other provider it is pointed at this server, which passes the two calls on.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use strop_authority::{Admission, Error, Result, attributes};
use strop_node::identity::Attributes;
use strop_store::{AddonKind, ProjectId};
use url::form_urlencoded::byte_serialize;
use utoipa::ToSchema;

use super::outbound::{Answer, Outbound};
use super::{Addons, Configured, Settings, check_range, claims, invalid};
use crate::PublicUrl;
use crate::app::App;

/// People can often edit their own profiles, so these must not come from one.
const GUARDED: [&str; 2] = [attributes::ROLE, "trust_context_id"];

/// The identity provider at which people sign in with `ockam project enroll --okta`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct OktaSettings {
    /// Okta's authorization server, or with `discovery` any OpenID Connect issuer.
    #[schema(example = "https://acme.okta.com/oauth2/default")]
    pub(crate) url: String,
    /// Whether to find the endpoints from the issuer's metadata, and pass the device flow on to them.
    #[serde(default)]
    pub(crate) discovery: bool,
    /// The provider's client for the device flow.
    #[schema(min_length = 1)]
    pub(crate) client_id: String,
    /// PEM certificates. The stock client trusts these alone, and so does the server if there are any.
    pub(crate) certificate: Option<String>,
    /// The claims that become attributes. Each element of a list becomes `NAME.ELEMENT=true`.
    #[serde(default)]
    #[schema(example = json!(["email", "groups"]))]
    pub(crate) attributes: Vec<String>,
    /// What each claim must be; a final `*` matches any rest. With none, the provider alone decides.
    #[serde(default)]
    pub(crate) claims: BTreeMap<String, String>,
    /// With `discovery`, the scopes to ask for besides `openid`, `profile` and `email`.
    #[serde(default)]
    pub(crate) scopes: Vec<String>,
    /// Seconds that a membership lasts, or null for no end.
    #[schema(minimum = 300)]
    pub(crate) member_lifetime: Option<u64>,
}

/// A provider to which this server passes the device flow on.
pub(crate) struct DeviceFlows<'a> {
    outbound: &'a Outbound,
    settings: OktaSettings,
    secret: String,
}

impl OktaSettings {
    /// Where the stock client runs the device flow.
    pub(crate) fn tenant(&self, public_url: &PublicUrl, project: ProjectId) -> String {
        match self.discovery {
            true => format!("{public_url}/enroll/{project}"),
            false => self.url.trim_end_matches('/').to_owned(),
        }
    }
}

impl Settings for OktaSettings {
    const KIND: AddonKind = AddonKind::Okta;

    fn check(&self, app: &App) -> Result<()> {
        app.addons
            .outbound
            .check("url", &self.url, self.certificate.as_deref())?;
        let tenant = self.tenant(&app.public_url, ProjectId::MIN).to_lowercase();
        if self.certificate.is_none() && tenant.starts_with("https:") {
            return Err(invalid(
                "certificate",
                "is needed, since the stock client trusts no other: give the provider's root certificate, and with discovery this server's too",
            ));
        }
        if self.client_id.trim().is_empty() {
            return Err(invalid("client_id", "must not be empty"));
        }
        if let Some(name) = self
            .attributes
            .iter()
            .find(|name| GUARDED.contains(&name.as_str()))
        {
            return Err(invalid(
                "attributes",
                format!("{name:?} cannot come from a claim"),
            ));
        }
        let names = self
            .attributes
            .iter()
            .map(|name| (name.clone(), "true".into()));
        attributes::check(&names.collect())?;
        claims::check(&self.claims)?;
        self.member_lifetime.map_or(Ok(()), |seconds| {
            check_range("member_lifetime", seconds, 300, 3650 * 24 * 3600)
        })
    }
}

impl Addons {
    pub(super) async fn judge_person(&self, project: ProjectId, token: &str) -> Result<Admission> {
        let Some(Configured { settings, record }) = self.all::<OktaSettings>(project).await?.pop()
        else {
            return Err(Error::Token("the project has no identity provider".into()));
        };
        // Any client's token opens the user info. Where a token names its client, that is checked.
        let own =
            jsonwebtoken::dangerous::insecure_decode_claims::<Value>(token).unwrap_or_default();
        let mut clients = ["cid", "client_id", "azp"]
            .into_iter()
            .filter_map(|name| own[name].as_str());
        if clients.any(|client| client != settings.client_id) {
            return Err(Error::Token("it was issued to another client".into()));
        }
        let trust = settings.certificate.as_deref();
        let url = match settings.discovery {
            true => {
                self.outbound
                    .discover(&settings.url, trust, "userinfo_endpoint")
                    .await?
            }
            false => format!("{}/v1/userinfo", settings.url.trim_end_matches('/')),
        };
        let asking = self.outbound.call(Method::GET, &url, trust, |request| {
            request.bearer_auth(token)
        });
        let answer = asking.await?;
        let mut person = match answer.status.as_u16() {
            200 if answer.body["sub"].is_string() => answer.body,
            400 | 401 | 403 => {
                return Err(Error::Token(
                    "the identity provider does not accept it".into(),
                ));
            }
            _ => return Err(answer.unexpected(&url)),
        };
        // Anyone can type another's address into a profile. Some providers send this flag as text.
        if claims::text(&person["email_verified"]).as_deref() == Some("false") {
            person["email"] = Value::Null;
        }
        claims::require(&settings.claims, &person)?;
        let mut names = ["email", "preferred_username", "sub"].into_iter();
        Ok(Admission {
            by: record,
            attributes: attributes_of(&person, &settings.attributes),
            name: names.find_map(|name| person[name].as_str()?.parse().ok()),
            lifetime: settings.member_lifetime.map(Duration::from_secs),
        })
    }

    /// Anyone may ask.
    pub(crate) async fn device_flows(&self, project: ProjectId) -> Result<DeviceFlows<'_>> {
        let found = self.with_secret::<OktaSettings>(project).await?;
        let (Configured { settings, .. }, secret) = found
            .filter(|(found, _)| found.settings.discovery)
            .ok_or(Error::NotFound("addon"))?;
        Ok(DeviceFlows {
            outbound: &self.outbound,
            settings,
            secret,
        })
    }
}

impl DeviceFlows<'_> {
    pub(crate) async fn start(&self) -> Result<Value> {
        let endpoint = "device_authorization_endpoint";
        let scopes = format!("openid profile email {}", self.settings.scopes.join(" "));
        let answer = self
            .pass_on(endpoint, &[("scope", scopes.trim_end())])
            .await?;
        let given = &answer.body;
        // Google has another name for it.
        let page = given["verification_uri"]
            .as_str()
            .or(given["verification_url"].as_str());
        let (StatusCode::OK, Some(page)) = (answer.status, page) else {
            return Err(answer.unexpected(endpoint));
        };
        Ok(json!({
            "device_code": given["device_code"],
            "user_code": given["user_code"],
            "verification_uri": page,
            "verification_uri_complete": given["verification_uri_complete"].as_str().unwrap_or(page),
            "expires_in": given["expires_in"].as_u64().unwrap_or(600),
            "interval": given["interval"].as_u64().unwrap_or(5),
        }))
    }

    /// The access token of a device flow, or the OAuth error that says why there is none yet.
    pub(crate) async fn poll(&self, device_code: &str) -> Result<Result<Value, Value>> {
        let form = [
            ("grant_type", "urn:ietf:params:oauth:grant-type:device_code"),
            ("device_code", device_code),
        ];
        let answer = self.pass_on("token_endpoint", &form).await?;
        let given = &answer.body;
        match (given["access_token"].as_str(), given["error"].as_str()) {
            (Some(token), _) => Ok(Ok(json!({"access_token": token, "token_type": "Bearer"}))),
            (_, Some(error)) => {
                let description = given["error_description"].as_str().unwrap_or(error);
                Ok(Err(
                    json!({"error": error, "error_description": description}),
                ))
            }
            _ => Err(answer.unexpected("token_endpoint")),
        }
    }

    async fn pass_on(&self, endpoint: &str, form: &[(&str, &str)]) -> Result<Answer> {
        let Self {
            settings, secret, ..
        } = self;
        let trust = settings.certificate.as_deref();
        let url = self
            .outbound
            .discover(&settings.url, trust, endpoint)
            .await?;
        let form = [form, &[("client_id", settings.client_id.as_str())]].concat();
        let escaped = |text: &str| byte_serialize(text.as_bytes()).collect::<String>();
        let calling =
            self.outbound
                .call(Method::POST, &url, trust, |request| match secret.as_str() {
                    "" => request.form(&form),
                    secret => request
                        .form(&form)
                        .basic_auth(escaped(&settings.client_id), Some(escaped(secret))),
                });
        calling.await
    }
}

fn attributes_of(person: &Value, names: &[String]) -> Attributes {
    let mut attributes = Attributes::new();
    for name in names {
        match &person[name] {
            Value::Array(list) => {
                let elements = list.iter().filter_map(claims::text);
                attributes
                    .extend(elements.map(|element| (format!("{name}.{element}"), "true".into())));
            }
            claim => attributes.extend(claims::text(claim).map(|value| (name.clone(), value))),
        }
    }
    attributes
}
