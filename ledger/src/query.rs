//! Queries: which points, in which order, and how many.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use strop_node::identity::Identifier;

use crate::error::require;
use crate::names::{check_name, check_path, check_tag, path_key};
use crate::{Cursor, Entry, Error, Group, Hash, Kind, Link, Moment, Place, Result};

/// Every microsecond.
pub(crate) const ALWAYS: Range<u64> = 0..u64::MAX;

/// A list of predicates, all of which a point must meet, with an order and a limit. The default
/// is every point, in the order of the log.
///
/// It is written as terms with white space between them:
///
/// | Term | Means |
/// |---|---|
/// | `domain=D`, `group=G`, `path=/P`, `signer=I…`, `hash=H`, `kind=data\|link\|key` | has exactly this |
/// | `prefix=/P` | is at this path or below it |
/// | `D:G:/P` | `domain=D group=G prefix=/P` |
/// | `created>=TIME`, `received<TIME` | with `<`, `<=`, `=`, `>=` or `>` |
/// | `tag=T`, `target=H` | has one link that meets both |
/// | `order=log\|place\|hash` | with a `-` before the name, backwards |
/// | `limit=N` | at most this many |
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Query {
    pub(crate) domain: Option<String>,
    pub(crate) group: Option<Group>,
    pub(crate) path: Option<String>,
    pub(crate) prefix: Option<String>,
    pub(crate) signer: Option<Identifier>,
    pub(crate) hash: Option<Hash>,
    pub(crate) kind: Option<Kind>,
    pub(crate) created: Option<Range<u64>>,
    pub(crate) received: Option<Range<u64>>,
    pub(crate) tag: Option<String>,
    pub(crate) target: Option<Hash>,
    /// With whether it is backwards.
    order: Option<(Order, bool)>,
    limit: Option<u64>,
}

/// What a query's results are sorted by. Ties are in the order of the log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Arrival at the store.
    #[default]
    Log,
    /// Domain, group and path, with data points first.
    Place,
    /// Hash.
    Hash,
}

impl Query {
    /// The point with this hash.
    pub fn of_hash(hash: Hash) -> Self {
        Self {
            hash: Some(hash),
            ..Self::default()
        }
    }

    /// Adds one term. Its value is taken as it is, so it cannot add a second.
    pub fn and(mut self, term: &str) -> Result<Self> {
        let shown: String = term.chars().take(80).collect();
        let added = self.add(term);
        added.map_err(|error| Error::Invalid(format!("in the term {shown:?}: {error}")))?;
        Ok(self)
    }

    /// The only group that it asks about, if it names one.
    pub fn group(&self) -> Option<&Group> {
        self.group.as_ref()
    }

    /// What the results are sorted by.
    pub fn order(&self) -> Order {
        self.order.unwrap_or_default().0
    }

    /// Whether the order is reversed.
    pub(crate) fn is_backwards(&self) -> bool {
        self.order.unwrap_or_default().1
    }

    /// The most results that it asks for.
    pub fn limit(&self) -> Option<u64> {
        self.limit
    }

    /// Whether `entry` meets every predicate.
    pub fn matches(&self, entry: &Entry) -> bool {
        fn fits<T: PartialEq>(wanted: Option<T>, found: Option<T>) -> bool {
            wanted.is_none() || wanted == found
        }
        let within = |range: &Option<Range<u64>>, time: Option<Moment>| {
            range
                .as_ref()
                .is_none_or(|range| time.is_some_and(|time| range.contains(&time.as_micros())))
        };
        let is_wanted = |link: &Link| {
            fits(self.tag.as_deref(), Some(link.tag())) && fits(self.target, Some(link.target()))
        };
        let (point, place) = (&entry.point, entry.point.place());
        fits(self.hash, Some(point.hash()))
            && fits(self.domain.as_deref(), place.map(Place::domain))
            && fits(self.group.as_ref(), Some(point.group()))
            && fits(self.path.as_deref(), place.map(Place::path))
            && fits(self.signer, point.signer())
            && fits(self.kind, Some(point.kind()))
            && within(&self.created, point.created())
            && within(&self.received, Some(entry.received))
            && (self.tag.is_none() && self.target.is_none() || point.links().iter().any(is_wanted))
            && self.prefix.as_ref().is_none_or(|prefix| {
                place.is_some_and(|place| path_key(place.path()).starts_with(&path_key(prefix)))
            })
    }

    /// Refuses a query that cannot be followed as points come.
    pub fn check_followable(&self) -> Result<()> {
        require!(
            self.order() == Order::Log && !self.is_backwards(),
            "points can be followed only in the order of the log; leave `order` out, or scan"
        );
        Ok(())
    }

    /// Where `entry` stands in this query's order, read forwards.
    pub(crate) fn cursor_of(&self, entry: &Entry) -> Cursor {
        let key = match self.order() {
            Order::Log => Vec::new(),
            Order::Place => entry.point.place().map(Place::key).unwrap_or_default(),
            Order::Hash => entry.point.hash().as_bytes().to_vec(),
        };
        let position = entry.position;
        Cursor { key, position }
    }

