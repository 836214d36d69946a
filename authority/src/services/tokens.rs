use minicbor::Decode;
use strop_node::api::{Method, Request, Response};
use strop_node::identity::ChangeHistory;
use strop_store::AddonKind;

use super::Answer;
use crate::Authority;

pub(super) async fn okta(authority: Authority, peer: ChangeHistory, request: Request) -> Answer {
    enroll(authority, peer, request, AddonKind::Okta).await
}

pub(super) async fn workload(
    authority: Authority,
    peer: ChangeHistory,
    request: Request,
) -> Answer {
    enroll(authority, peer, request, AddonKind::Issuer).await
}

async fn enroll(
    authority: Authority,
    peer: ChangeHistory,
    request: Request,
    kind: AddonKind,
) -> Answer {
    let (Method::Post, ["v0", "enroll"]) = (request.method(), &*request.segments()) else {
        return Err(request.unknown_endpoint().into());
    };
    let Bearer { token } = request.body()?;
    authority.admit_by_token(&peer, kind, token).await?;
    Ok(Response::empty())
}

#[derive(Decode)]
#[cbor(map)]
struct Bearer<'a> {
    #[b(2)]
    token: &'a str,
}
