//! Trusting the tokens that a platform, such as GitHub Actions or Kubernetes, gives its workloads.

use std::collections::BTreeMap;
use std::time::Duration;

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use strop_authority::{Admission, Error, Result, attributes};
use strop_node::identity::Attributes;
use strop_store::{AddonKind, ProjectId};
use utoipa::ToSchema;

use super::outbound::{FRESH_FOR, REFETCH_AFTER};
use super::{Addons, Configured, Settings, check_range, claims, invalid};
use crate::app::App;

/// How far the issuer's clock may be from this server's.
const LEEWAY_SECONDS: f64 = 60.0;
const MAX_KEYS: usize = 100;

/// Which tokens of an issuer admit a workload, and as what.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct IssuerSettings {
    /// The `iss` of the tokens. The keys are found from it, unless `keys` has them.
    #[schema(example = "https://token.actions.githubusercontent.com")]
    url: String,
    /// What the tokens' `aud` must be or include. Choose one that no other service accepts.
    #[schema(example = "strop.example.com", min_length = 1)]
    audience: String,
    /// What each claim must be; a final `*` matches any rest. A name that starts with `/` is a JSON pointer.
    #[schema(example = json!({"repository": "acme/shop", "ref": "refs/heads/*"}))]
    claims: BTreeMap<String, String>,
    /// The member's attributes. `{NAME}` in a value stands for that claim.
    #[serde(default)]
    #[schema(example = json!({"ci": "true", "repository": "{repository}"}))]
    attributes: BTreeMap<String, String>,
    /// Seconds that a membership lasts after a token was last shown.
    #[serde(default = "an_hour")]
    #[schema(minimum = 300, maximum = 604800, default = 3600)]
    member_lifetime: u64,
    /// The issuer's public keys as a JWK set, for one that the server cannot call.
    #[schema(value_type = Option<HashMap<String, Value>>)]
    keys: Option<Value>,
    /// PEM certificates to trust when calling the issuer, in place of the system's.
    certificate: Option<String>,
}

fn an_hour() -> u64 {
    3600
}

impl Settings for IssuerSettings {
    const KIND: AddonKind = AddonKind::Issuer;

    fn check(&self, app: &App) -> Result<()> {
        match &self.keys {
            None => app
                .addons
                .outbound
                .check("url", &self.url, self.certificate.as_deref())?,
            Some(_) if self.url.is_empty() => return Err(invalid("url", "must not be empty")),
            Some(set) => check_keys(set)?,
        }
        if self.audience.trim().is_empty() {
            return Err(invalid("audience", "must not be empty"));
        }
        claims::check(&self.claims)?;
        let narrows = |(name, pattern): (&String, &String)| {
            pattern != "*" && !["iss", "aud"].contains(&name.trim_start_matches('/'))
        };
        if !self.claims.iter().any(narrows) {
            return Err(invalid(
                "claims",
                "must narrow down whom the issuer vouches for, as by `sub` or `repository`: anyone at a public issuer can ask for any audience",
            ));
        }
        for (name, template) in &self.attributes {
            if claims::fill(template, |claim| (!claim.is_empty()).then(String::new)).is_err() {
                return Err(invalid(
                    "attributes",
                    format!("in {name:?}, write a claim as {{NAME}}"),
                ));
            }
            if name == attributes::ROLE && template.contains('{') {
                return Err(invalid(
                    "attributes",
                    format!("{name:?} cannot come from a claim"),
                ));
            }
        }
        attributes::check(&self.attributes)?;
        check_range("member_lifetime", self.member_lifetime, 300, 7 * 24 * 3600)
    }
}

impl Addons {
    /// Of the issuers with the token's URL, the first by name that admits it decides.
    pub(super) async fn judge_workload(
        &self,
        project: ProjectId,
        token: &str,
    ) -> Result<Admission> {
        let unverified = jsonwebtoken::dangerous::insecure_decode::<Value>(token)
            .map_err(|_| refusal("it is not a signed JWT"))?;
        let mut outcome = refusal("the project does not trust its issuer");
        for issuer in self.all::<IssuerSettings>(project).await? {
            if unverified.claims["iss"] != issuer.settings.url {
                continue;
            }
            match self.admit(issuer, &unverified.header, token).await {
                Ok(admission) => return Ok(admission),
                // A failure that may pass must not be hidden, or the workload would give up.
                Err(error) if !matches!(outcome, Error::Unreachable(_)) => outcome = error,
                Err(_) => {}
            }
        }
        Err(outcome)
    }

