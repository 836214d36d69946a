//! The names in a point, each checked once.

use std::fmt;
use std::str::FromStr;

use crate::error::require;
use crate::{Error, Result};

const MAX_NAME_BYTES: usize = 64;
const MAX_PATH_BYTES: usize = 512;
const MAX_TAG_BYTES: usize = 16;

/// A point's name: the BLAKE3 hash of its encoding. As text, 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hash([u8; 32]);

/// Says who may read and write a point: `pub`, `local`, or a group that an admin has set up.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group(String);

/// Where a link point or a key point is. As text, `DOMAIN:GROUP:/PATH`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    domain: String,
    group: Group,
    path: String,
}

/// A tag of up to 16 bytes, and the hash of another point. As text, `TAG:HASH`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Link {
    tag: String,
    target: Hash,
}

impl Hash {
    /// The hash with these bytes.
    pub const fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The bytes.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    pub(crate) fn of(content: &[u8]) -> Self {
        Self(blake3::hash(content).into())
    }
}

impl Group {
    /// The group of the server's audit records, which no ledger takes.
    pub(crate) const AUDIT: &str = "audit";

    /// `pub`: every member of the project.
    pub fn public() -> Self {
        Self("pub".into())
    }

    /// `local`: its points never leave the node.
    pub fn local() -> Self {
        Self("local".into())
    }

    /// Whether this is [`local`](Self::local).
    pub fn is_local(&self) -> bool {
        self.0 == "local"
    }

    /// Whether the name has a fixed meaning, so that no policy can be set for it.
    pub fn is_built_in(&self) -> bool {
        ["pub", "local", Self::AUDIT].contains(&self.as_str())
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Place {
    /// A place from its parts.
    pub fn new(domain: &str, group: Group, path: &str) -> Result<Self> {
        Ok(Self {
            domain: check_name("domain", domain)?,
            group,
            path: check_path(path)?,
        })
    }

    /// The application that the point belongs to.
    pub fn domain(&self) -> &str {
        &self.domain
    }

    /// Who may read and write here.
    pub fn group(&self) -> &Group {
        &self.group
    }

    /// `/`, or names with a `/` before each.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Sorts as places do, and starts with the key of each place above this one.
    pub(crate) fn key(&self) -> Vec<u8> {
        place_key(&self.domain, &self.group, &self.path)
    }
}

impl Link {
    /// A link from its parts.
    pub fn new(tag: &str, target: Hash) -> Result<Self> {
        Ok(Self {
            tag: check_tag(tag)?,
            target,
        })
    }

    /// What the link means.
    pub fn tag(&self) -> &str {
        &self.tag
    }

    /// The point that it names, which need not exist.
    pub fn target(&self) -> Hash {
        self.target
    }
}

pub(crate) fn place_key(domain: &str, group: &Group, path: &str) -> Vec<u8> {
    [format!("{domain}\0{group}\0").into_bytes(), path_key(path)].concat()
}

/// Each name ends in the byte 1, so `/a` is the start of `/a/b` and not of `/ab`.
pub(crate) fn path_key(path: &str) -> Vec<u8> {
    let names = path.split('/').filter(|name| !name.is_empty());
    names.flat_map(|name| name.bytes().chain([1])).collect()
}

pub(crate) fn check_name(kind: &str, text: &str) -> Result<String> {
    require!(
        text.len() <= MAX_NAME_BYTES
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)),
        "a {kind} is 1 to {MAX_NAME_BYTES} ASCII letters, digits, `-`, `_` and `.`, and starts with a letter or a digit"
    );
    Ok(text.to_owned())
}

pub(crate) fn check_path(text: &str) -> Result<String> {
    require!(
        text.len() <= MAX_PATH_BYTES,
        "the path has {} bytes; the limit is {MAX_PATH_BYTES}",
        text.len()
    );
    let is_name = |name: &str| is_word(name) && name != "." && name != "..";
    require!(
        text == "/"
            || text
                .strip_prefix('/')
                .is_some_and(|names| names.split('/').all(is_name)),
        "a path is `/`, or names with one `/` before each; a name has no white space, and is not `.` or `..`"
    );
    Ok(text.to_owned())
}

pub(crate) fn check_tag(text: &str) -> Result<String> {
    require!(
        text.len() <= MAX_TAG_BYTES && is_word(text),
        "a link's tag is 1 to {MAX_TAG_BYTES} bytes, with no white space"
    );
    Ok(text.to_owned())
}

fn is_word(text: &str) -> bool {
    !text.is_empty() && !text.contains(|c: char| c.is_whitespace() || c.is_control())
}

impl FromStr for Hash {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut bytes = [0; 32];
        let decoded = hex::decode_to_slice(text, &mut bytes);
        require!(decoded.is_ok(), "a point's hash is 64 hex digits");
        Ok(Self(bytes))
    }
}

impl FromStr for Group {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        check_name("group", text).map(Self)
    }
}

impl FromStr for Place {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.splitn(3, ':').collect::<Vec<_>>()[..] {
            [domain, group, path] => Self::new(domain, group.parse()?, path),
            _ => Err(Error::invalid(
                "a place is DOMAIN:GROUP:/PATH, such as home:pub:/lamp",
            )),
        }
    }
}

impl FromStr for Link {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (tag, target) = text
            .rsplit_once(':')
            .ok_or_else(|| Error::invalid("a link is TAG:HASH"))?;
        Self::new(tag, target.parse()?)
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.domain, self.group, self.path)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.tag, self.target)
    }
}
