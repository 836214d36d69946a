//! The sections for relays, outlets and inlets.

use std::collections::HashMap;

use anyhow::{Result, bail};
use strop_node::multiaddr::{HostPort, Multiaddr, Part};
use strop_node::portal::DEFAULT_OUTLET;

use super::document::{Node, Value};
use super::fields::{Fields, Keys, find_key};
use super::{Endpoint, InletConfig, OutletConfig, TargetTls};

pub(super) fn relays(section: Option<&Node>) -> Result<Vec<String>> {
    let mut names = Taken::new("relay name");
    let mut relays = Vec::new();
    for item in items(section, RELAY_KEYS) {
        let name = match item.node.value {
            Value::Text(_) => name_in(item.node)?,
            _ => {
                let fields = Fields::new(item.node, RELAY_KEYS)?;
                if let Some(at) = fields.get("at")
                    && !matches!(route_in(at)?.parts(), [Part::Project(_)])
                {
                    bail!(at.error("a relay can only be at the ticket's project; remove this key"));
                }
                item.name(&fields)?.unwrap_or_else(|| DEFAULT_RELAY.into())
            }
        };
        names.claim(&name, item.node)?;
        relays.push(name);
    }
    Ok(relays)
}

pub(super) fn outlets(section: Option<&Node>) -> Result<Vec<OutletConfig>> {
    let mut names = Taken::new("outlet name");
    let mut outlets = Vec::new();
    for item in items(section, OUTLET_KEYS) {
        let fields = item.portal_fields(OUTLET_KEYS, "to: 5432")?;
        let to: Option<Endpoint> = fields.parsed("to")?;
        let Some(to) = to.filter(|to| to.address.port() != 0) else {
            bail!(item.node.error(
                "an outlet needs `to`, the [HOST:]PORT of its server; the port may not be 0"
            ));
        };
        let address = item.name(&fields)?.unwrap_or_else(|| DEFAULT_OUTLET.into());
        names.claim(&address, item.node)?;
        let tls = TargetTls {
            tls_ca: fields.parsed("tls-ca")?,
            tls_name: fields.parsed("tls-name")?,
        };
        outlets.push(OutletConfig {
            address,
            tls: tls.if_wanted(fields.flag("tls")? || to.is_tls),
            to: to.address,
            allow: fields.parsed("allow")?,
            skip_handshake: fields.flag("skip-handshake")?,
        });
    }
    Ok(outlets)
}

pub(super) fn inlets(section: Option<&Node>) -> Result<Vec<InletConfig>> {
    let mut names = Taken::new("inlet name");
    let mut addresses = Taken::new("address");
    let mut inlets = Vec::new();
    for item in items(section, INLET_KEYS) {
        let fields = item.portal_fields(INLET_KEYS, "from: 15432")?;
        let name = item.name(&fields)?;
        if let Some(name) = &name {
            names.claim(name, item.node)?;
        }
        let (from, is_tls) = match fields.parsed("from")? {
            Some(Endpoint { address, is_tls }) => (address, is_tls),
            None => (HostPort::new("127.0.0.1", 0)?, false),
        };
        if from.port() != 0 {
            addresses.claim(&from.to_string(), item.node)?;
        }
        let (via, outlet) = destination(&fields)?;
        inlets.push(InletConfig {
            name: name.unwrap_or_default(),
            from,
            tls: fields.flag("tls")? || is_tls,
            via,
            outlet,
            allow: fields.parsed("allow")?,
            skip_handshake: fields.flag("skip-handshake")?,
        });
    }
    // Names are made up last, so that they avoid all that were chosen.
    let numbered = (2..).map(|number| format!("inlet-{number}"));
    let free = ["inlet".to_owned()]
        .into_iter()
        .chain(numbered)
        .filter(|name| !names.lines.contains_key(name));
    for (inlet, name) in inlets
        .iter_mut()
        .filter(|inlet| inlet.name.is_empty())
        .zip(free)
    {
        inlet.name = name;
    }
    Ok(inlets)
}

const RELAY_KEYS: Keys = &[&["name", "relay-name"], &["at"]];
const OUTLET_KEYS: Keys = &[
    &["name", "from"],
    &["to"],
    &["allow", "expression"],
    &["skip-handshake"],
    &["tls"],
    &["tls-ca"],
    &["tls-name"],
];
const INLET_KEYS: Keys = &[
    &["name", "alias"],
    &["from"],
    &["via"],
    &["to"],
    &["allow", "expression"],
    &["skip-handshake"],
    &["tls"],
];

const DEFAULT_RELAY: &str = "default";
const MAX_NAME_LENGTH: usize = 255;

