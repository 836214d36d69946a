//! Reading a token's claims: conditions on them, and attributes made of them.

use std::collections::BTreeMap;

use serde_json::Value;
use strop_authority::{Error, Result};

use super::invalid;

const MAX_CONDITIONS: usize = 32;

/// For each claim, the value that it must have, or the start of that followed by `*`.
pub(super) type Conditions = BTreeMap<String, String>;

pub(super) fn check(conditions: &Conditions) -> Result<()> {
    if conditions.len() > MAX_CONDITIONS {
        return Err(invalid(
            "claims",
            format!("there can be at most {MAX_CONDITIONS}"),
        ));
    }
    let is_misshapen = |(name, pattern): (&String, &String)| {
        name.is_empty() || pattern.strip_suffix('*').unwrap_or(pattern).contains('*')
    };
    match conditions.iter().any(is_misshapen) {
        true => Err(invalid(
            "claims",
            "each has a name, and a value with at most one `*`, at its end",
        )),
        false => Ok(()),
    }
}

/// Of a list, one element must match. The refusal shows the bearer's own claim, and not the pattern.
pub(super) fn require(conditions: &Conditions, claims: &Value) -> Result<()> {
    for (name, pattern) in conditions {
        let claim = find(claims, name);
        let matches = |value: String| match pattern.strip_suffix('*') {
            Some(start) => value.starts_with(start),
            None => value == *pattern,
        };
        if !elements(claim).iter().filter_map(text).any(matches) {
            let shown = claim.to_string();
            return Err(Error::Token(format!(
                "its claim {name:?} is {shown:.200}, which the project does not admit"
            )));
        }
    }
    Ok(())
}

/// A claim by its name, or by a JSON pointer such as `/kubernetes.io/namespace`.
pub(super) fn find<'a>(claims: &'a Value, name: &str) -> &'a Value {
    match name.starts_with('/') {
        true => claims.pointer(name).unwrap_or(&Value::Null),
        false => &claims[name],
    }
}

pub(super) fn elements(claim: &Value) -> &[Value] {
    claim
        .as_array()
        .map_or(std::slice::from_ref(claim), Vec::as_slice)
}

pub(super) fn text(claim: &Value) -> Option<String> {
    match claim {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(claim.to_string()),
        _ => None,
    }
}

/// Puts the value of NAME in the place of each `{NAME}`. The error is a name with no value.
pub(super) fn fill(template: &str, value: impl Fn(&str) -> Option<String>) -> Result<String, &str> {
    let (mut filled, mut rest) = (String::new(), template);
    while let Some((before, after)) = rest.split_once('{') {
        let (name, after) = after.split_once('}').ok_or(after)?;
        filled += before;
        filled += &value(name).ok_or(name)?;
        rest = after;
    }
    Ok(filled + rest)
}
