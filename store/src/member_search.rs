//! Filtered lists of members, each page of which reads a bounded number of rows.
//!
//! One index leads: that of names, that of the rarest attribute, or the table's own. What it cannot
//! decide is checked on the rows that it gives.

use std::fmt;
use std::str::FromStr;

use strop_node::identity::{Attributes, Identifier};

use crate::sql::{Query, query};
use crate::{InvalidValue, Member, Page, Paging, ProjectId, Reader, Result};

/// The most rows that a page looks at when one index cannot decide alone.
const MAX_EXAMINED: u64 = 2000;
/// With fewer, names such as "Ida" would be taken for identifiers.
const MIN_IDENTIFIER_DIGITS: usize = 4;
/// It is in no UTF-8 text, and sorts after all of it.
const NOT_TEXT: u8 = 0xff;

/// Which members to list. The default is all of them.
#[derive(Clone, Debug, Default)]
pub struct MemberFilter {
    /// Attributes that a member must all have, with these values.
    pub attributes: Attributes,
    /// The start of the identifier, if it is `I` and at least four hex digits. Otherwise the start
    /// of the name, in any case; the list is then in the order of names.
    pub search: Option<String>,
}

/// A place in a filtered list of members.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberCursor(Vec<u8>);

impl Reader {
    /// The members that pass `filter`. With more than one condition, a page may be short, even
    /// empty, and still have a next.
    pub async fn find_members(
        &mut self,
        project: ProjectId,
        filter: &MemberFilter,
        paging: Paging<MemberCursor>,
    ) -> Result<Page<Member, MemberCursor>> {
        let scan = Scan::choose(self, project, filter, &paging).await?;
        let mut members: Vec<Member> = scan.query().all(self).await?;
        let stopped_at = members
            .last()
            .filter(|_| members.len() as u64 == scan.rows)
            .map(|last| scan.cursor(last));
        members.retain(|member| {
            let has = |(name, value)| member.attributes.get(name) == Some(value);
            filter.attributes.iter().all(has)
        });
        let mut page = paging.cut(members, |member| scan.cursor(member));
        page.next = page.next.or(stopped_at);
        Ok(page)
    }

    /// How the engine runs the query of [`find_members`](Self::find_members), a step a line.
    #[cfg(feature = "testing")]
    pub async fn explain_find_members(
        &mut self,
        project: ProjectId,
        filter: &MemberFilter,
        paging: Paging<MemberCursor>,
    ) -> Result<Vec<String>> {
        let scan = Scan::choose(self, project, filter, &paging).await?;
        scan.query().explain(self).await
    }
}

/// The keys of one index that lie strictly between two bounds.
struct Scan {
    project: ProjectId,
    index: Index,
    above: Vec<u8>,
    below: Vec<u8>,
    rows: u64,
}

enum Index {
    Identifiers,
    Names,
    Attribute(Vec<u8>),
}

impl Scan {
    async fn choose(
        reader: &mut Reader,
        project: ProjectId,
        filter: &MemberFilter,
        paging: &Paging<MemberCursor>,
    ) -> Result<Self> {
        let search = filter.search.as_deref().unwrap_or_default().trim();
        let (index, (above, below)) = match identifier_bounds(search) {
            Some(bounds) => (Index::Identifiers, bounds),
            None => (Index::Names, name_bounds(search)),
        };
        let after = paging.after.clone().map(|cursor| cursor.0);
        let conditions = filter.attributes.len() + usize::from(matches!(index, Index::Names));
        let mut scan = Self {
            project,
            index,
            above: above.max(after.unwrap_or_default()),
            below,
            rows: match conditions {
                0 | 1 => paging.rows_to_read(),
                _ => paging.rows_to_read().max(MAX_EXAMINED),
            },
        };
        if let Index::Identifiers = scan.index
            && let Some(pair) = scan.rarest(reader, &filter.attributes).await?
        {
            scan.index = Index::Attribute(pair);
        }
        Ok(scan)
    }

