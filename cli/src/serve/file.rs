//! The file of `strop serve --config`: TOML, with a key for each flag.

use std::fmt::Display;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use strop_node::text;
use toml::{Table, Value};

use super::Options;
use super::limits::LimitOptions;
use crate::{debris, duration};

/// Sets the options that no flag and no variable has set.
pub(super) fn fill_in(options: &mut Options, path: &Path) -> Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    for (key, value) in read(path)? {
        set(options, &key.replace('_', "-"), &value, folder).with_context(|| format!("{key:?}"))?;
    }
    Ok(())
}

fn set(options: &mut Options, key: &str, value: &Value, folder: &Path) -> Result<()> {
    let path = || parse::<PathBuf>(value).map(|path| folder.join(path));
    if let Some(limit) = LimitOptions::named(key) {
        let filled = options.limits.fill(limit, &parse::<String>(value)?);
        return filled.map_err(|rule| anyhow!(rule));
    }
    match key {
        "data-dir" => fill(&mut options.data_dir, path()?),
        "database-url" => fill(&mut options.database_url, parse(value)?),
        "master-key-file" => fill(&mut options.master_key_file, path()?),
        "listen" => fill(&mut options.listen, parse(value)?),
        "http" => fill(&mut options.http, parse(value)?),
        "public-address" => fill(&mut options.public_address, parse(value)?),
        "public-url" => fill(&mut options.public_url, parse(value)?),
        "tls-cert" => fill(&mut options.https.tls_cert, path()?),
        "tls-key" => fill(&mut options.https.tls_key, path()?),
        "acme" => fill(&mut options.https.acme, parse(value)?),
        "acme-email" => fill(&mut options.https.acme_email, parse(value)?),
        "acme-root" => fill(&mut options.https.acme_root, path()?),
        "pkcs11-module" => fill(&mut options.keys.pkcs11_module, path()?),
        "pkcs11-token" => fill(&mut options.keys.pkcs11_token, parse(value)?),
        "pkcs11-pin-file" => fill(&mut options.keys.pkcs11_pin_file, path()?),
        "clock-allowance" => fill(&mut options.keys.clock_allowance, parse_duration(value)?),
        "rendezvous" => fill(&mut options.reach.rendezvous, parse(value)?),
        "public-rendezvous" => fill(&mut options.reach.public_rendezvous, parse(value)?),
        "allow-outbound" => fill(&mut options.reach.allow_outbound, parse_list(value)?),
        "owner-email" => fill(&mut options.owner_email, parse(value)?),
        "metrics-token" => fill(&mut options.metrics_token, parse(value)?),
        "log-format" => fill(
            &mut options.log_format,
            clap::ValueEnum::from_str(&parse::<String>(value)?, true)
                .map_err(|_| anyhow!("the value must be \"text\" or \"json\""))?,
        ),
        "allow-webhooks" => fill(
            &mut options.allow_webhooks,
            parse(&comma_separated(value)?)?,
        ),
        "allow-sign-up" => fill(
            &mut options.sign_in.allow_sign_up,
            value.as_bool().context("the value must be true or false")?,
        ),
        "trusted-proxy" => fill(&mut options.sign_in.trusted_proxy, parse_list(value)?),
        "oidc-issuer" => fill(&mut options.sign_in.oidc_issuer, parse(value)?),
        "oidc-client-id" => fill(&mut options.sign_in.oidc_client_id, parse(value)?),
        "oidc-client-secret" => fill(&mut options.sign_in.oidc_client_secret, parse(value)?),
        "oidc-scope" => fill(&mut options.sign_in.oidc_scope, parse_list(value)?),
        "oidc-groups-claim" => fill(&mut options.sign_in.oidc_groups_claim, parse(value)?),
        "oidc-role" => fill(&mut options.sign_in.oidc_role, parse_list(value)?),
        "roles" => fill(&mut options.cluster.roles, parse(&comma_separated(value)?)?),
        "mesh-address" => fill(&mut options.cluster.mesh_address, parse(value)?),
        "server-name" => fill(&mut options.cluster.server_name, parse(value)?),
        "proxy-protocol" => fill(
            &mut options.cluster.proxy_protocol,
            parse(&comma_separated(value)?)?,
        ),
        "drain-timeout" => fill(&mut options.cluster.drain_timeout, parse_duration(value)?),
        "heartbeat-timeout" => fill(
            &mut options.cluster.heartbeat_timeout,
            parse_duration(value)?,
        ),
        _ => bail!("no such key; the keys are the flags of `strop serve --help`, such as data-dir"),
    }
    Ok(())
}

fn fill<T>(option: &mut Option<T>, value: T) {
    option.get_or_insert(value);
}

fn parse<T: FromStr<Err: Display>>(value: &Value) -> Result<T> {
    let parsed = match value {
        Value::String(text) => text.parse::<T>(),
        Value::Integer(port) => port.to_string().parse(),
        _ => bail!("the value must be a string in quotes"),
    };
    parsed.map_err(|error| anyhow!("{error}"))
}

fn parse_duration(value: &Value) -> Result<Duration> {
    duration::parse(&parse::<String>(value)?).map_err(|rule| anyhow!(rule))
}

fn comma_separated(value: &Value) -> Result<Value> {
    Ok(parse_list::<String>(value)?.join(",").into())
}

/// A list, or a single value.
fn parse_list<T: FromStr<Err: Display>>(value: &Value) -> Result<Vec<T>> {
    let values = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    values.iter().map(parse).collect()
}

fn read(path: &Path) -> Result<Table> {
    let text = text::read(File::open(path)?)?;
    // The library's own message quotes the line, which may hold the database's password.
    text.parse().map_err(|error: toml::de::Error| {
        let offset = error.span().map_or(0, |span| span.start);
        let line = 1 + text
            .bytes()
            .take(offset)
            .filter(|&byte| byte == b'\n')
            .count();
        debris::explain(
            anyhow!("line {line} is not valid TOML: {}", error.message()),
            &text,
        )
    })
}
