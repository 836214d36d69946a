//! A map whose keys have been checked against those that are supported.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use anyhow::{Result, bail};

use super::document::Node;

/// For each supported key, its spellings. The first is the one to ask [`Fields`] for.
pub(super) type Keys = &'static [&'static [&'static str]];

pub(super) fn find_key(keys: Keys, written: &str) -> Option<&'static str> {
    let written = written.replace('_', "-");
    keys.iter()
        .find(|spellings| spellings.contains(&written.as_str()))
        .map(|spellings| spellings[0])
}

pub(super) struct Fields<'a>(HashMap<&'static str, &'a Node>);

impl<'a> Fields<'a> {
    /// Refuses a key given twice, in whatever spelling, and names the unsupported ones together.
    pub(super) fn new(map: &'a Node, keys: Keys) -> Result<Self> {
        let mut fields = HashMap::new();
        let mut unsupported = Vec::new();
        for (written, value) in map.entries()? {
            let Some(key) = find_key(keys, written) else {
                unsupported.push(format!("`{}` (line {})", value.path, value.line));
                continue;
            };
            if let Some(first) = fields.insert(key, value) {
                bail!(value.error(format!(
                    "this repeats `{}` of line {}; keep one",
                    first.path, first.line
                )));
            }
        }
        if unsupported.is_empty() {
            return Ok(Self(fields));
        }
        if unsupported.len() > MOST_LISTED {
            unsupported.truncate(MOST_LISTED);
            unsupported.push("and more".into());
        }
        let supported: Vec<_> = keys.iter().map(|spellings| spellings[0]).collect();
        bail!(
            "not supported: {}; the keys here are {}",
            unsupported.join(", "),
            supported.join(", ")
        )
    }

    pub(super) fn get(&self, key: &str) -> Option<&'a Node> {
        self.0.get(key).copied()
    }

    pub(super) fn parsed<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>> {
        let parse = |node: &Node| node.text()?.parse().map_err(|error| node.error(error));
        self.get(key).map(parse).transpose()
    }

    /// A switch, which is off unless given.
    pub(super) fn flag(&self, key: &str) -> Result<bool> {
        let Some(node) = self.get(key) else {
            return Ok(false);
        };
        match node.text()?.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err(node.error("expected true or false")),
        }
    }
}

const MOST_LISTED: usize = 10;
