use std::num::NonZeroU64;
use std::time::Duration;

use minicbor::{Decode, Encode};
use strop_node::api::{Method, Request, Response};
use strop_node::identity::{Attributes, ChangeHistory};
use strop_node::ticket::OneTimeCode;

use super::Answer;
use crate::{Authority, Caller, TicketRequest};

pub(super) async fn issuer(authority: Authority, peer: ChangeHistory, request: Request) -> Answer {
    let (Method::Post, ["" | "tokens"]) = (request.method(), &*request.segments()) else {
        return Err(request.unknown_endpoint().into());
    };
    let order: Order = request.body()?;
    let request = TicketRequest {
        attributes: order.attributes,
        lifetime: order.lifetime.map(Duration::from_secs),
        usage_count: order.usage_count.and_then(NonZeroU64::new),
        ..TicketRequest::default()
    };
    let issued = authority
        .issue_ticket(&Caller::Identity(peer.identifier()), request)
        .await?;
    Ok(Response::new(&Code {
        bytes: *issued.code.as_bytes(),
    }))
}

pub(super) async fn acceptor(
    authority: Authority,
    peer: ChangeHistory,
    request: Request,
) -> Answer {
    let (Method::Post, ["" | "credential"]) = (request.method(), &*request.segments()) else {
        return Err(request.unknown_endpoint().into());
    };
    let code = OneTimeCode::from_bytes(request.body::<Code>()?.bytes);
    authority.redeem_ticket(&peer, &code).await?;
    Ok(Response::empty())
}

#[derive(Decode)]
#[cbor(map)]
struct Order {
    #[n(1)]
    attributes: Attributes,
    #[n(2)]
    lifetime: Option<u64>,
    /// 0 means the default, as it does to a stock authority.
    #[n(3)]
    usage_count: Option<u64>,
}

#[derive(Encode, Decode)]
#[cbor(map)]
struct Code {
    #[cbor(n(1), with = "minicbor::bytes")]
    bytes: [u8; 32],
}
