use strop_node::api::{Method, Request, Response};
use strop_node::identity::ChangeHistory;

use super::Answer;
use crate::Authority;

pub(super) async fn issuer(authority: Authority, peer: ChangeHistory, request: Request) -> Answer {
    let (Method::Post, ["" | "credential"]) = (request.method(), &*request.segments()) else {
        return Err(request.unknown_endpoint().into());
    };
    Ok(Response::new(&authority.issue_credential(&peer).await?))
}
