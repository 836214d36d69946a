//! The options of `strop serve` for signing in.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use clap::builder::BoolishValueParser;
use strop_server::{Config, Issuer, OidcConfig, RoleRule};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Signing in")]
pub(super) struct SignInOptions {
    /// Let anyone make an account [default: false]
    #[arg(long, env = "STROP_ALLOW_SIGN_UP", value_name = "BOOL", num_args = 0..=1, require_equals = true,
        default_missing_value = "true", value_parser = BoolishValueParser::new())]
    pub(super) allow_sign_up: Option<bool>,
    /// A proxy in front of --http whose X-Forwarded-For is believed; may be repeated
    #[arg(
        long,
        env = "STROP_TRUSTED_PROXY",
        value_name = "IP",
        value_delimiter = ','
    )]
    pub(super) trusted_proxy: Option<Vec<IpAddr>>,
    /// An OpenID Connect provider to sign in through
    #[arg(long, env = "STROP_OIDC_ISSUER", value_name = "URL")]
    pub(super) oidc_issuer: Option<Issuer>,
    /// Strop's client id at the provider
    #[arg(long, env = "STROP_OIDC_CLIENT_ID", value_name = "ID")]
    pub(super) oidc_client_id: Option<String>,
    /// Strop's client secret at the provider; other users can see a flag, so prefer the variable
    #[arg(
        long,
        env = "STROP_OIDC_CLIENT_SECRET",
        value_name = "SECRET",
        hide_env_values = true
    )]
    pub(super) oidc_client_secret: Option<String>,
    /// A scope to ask for besides openid and email; may be repeated
    #[arg(
        long,
        env = "STROP_OIDC_SCOPE",
        value_name = "SCOPE",
        value_delimiter = ','
    )]
    pub(super) oidc_scope: Option<Vec<String>>,
    /// The claim that lists a person's groups [default: groups]
    #[arg(long, env = "STROP_OIDC_GROUPS_CLAIM", value_name = "NAME")]
    pub(super) oidc_groups_claim: Option<String>,
    /// Who gets in, and as what: domain:example.com=user, group:ops=admin@SPACE[/PROJECT]; may be repeated
    #[arg(
        long,
        env = "STROP_OIDC_ROLE",
        value_name = "RULE",
        value_delimiter = ';'
    )]
    pub(super) oidc_role: Option<Vec<RoleRule>>,
}

impl SignInOptions {
    pub(super) fn apply(self, config: &mut Config) -> Result<()> {
        config.allow_sign_up = self.allow_sign_up.unwrap_or_default();
        config.trusted_proxies = self.trusted_proxy.unwrap_or_default();
        let Some(issuer) = self.oidc_issuer else {
            let texts = self
                .oidc_client_id
                .or(self.oidc_client_secret)
                .or(self.oidc_groups_claim);
            ensure!(
                texts.is_none() && self.oidc_scope.is_none() && self.oidc_role.is_none(),
                "the --oidc options need --oidc-issuer"
            );
            return Ok(());
        };
        let client_id = self
            .oidc_client_id
            .context("--oidc-issuer needs --oidc-client-id")?;
        let mut oidc = OidcConfig::new(issuer, client_id);
        oidc.client_secret = self
            .oidc_client_secret
            .map(|secret| secret.trim().to_owned());
        oidc.scopes = self.oidc_scope.unwrap_or_default();
        oidc.groups_claim = self.oidc_groups_claim.unwrap_or(oidc.groups_claim);
        oidc.rules = self.oidc_role.unwrap_or_default();
        config.oidc = Some(oidc);
        Ok(())
    }
}