    /// The attribute whose index gets furthest within the rows that a page may read.
    async fn rarest(
        &self,
        reader: &mut Reader,
        attributes: &Attributes,
    ) -> Result<Option<Vec<u8>>> {
        let mut pairs = attribute_pairs(attributes);
        if attributes.len() < 2 {
            return Ok(pairs.next());
        }
        let mut furthest = None;
        for pair in pairs {
            let reach = self
                .bind(query(BY_ATTRIBUTE).and("LIMIT 1 OFFSET $4"))
                .bind(&pair);
            match reach.value::<Identifier>("identifier", reader).await? {
                Some(reach) => furthest = furthest.max(Some((reach, pair))),
                None => return Ok(Some(pair)),
            }
        }
        Ok(furthest.map(|(_, pair)| pair))
    }

    fn query(&self) -> Query {
        match &self.index {
            Index::Identifiers => self.bind(query(
                "SELECT * FROM members WHERE project_id = $1 AND identifier > $2 AND identifier < $3
                 ORDER BY identifier LIMIT $4",
            )),
            Index::Names => self.bind(query(
                "SELECT * FROM members WHERE project_id = $1 AND name_key > $2 AND name_key < $3
                 ORDER BY name_key LIMIT $4",
            )),
            Index::Attribute(pair) => {
                let members = query("SELECT * FROM members WHERE project_id = $1 AND identifier IN (")
                    .and(BY_ATTRIBUTE)
                    .and("LIMIT $4) ORDER BY identifier");
                self.bind(members).bind(pair)
            }
        }
    }

    fn bind(&self, query: Query) -> Query {
        query
            .bind(&self.project)
            .bind(&self.above)
            .bind(&self.below)
            .bind(&self.rows)
    }

    fn cursor(&self, member: &Member) -> MemberCursor {
        let name_key = name_key(member).filter(|_| matches!(self.index, Index::Names));
        MemberCursor(name_key.unwrap_or_else(|| member.identifier.as_bytes().to_vec()))
    }
}

const BY_ATTRIBUTE: &str = "SELECT identifier FROM member_attributes
    WHERE project_id = $1 AND pair = $5 AND identifier > $2 AND identifier < $3 ORDER BY identifier";

/// The keys of a member's rows in `member_attributes`.
pub(crate) fn attribute_pairs(attributes: &Attributes) -> impl Iterator<Item = Vec<u8>> + Send {
    attributes
        .iter()
        .map(|(name, value)| [name.as_bytes(), &[NOT_TEXT], value.as_bytes()].concat())
}

/// Sorts by name, and is unique.
pub(crate) fn name_key(member: &Member) -> Option<Vec<u8>> {
    let name = fold(member.name.as_ref()?.as_str());
    Some([&name, [0].as_slice(), member.identifier.as_bytes()].concat())
}

/// Letter by letter, since `str::to_lowercase` writes a sigma differently at the end of a prefix.
fn fold(text: &str) -> Vec<u8> {
    let letters = text.chars().flat_map(char::to_uppercase);
    String::from_iter(letters.flat_map(char::to_lowercase)).into()
}

fn name_bounds(start: &str) -> (Vec<u8>, Vec<u8>) {
    (fold(start), [fold(start), vec![NOT_TEXT]].concat())
}

fn identifier_bounds(search: &str) -> Option<(Vec<u8>, Vec<u8>)> {
    let digits = match search.strip_prefix('I') {
        Some(digits) if (MIN_IDENTIFIER_DIGITS..=64).contains(&digits.len()) => digits,
        _ if search.is_empty() => "",
        _ => return None,
    };
    let mut above = hex::decode(format!("{digits:0<64}")).ok()?;
    let below = hex::decode(format!("{digits:f<66}")).ok()?;
    // The bound is strict, so step to just before the first identifier.
    while let Some(last) = above.pop() {
        if let Some(less) = last.checked_sub(1) {
            above.push(less);
            above.resize(33, u8::MAX);
            break;
        }
    }
    Some((above, below))
}

impl FromStr for MemberCursor {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let key = hex::decode(text).ok().filter(|key| key.len() >= 32);
        key.map(Self).ok_or(InvalidValue("this is not a cursor"))
    }
}

impl fmt::Display for MemberCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0))
    }
}
