//! YAML, and so JSON, as a tree that knows the line and the path of each value.
//!
//! Scalars stay as they are written: a relay named `007` or `no` is not a number or a boolean.

use std::collections::HashMap;
use std::fmt::Display;

use anyhow::{Error, Result, anyhow, bail};
use granit_parser::{Event, Parser, ScalarStyle};
use strop_node::identity::Identifier;

use crate::debris;

pub(super) fn parse(text: &str) -> Result<Node> {
    build(text).map_err(|error| debris::explain(error, text))
}

#[derive(Clone)]
pub(super) struct Node {
    pub(super) value: Value,
    pub(super) line: usize,
    /// Such as `tcp-outlets[0].to`; empty at the top.
    pub(super) path: String,
}

#[derive(Clone)]
pub(super) enum Value {
    Null,
    Text(String),
    List(Vec<Node>),
    /// In order, with any duplicates. Each value has its key's line.
    Map(Vec<(String, Node)>),
}

impl Node {
    /// The value as text, trimmed and not empty.
    pub(super) fn text(&self) -> Result<&str> {
        match &self.value {
            Value::Text(text) if !text.trim().is_empty() => Ok(text.trim()),
            Value::Text(_) | Value::Null => Err(self.error("the value is missing")),
            Value::List(_) => Err(self.error("expected one value, not a list")),
            Value::Map(_) => {
                Err(self.error("expected one value, not keys; check the indentation and quotes"))
            }
        }
    }

    pub(super) fn entries(&self) -> Result<&[(String, Node)]> {
        match &self.value {
            Value::Map(entries) => Ok(entries),
            Value::Null => Ok(&[]),
            _ => Err(self.error("expected `key: value` pairs, with a space after each colon")),
        }
    }

    pub(super) fn error(&self, problem: impl Display) -> Error {
        match self.path.as_str() {
            "" => anyhow!("line {}: {problem}", self.line),
            path => anyhow!("line {}: `{path}`: {problem}", self.line),
        }
    }

    fn set_path(&mut self, path: String) {
        match &mut self.value {
            Value::List(items) => {
                for (index, item) in items.iter_mut().enumerate() {
                    item.set_path(format!("{path}[{index}]"));
                }
            }
            Value::Map(entries) => {
                let dot = if path.is_empty() { "" } else { "." };
                for (key, value) in entries {
                    // A ticket can end up as a key, and must not be shown whole.
                    let shown: String = key.chars().take(LONGEST_SHOWN_KEY).collect();
                    let more = if shown.len() < key.len() { "…" } else { "" };
                    value.set_path(format!("{path}{dot}{}{more}", shown.escape_debug()));
                }
            }
            Value::Null | Value::Text(_) => {}
        }
        self.path = path;
    }

    fn children(&self) -> Vec<&Node> {
        match &self.value {
            Value::List(items) => items.iter().collect(),
            Value::Map(entries) => entries.iter().map(|(_, value)| value).collect(),
            Value::Null | Value::Text(_) => Vec::new(),
        }
    }

    fn height(&self) -> usize {
        self.children()
            .into_iter()
            .map(|child| child.height() + 1)
            .max()
            .unwrap_or(0)
    }
}

const LONGEST_SHOWN_KEY: usize = 40;

// These three count what aliases copy, too.
const MAX_DEPTH: usize = 12;
const MAX_VALUES: usize = 50_000;
const MAX_SIZE: usize = 2 * strop_node::text::MAX_LENGTH;

fn build(text: &str) -> Result<Node> {
    let masked = mask_variables(text);
    let mut builder = Builder {
        events: Parser::new_from_str(&masked),
        anchors: HashMap::new(),
        count: 0,
        size: 0,
    };
    let mut root = None;
    while let Some((event, line)) = builder.next_event()? {
        let node = builder.node(event, line, 0)?;
        if !matches!(node.value, Value::Null) && root.replace(node).is_some() {
            bail!("line {line}: a second document begins here; keep one node to a file");
        }
    }
    let mut root = root.ok_or_else(|| anyhow!("the configuration is empty"))?;
    root.set_path(String::new());
    Ok(root)
}

struct Builder<'a> {
    events: Parser<'a, granit_parser::StrInput<'a>>,
    /// Each anchored node, with what it added to `count` and `size`.
    anchors: HashMap<usize, (Node, usize, usize)>,
    count: usize,
    size: usize,
}

