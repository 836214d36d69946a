//! `$NAME`, `${NAME}` and `${NAME:-default}`.

use std::collections::HashMap;

use anyhow::{Result, bail};

use super::document::{Node, Value};

/// Replaces the variables in every key and value. The environment wins over `variables`.
pub(super) fn expand(root: &mut Node, env: &dyn Fn(&str) -> Option<String>) -> Result<()> {
    let mut variables = Variables {
        env,
        defined: HashMap::new(),
        room: MAX_EXPANSION,
    };
    for (key, section) in root.entries()? {
        if key == SECTION {
            variables.define(section)?;
        }
    }
    variables.expand_node(root)
}

const SECTION: &str = "variables";

/// Variables may use each other, so a short file could otherwise grow without bound.
const MAX_EXPANSION: usize = strop_node::text::MAX_LENGTH;

struct Variables<'a> {
    env: &'a dyn Fn(&str) -> Option<String>,
    defined: HashMap<String, String>,
    room: usize,
}

impl Variables<'_> {
    fn define(&mut self, section: &Node) -> Result<()> {
        for (name, node) in section.entries()? {
            if !is_name(name) {
                bail!(node.error(NAME_RULE));
            }
            let value = match (self.env)(name) {
                Some(value) => value,
                None => self.expand_text(node.text()?, node)?,
            };
            if self.defined.insert(name.clone(), value).is_some() {
                bail!(node.error("this variable is defined twice"));
            }
        }
        Ok(())
    }

    fn expand_node(&mut self, node: &mut Node) -> Result<()> {
        match &mut node.value {
            Value::Null => {}
            Value::Text(text) => {
                let written = std::mem::take(text);
                node.value = Value::Text(self.expand_text(&written, node)?);
            }
            Value::List(items) => items
                .iter_mut()
                .try_for_each(|item| self.expand_node(item))?,
            Value::Map(entries) => {
                for (key, value) in entries
                    .iter_mut()
                    .filter(|(_, value)| value.path != SECTION)
                {
                    *key = self.expand_text(key, value)?;
                    self.expand_node(value)?;
                }
            }
        }
        Ok(())
    }

    fn expand_text(&mut self, mut text: &str, place: &Node) -> Result<String> {
        let mut expanded = String::new();
        while let Some((before, after)) = text.split_once('$') {
            expanded.push_str(before);
            let reference;
            (reference, text) = if let Some(braced) = after.strip_prefix('{') {
                braced
                    .split_once('}')
                    .ok_or_else(|| place.error("`${` is never closed"))?
            } else if after.starts_with(begins_name) {
                after.split_at(after.find(|c| !continues_name(c)).unwrap_or(after.len()))
            } else {
                expanded.push('$');
                text = after.strip_prefix('$').unwrap_or(after);
                continue;
            };
            expanded.push_str(&self.resolve(reference, place)?);
        }
        Ok(expanded + text)
    }

    fn resolve(&mut self, reference: &str, place: &Node) -> Result<String> {
        let (name, default) = match reference.split_once(":-") {
            Some((name, default)) => (name, Some(default)),
            None => (reference, None),
        };
        if !is_name(name) {
            bail!(place.error(NAME_RULE));
        }
        if default.is_some_and(|default| default.contains('$')) {
            bail!(place.error("a default may not hold a variable; define it under `variables`"));
        }
        let value = self.defined.get(name).cloned().or_else(|| (self.env)(name));
        let value = match (value, default) {
            (Some(value), _) if !value.is_empty() => value,
            (_, Some(default)) => default.into(),
            (Some(_), None) => bail!(place.error(format!(
                "the variable {name} is empty; give it a value, or write `${{{name}:-}}` to allow that"
            ))),
            (None, None) => bail!(place.error(format!(
                "the variable {name} is not set; set it in the environment or under `variables`"
            ))),
        };
        let too_long = || place.error("the variables expand to more than 1 MiB");
        self.room = self.room.checked_sub(value.len()).ok_or_else(too_long)?;
        Ok(value)
    }
}

const NAME_RULE: &str =
    "a variable's name has letters, digits and `_`, and does not begin with a digit";

fn is_name(text: &str) -> bool {
    text.starts_with(begins_name) && text.chars().all(continues_name)
}

fn begins_name(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}
