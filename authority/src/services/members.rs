use std::collections::BTreeMap;

use minicbor::{Decode, Encode};
use strop_node::Timestamp;
use strop_node::api::{Failure, Method, Request, Response, Status};
use strop_node::identity::{Attributes, ChangeHistory, Identifier};
use strop_node::tcp::MAX_FRAME;
use strop_store::{Author, Member, MemberFilter, Paging};

use super::{Answer, Fault};
use crate::{Authority, Caller, Error};

/// These lists have no pages, so each must fit one frame, with room for its wrappings.
const MAX_LIST_BYTES: usize = MAX_FRAME - (64 << 10);
const IDENTIFIER_BYTES: usize = 34;

pub(super) async fn authenticator(
    authority: Authority,
    peer: ChangeHistory,
    request: Request,
) -> Answer {
    let caller = Caller::Identity(peer.identifier());
    match (request.method(), &*request.segments()) {
        (Method::Post, ["" | "members"]) => {
            let Addition {
                identifier,
                attributes,
            } = request.body()?;
            authority
                .put_member(&caller, identifier, attributes.into())
                .await?;
            Ok(Response::empty())
        }
        (Method::Get, ["" | "members"]) => {
            let entries = list(&authority, &caller, |member| {
                (
                    Entry::size_bound(&member),
                    (member.identifier, Entry::from(member)),
                )
            });
            Ok(Response::new(&BTreeMap::from_iter(entries.await?)))
        }
        (Method::Get, ["member_ids"]) => {
            let identifiers = list(&authority, &caller, |member| {
                (IDENTIFIER_BYTES, member.identifier)
            });
            Ok(Response::new(&identifiers.await?))
        }
        (Method::Get, [member] | ["members", member]) => Ok(Response::new(&Entry::from(
            authority.member(&caller, &parse(member)?).await?,
        ))),
        (Method::Delete, ["members"]) => {
            authority.delete_members(&caller).await?;
            Ok(Response::empty())
        }
        (Method::Delete, [member] | ["members", member]) => {
            match authority.delete_member(&caller, parse(member)?).await {
                Ok(()) | Err(Error::NotFound("member")) => Ok(Response::empty()),
                Err(error) => Err(error.into()),
            }
        }
        _ => Err(request.unknown_endpoint().into()),
    }
}

/// Every member, as `convert` makes it. That also tells the most bytes which the item takes.
async fn list<T>(
    authority: &Authority,
    caller: &Caller,
    convert: fn(Member) -> (usize, T),
) -> Result<Vec<T>, Fault> {
    let (mut items, mut bytes) = (Vec::new(), 0);
    let mut paging = Paging::first(1000);
    loop {
        let page = authority
            .members(caller, &MemberFilter::default(), paging.clone())
            .await?;
        for (size, item) in page.items.into_iter().map(convert) {
            bytes += size;
            items.push(item);
        }
        if bytes > MAX_LIST_BYTES {
            let message =
                "the project has too many members for one answer; use `strop member list`";
            return Err(Failure::new(Status::BadRequest, message).into());
        }
        paging.after = page.next;
        if paging.after.is_none() {
            return Ok(items);
        }
    }
}

fn parse(identifier: &str) -> Result<Identifier, Failure> {
    let message = "the path must end in a member's identifier: I and 64 hex digits";
    identifier
        .parse()
        .map_err(|_| Failure::new(Status::BadRequest, message))
}

#[derive(Decode)]
#[cbor(map)]
struct Addition {
    #[n(1)]
    identifier: Identifier,
    #[n(2)]
    attributes: Attributes,
}

#[derive(Encode)]
#[cbor(map)]
struct Entry {
    /// Here alone, names and values are arrays of integers, one for each byte.
    #[n(1)]
    attributes: BTreeMap<Vec<u8>, Vec<u8>>,
    #[n(2)]
    added_at: Timestamp,
    #[n(3)]
    expires_at: Option<Timestamp>,
    #[n(4)]
    added_by: Option<Identifier>,
}

impl Entry {
    /// No less than the encoded size of a member's identifier and entry.
    fn size_bound(member: &Member) -> usize {
        let attributes = member
            .attributes
            .iter()
            .map(|(name, value)| 6 + 2 * (name.len() + value.len()));
        2 * IDENTIFIER_BYTES + 28 + attributes.sum::<usize>()
    }
}

impl From<Member> for Entry {
    fn from(member: Member) -> Self {
        Self {
            attributes: member
                .attributes
                .into_iter()
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
            added_at: member.added_at,
            expires_at: member.expires_at,
            added_by: match member.added_by {
                Author::Identity(identifier) => Some(identifier),
                Author::User(_) => None,
            },
        }
    }
}