impl<'a> Builder<'a> {
    /// The next event that begins a node; `None` at the end of a collection or of the text.
    fn next_event(&mut self) -> Result<Option<(Event<'a>, usize)>> {
        for step in &mut self.events {
            let (event, span) = step.map_err(|error| {
                let (line, column) = (error.marker().line(), error.marker().col() + 1);
                anyhow!(
                    "line {line}, column {column}: not valid YAML or JSON: {}",
                    error.info()
                )
            })?;
            match event {
                Event::SequenceEnd { .. } | Event::MappingEnd { .. } => break,
                Event::Scalar { .. }
                | Event::Alias { .. }
                | Event::SequenceStart { .. }
                | Event::MappingStart { .. } => {
                    return Ok(Some((event, span.start.line())));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    fn node(&mut self, event: Event<'a>, line: usize, depth: usize) -> Result<Node> {
        let (count_before, size_before) = (self.count, self.size);
        self.count += 1;
        self.check_limits(line, depth)?;
        let (value, anchor) = match event {
            // Dropping the tag would turn `allow: !guest admin` into `allow: admin`.
            Event::Scalar { tag: Some(tag), .. } if !tag.is_yaml_core_schema() => {
                bail!("line {line}: a value that begins with `!` needs quotes")
            }
            Event::Scalar {
                value,
                style,
                anchor_id,
                ..
            } => {
                self.size += value.len();
                let is_null = matches!(style, ScalarStyle::Plain { .. })
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                (
                    if is_null {
                        Value::Null
                    } else {
                        Value::Text(unmask_variables(&value))
                    },
                    anchor_id,
                )
            }
            Event::SequenceStart { anchor_id, .. } => (Value::List(self.items(depth)?), anchor_id),
            Event::MappingStart { anchor_id, .. } => (into_map(self.items(depth)?)?, anchor_id),
            Event::Alias { anchor_id, .. }
                if let Some((node, count, size)) = self.anchors.get(&anchor_id) =>
            {
                self.count += count;
                self.size += size;
                self.check_limits(line, depth + node.height())?;
                (node.value.clone(), NO_ANCHOR)
            }
            _ => bail!("line {line}: an alias may not stand inside the value that it names"),
        };
        let node = Node {
            value,
            line,
            path: String::new(),
        };
        if anchor != NO_ANCHOR {
            self.anchors.insert(
                anchor,
                (
                    node.clone(),
                    self.count - count_before,
                    self.size - size_before,
                ),
            );
        }
        Ok(node)
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Node>> {
        let mut items = Vec::new();
        while let Some((event, line)) = self.next_event()? {
            items.push(self.node(event, line, depth + 1)?);
        }
        Ok(items)
    }

    fn check_limits(&self, line: usize, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            bail!("line {line}: values are nested more than {MAX_DEPTH} deep");
        }
        if self.count > MAX_VALUES || self.size > MAX_SIZE {
            bail!("line {line}: the configuration is too large");
        }
        Ok(())
    }
}

const NO_ANCHOR: usize = 0;

fn into_map(keys_and_values: Vec<Node>) -> Result<Value> {
    let mut items = keys_and_values.into_iter();
    let mut entries = Vec::new();
    while let (Some(key), Some(value)) = (items.next(), items.next()) {
        let name = key.text().map_err(|_| key.error("a key must be a name"))?;
        // Reported here, since the ticket's code would otherwise be shown as an unsupported key.
        if matches!(value.value, Value::Null) && name.parse::<Identifier>().is_ok() {
            bail!(key.error("inside `{…}` a ticket needs quotes, because it has commas"));
        }
        entries.push((
            name.to_owned(),
            Node {
                line: key.line,
                ..value
            },
        ));
    }
    Ok(Value::Map(entries))
}

/// Private-use characters that stand in for the braces of `${NAME}` while YAML is parsed, because
/// in `{to: ${PORT}}` it would take them for a map.
const MASKS: [&str; 2] = ["\u{10fff0}", "\u{10fff1}"];

fn mask_variables(text: &str) -> String {
    let mut pieces = text.split("${");
    let mut masked = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.split_once('}') {
            Some((inside, after)) if !inside.contains(['\n', '"', '\'']) => {
                masked.extend(["$", MASKS[0], inside, MASKS[1], after]);
            }
            _ => masked.extend(["${", piece]),
        }
    }
    masked
}

fn unmask_variables(text: &str) -> String {
    text.replace(MASKS[0], "{").replace(MASKS[1], "}")
}
