//! The attributes of tickets and members, as options and as a cell.

use anyhow::{Result, bail};
use serde_json::Value;
use strop_node::identity::Attributes;
use strop_node::relay::RELAY_ATTRIBUTE;

use crate::output::cell;

#[derive(clap::Args)]
pub(crate) struct AttributeOptions {
    /// An attribute for policies to test; NAME alone means NAME=true. Repeat it for more
    #[arg(
        long = "attribute",
        env = "STROP_ATTRIBUTE",
        value_name = "NAME[=VALUE]"
    )]
    attributes: Vec<String>,
    /// The relay that the member may register, or '*' for any
    #[arg(long, env = "STROP_RELAY", value_name = "NAME")]
    relay: Option<String>,
    /// Let the member issue tickets and manage other members
    #[arg(long, env = "STROP_ENROLLER", value_parser = clap::builder::BoolishValueParser::new())]
    enroller: bool,
    /// Let the member fetch the project's certificate, for an inlet that serves TLS
    #[arg(long, env = "STROP_TLS", value_parser = clap::builder::BoolishValueParser::new())]
    tls: bool,
}

impl AttributeOptions {
    pub(super) fn collect(&self) -> Result<Attributes> {
        let given = pairs(&self.attributes);
        let relay = self.relay.as_deref().map(|name| (RELAY_ATTRIBUTE, name));
        let role = self.enroller.then_some(("ockam-role", "enroller"));
        let tls = self
            .tls
            .then_some((strop_node::tls::CERTIFICATE_ATTRIBUTE, "true"));
        let mut attributes = Attributes::new();
        for (name, value) in given.chain(relay).chain(role).chain(tls) {
            if let Some(other) = attributes
                .insert(name.to_owned(), value.to_owned())
                .filter(|other| other != value)
            {
                bail!(
                    "the attribute {name:?} is given as both {other:?} and {value:?}; it can have only one value"
                );
            }
        }
        Ok(attributes)
    }
}

/// Splits each `NAME=VALUE`. A name alone stands for `NAME=true`.
pub(crate) fn pairs(given: &[String]) -> impl Iterator<Item = (&str, &str)> {
    let texts = given.iter();
    texts.map(|text| text.split_once('=').unwrap_or((text, "true")))
}

/// A record's attributes, with quotes where one could otherwise pass for several.
pub(crate) fn show(record: &Value) -> String {
    let word = |text: &str| match text.is_empty()
        || text.contains(|c: char| c.is_whitespace() || c == '=' || c == '"')
    {
        true => format!("{text:?}"),
        false => text.to_owned(),
    };
    let pairs = record["attributes"].as_object().into_iter().flatten();
    let pairs: Vec<_> = pairs
        .map(|(name, value)| format!("{}={}", word(name), word(&cell(value))))
        .collect();
    if pairs.is_empty() {
        "-".to_owned()
    } else {
        pairs.join(" ")
    }
}