    fn add(&mut self, term: &str) -> Result<()> {
        let split = term
            .find([':', '=', '<', '>'])
            .map(|index| term.split_at(index));
        let Some((name, rest)) = split else {
            return Err(Error::invalid(
                "a term is NAME=VALUE, or a place such as home:pub:/lamp",
            ));
        };
        if let Some(rest) = rest.strip_prefix(':') {
            let (group, prefix) = rest.split_once(':').unwrap_or((rest, "/"));
            self.set("domain", name)?;
            self.set("group", group)?;
            return self.set("prefix", prefix);
        }
        match (name, rest.strip_prefix('=')) {
            ("created", _) => narrow(&mut self.created, rest),
            ("received", _) => narrow(&mut self.received, rest),
            (_, Some(value)) => self.set(name, value),
            (_, None) => Err(Error::invalid(
                "only `created` and `received` take `<` and `>`",
            )),
        }
    }

    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        match name {
            "domain" => once(&mut self.domain, check_name("domain", value)?),
            "group" => once(&mut self.group, value.parse()?),
            "path" => once(&mut self.path, check_path(value)?),
            "prefix" => {
                let trimmed = value.strip_suffix('/').filter(|path| !path.is_empty());
                once(&mut self.prefix, check_path(trimmed.unwrap_or(value))?)
            }
            "signer" => once(&mut self.signer, value.parse().map_err(Error::invalid)?),
            "hash" => once(&mut self.hash, value.parse()?),
            "kind" => once(&mut self.kind, value.parse()?),
            "tag" => once(&mut self.tag, check_tag(value)?),
            "target" => once(&mut self.target, value.parse()?),
            "order" => {
                let name = value.strip_prefix('-').unwrap_or(value);
                let order = Order::ALL.into_iter().find(|order| order.as_str() == name);
                let order = order.ok_or_else(|| Error::invalid("the orders are `log`, `place` and `hash`, and `-log` and so on for backwards"))?;
                once(&mut self.order, (order, name != value))
            }
            "limit" => {
                let limit = value.parse().ok().filter(|limit| *limit > 0);
                once(
                    &mut self.limit,
                    limit.ok_or_else(|| Error::invalid("a limit is a whole number from 1"))?,
                )
            }
            _ => Err(Error::invalid(
                "the names are domain, group, path, prefix, signer, hash, kind, created, received, tag, target, order and limit",
            )),
        }
    }
}

impl Order {
    const ALL: [Self; 3] = [Self::Log, Self::Place, Self::Hash];

    fn as_str(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Place => "place",
            Self::Hash => "hash",
        }
    }
}

fn once<T: PartialEq>(slot: &mut Option<T>, value: T) -> Result<()> {
    require!(
        slot.as_ref().is_none_or(|earlier| *earlier == value),
        "an earlier term gives another value, and a point must meet every term"
    );
    *slot = Some(value);
    Ok(())
}

fn narrow(slot: &mut Option<Range<u64>>, comparison: &str) -> Result<()> {
    let time = comparison.trim_start_matches(['<', '=', '>']);
    let micros = time.parse::<Moment>()?.as_micros();
    let range = match &comparison[..comparison.len() - time.len()] {
        "<" => 0..micros,
        "<=" => 0..micros + 1,
        "=" => micros..micros + 1,
        ">=" => micros..u64::MAX,
        ">" => micros + 1..u64::MAX,
        _ => return Err(Error::invalid("the comparisons are <, <=, =, >= and >")),
    };
    let earlier = slot.take().unwrap_or(ALWAYS);
    *slot = Some(earlier.start.max(range.start)..earlier.end.min(range.end));
    Ok(())
}

impl FromStr for Query {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.split_whitespace().try_fold(Self::default(), Self::and)
    }
}

/// Equal queries print alike.
impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn term(name: &str, value: Option<impl fmt::Display>) -> Option<String> {
            value.map(|value| format!("{name}={value}"))
        }
        // Each bound is printed by a moment inside the range of moments.
        let times = |name: &str, range: &Option<Range<u64>>| {
            let Range { start, end } = range.clone()?;
            let from = match start {
                0 => format!("{name}>={}", Moment::from_micros(0)),
                _ => format!("{name}>{}", Moment::from_micros(start - 1)),
            };
            Some(match end {
                u64::MAX => from,
                0 => format!("{from} {name}<{}", Moment::from_micros(0)),
                _ => format!("{from} {name}<={}", Moment::from_micros(end - 1)),
            })
        };
        let order = |(order, is_backwards): (Order, bool)| {
            format!("{}{}", if is_backwards { "-" } else { "" }, order.as_str())
        };
        let terms = [
            term("domain", self.domain.as_ref()),
            term("group", self.group.as_ref()),
            term("path", self.path.as_ref()),
            term("prefix", self.prefix.as_ref()),
            term("signer", self.signer),
            term("hash", self.hash),
            term("kind", self.kind.map(Kind::as_str)),
            times("created", &self.created),
            times("received", &self.received),
            term("tag", self.tag.as_ref()),
            term("target", self.target),
            term("order", self.order.map(order)),
            term("limit", self.limit),
        ];
        f.write_str(&terms.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }
}