    async fn admit(
        &self,
        Configured { settings, record }: Configured<IssuerSettings>,
        header: &Header,
        token: &str,
    ) -> Result<Admission> {
        let claims = self.verify(&settings, header, token).await?;
        let now = self.clock.now().as_unix() as f64;
        if claims["exp"]
            .as_f64()
            .is_none_or(|end| end + LEEWAY_SECONDS <= now)
        {
            return Err(refusal("it has expired, or has no expiry"));
        }
        if claims["nbf"]
            .as_f64()
            .is_some_and(|start| start - LEEWAY_SECONDS > now)
        {
            return Err(refusal("it is not valid yet"));
        }
        if !claims::elements(&claims["aud"])
            .iter()
            .any(|given| *given == settings.audience)
        {
            return Err(refusal(&format!(
                "its audience is not {:?}",
                settings.audience
            )));
        }
        claims::require(&settings.claims, &claims)?;

        let mut attributes = Attributes::new();
        for (name, template) in settings.attributes {
            let value = claims::fill(&template, |claim| {
                claims::text(claims::find(&claims, claim))
            })
            .map_err(|claim| refusal(&format!("it lacks the claim {claim:?}")))?;
            if name == attributes::RELAY && value == "*" && template != "*" {
                return Err(refusal("a claim cannot grant every relay"));
            }
            attributes.insert(name, value);
        }
        Ok(Admission {
            by: record,
            attributes,
            name: claims["sub"]
                .as_str()
                .and_then(|subject| subject.parse().ok()),
            lifetime: Some(Duration::from_secs(settings.member_lifetime)),
        })
    }

    /// The claims, if one of the issuer's keys signed them.
    async fn verify(&self, issuer: &IssuerSettings, header: &Header, token: &str) -> Result<Value> {
        let forged = || refusal("no key of its issuer signed it");
        if let Some(set) = &issuer.keys {
            return signed_claims(set, header, token).ok_or_else(forged);
        }
        let trust = issuer.certificate.as_deref();
        let url = self
            .outbound
            .discover(&issuer.url, trust, "jwks_uri")
            .await?;
        // The issuer may have a new key since the last fetch.
        for max_age in [FRESH_FOR, REFETCH_AFTER] {
            let set = self.outbound.document(&url, trust, max_age).await?;
            if let Some(claims) = signed_claims(&set, header, token) {
                return Ok(claims);
            }
        }
        Err(forged())
    }
}

fn signed_claims(set: &Value, header: &Header, token: &str) -> Option<Value> {
    // Times and the audience are checked by the caller, with the server's own clock.
    let mut validation = Validation::new(header.alg);
    (validation.validate_exp, validation.validate_aud) = (false, false);
    validation.required_spec_claims.clear();
    let entries = set["keys"].as_array()?.iter().take(MAX_KEYS);
    entries
        .filter(|entry| header.kid.as_ref().is_none_or(|id| entry["kid"] == *id))
        .filter_map(public_key)
        .filter(|key| key.family().algorithms().contains(&header.alg))
        .find_map(|key| jsonwebtoken::decode(token, &key, &validation).ok())
        .map(|verified| verified.claims)
}

/// A shared secret in a key set is public, and so proves nothing.
fn public_key(entry: &Value) -> Option<DecodingKey> {
    let jwk = Jwk::deserialize(entry).ok()?;
    let is_for_signing = matches!(
        jwk.common.public_key_use,
        None | Some(PublicKeyUse::Signature)
    );
    let key = DecodingKey::from_jwk(&jwk).ok()?;
    let is_fit = match key.family() {
        AlgorithmFamily::Hmac => false,
        // The library panics on a shorter one.
        AlgorithmFamily::Ed => key.try_get_as_bytes().is_ok_and(|point| point.len() == 32),
        _ => true,
    };
    (is_for_signing && is_fit).then_some(key)
}

fn check_keys(set: &Value) -> Result<()> {
    let entries = set["keys"].as_array().map_or(&[][..], Vec::as_slice);
    if entries
        .iter()
        .any(|entry| entry.get("d").or(entry.get("k")).is_some())
    {
        return Err(invalid("keys", "must hold public keys only"));
    }
    if entries.len() > MAX_KEYS || !entries.iter().any(|entry| public_key(entry).is_some()) {
        let reason =
            format!("must be a JWK set, {{\"keys\": […]}}, of 1 to {MAX_KEYS} signing keys");
        return Err(invalid("keys", reason));
    }
    Ok(())
}

fn refusal(why: &str) -> Error {
    Error::Token(why.to_owned())
}