/// One relay, outlet or inlet.
struct Item<'a> {
    /// Its key, in a map by name.
    key: Option<&'a str>,
    node: &'a Node,
}

/// The items of a section that is one item, a list, or a map by name.
fn items(section: Option<&Node>, keys: Keys) -> Vec<Item<'_>> {
    let Some(node) = section else {
        return Vec::new();
    };
    let is_named_item = |(key, value): &(String, Node)| match value.value {
        Value::Map(_) => true,
        Value::Null => find_key(keys, key).is_none(),
        Value::Text(_) | Value::List(_) => false,
    };
    match &node.value {
        Value::Null => Vec::new(),
        Value::List(list) => list
            .iter()
            .flat_map(|node| items(Some(node), keys))
            .collect(),
        Value::Map(entries) if entries.iter().all(is_named_item) => entries
            .iter()
            .map(|(key, node)| Item {
                key: Some(key),
                node,
            })
            .collect(),
        Value::Map(_) | Value::Text(_) => vec![Item { key: None, node }],
    }
}

impl<'a> Item<'a> {
    fn portal_fields(&self, keys: Keys, example: &str) -> Result<Fields<'a>> {
        if !matches!(self.node.value, Value::Map(_)) {
            bail!(
                self.node
                    .error(format!("expected keys under this, such as `{example}`"))
            );
        }
        Fields::new(self.node, keys)
    }

    /// A name among the fields wins over the map key, as it does in the stock client.
    fn name(&self, fields: &Fields<'_>) -> Result<Option<String>> {
        match fields.get("name") {
            Some(node) => name_in(node).map(Some),
            None => self.key.map(|key| checked_name(key, self.node)).transpose(),
        }
    }
}

/// An inlet's relay and outlet.
fn destination(fields: &Fields<'_>) -> Result<(String, String)> {
    let via = fields.get("via").map(name_in).transpose()?;
    let outlet = match fields.get("to") {
        None => DEFAULT_OUTLET.into(),
        Some(to) if to.text()?.matches('/').count() > 2 => {
            let (relay, outlet) = split_route(to)?;
            if via.is_some_and(|via| via != relay) {
                bail!(to.error("this route names another relay than `via` does; keep one"));
            }
            return Ok((relay, outlet));
        }
        Some(to) if to.text()?.contains(':') => {
            bail!(
                to.error("an inlet's `to` is an outlet's name; the address to listen on is `from`")
            )
        }
        Some(to) => name_in(to)?,
    };
    Ok((via.unwrap_or_else(|| DEFAULT_RELAY.into()), outlet))
}

fn split_route(to: &Node) -> Result<(String, String)> {
    if let [
        Part::Project(_),
        Part::Service(relay),
        Part::Secure(listener),
        Part::Service(outlet),
    ] = route_in(to)?.parts()
        && let Some(relay) = relay.strip_prefix("forward_to_")
        && listener == "api"
    {
        return Ok((checked_name(relay, to)?, checked_name(outlet, to)?));
    }
    Err(to.error(
        "the only route supported is /project/PROJECT/service/forward_to_RELAY/secure/api/service/OUTLET",
    ))
}

fn route_in(node: &Node) -> Result<Multiaddr> {
    node.text()?.parse().map_err(|error| node.error(error))
}

fn name_in(node: &Node) -> Result<String> {
    checked_name(node.text()?, node)
}

/// A name that can stand in a route, written as `NAME` or `/service/NAME`.
fn checked_name(text: &str, place: &Node) -> Result<String> {
    let name = text.strip_prefix("/service/").unwrap_or(text);
    if name.is_empty() || name.len() > MAX_NAME_LENGTH {
        bail!(place.error(format!("a name has 1 to {MAX_NAME_LENGTH} bytes")));
    }
    let is_stray = |c: char| c.is_whitespace() || c.is_control() || "/,:“”‘’".contains(c);
    match name.chars().find(|&c| is_stray(c)) {
        Some(stray) => Err(place.error(format!("a name may not contain {stray:?}"))),
        None => Ok(name.into()),
    }
}

/// Values that may occur once, each with the line that has it.
struct Taken {
    what: &'static str,
    lines: HashMap<String, usize>,
}

impl Taken {
    fn new(what: &'static str) -> Self {
        Self {
            what,
            lines: HashMap::new(),
        }
    }

    fn claim(&mut self, value: &str, node: &Node) -> Result<()> {
        match self.lines.insert(value.into(), node.line) {
            None => Ok(()),
            Some(line) => Err(node.error(format!(
                "the {} `{value}` is already used on line {line}; give each its own",
                self.what
            ))),
        }
    }
}
