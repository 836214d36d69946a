//! The service `users`, which has the invitations of `ockam share`.

mod messages;

use std::time::Duration;

use strop_authority::Error;
use strop_node::Timestamp;
use strop_node::api::{Method, Response, Status};
use strop_store::{InvitationId, Offer, Paging, Role, Scope};

use self::messages::{
    Access, Kind, ListOrder, Lists, Order, Redeemed, Redemption, Sent, ShareOrder, WithAccess,
};
pub(super) use self::messages::{StockRole, StockScope};
use super::{Answer, Call, Refusal, id, parse};

/// With the largest shares, this many still fit in one message.
const MAX_LISTED: u16 = 1000;

pub(super) async fn serve(call: Call) -> Answer {
    let Call { app, caller, .. } = &call;
    let request = &call.request;
    match (request.method(), &*request.segments()) {
        (Method::Post, ["v0", "invites"]) => invite(&call, request.body()?).await,
        (Method::Post, ["v0", "invites", "service"]) => share(&call, request.body()?).await,
        (Method::Get, ["v0", "invites"]) => list(&call, request.body::<ListOrder>()?.kind).await,
        (Method::Get, ["v0", "invites", invitation]) => {
            Ok(Response::new(&show(&call, parse(invitation)?).await?))
        }
        (Method::Post, ["v0", "redeem_invite"]) => {
            let id = parse(request.body::<Redemption>()?.id)?;
            let accepted = app.accept_invitation(caller, id).await?;
            Ok(Response::new(&Redeemed::from(&accepted)))
        }
        (Method::Post, ["v0", "invites", invitation, "ignore"]) => {
            app.ignore_invitation(caller, parse(invitation)?).await?;
            Ok(Response::empty())
        }
        _ => call.unknown_endpoint(),
    }
}

async fn invite(call: &Call, order: Order<'_>) -> Answer {
    let no_access = || {
        Refusal::new(
            Status::BadRequest,
            "a service is shared with its routes and a ticket; use `ockam share service`",
        )
    };
    let scope = match order.scope {
        StockScope::Project => Scope::Project(id("project", order.target)?),
        StockScope::Space => Scope::Space(id("space", order.target)?),
        StockScope::Service => return Err(no_access()),
    };
    let role = match order.role {
        StockRole::Admin => Role::Admin,
        StockRole::Guest => Role::Viewer,
        StockRole::ServiceUser => return Err(no_access()),
    };
    let offer = Offer::Role(role);
    send(call, scope, order.recipient, offer, order.expires_at).await
}

async fn share(call: &Call, order: ShareOrder<'_>) -> Answer {
    let scope = Scope::Project(id("project", order.project)?);
    let offer = order.share().try_into()?;
    send(call, scope, order.recipient, offer, order.expires_at).await
}

async fn send(
    call: &Call,
    scope: Scope,
    recipient: &str,
    offer: Offer,
    expires_at: Option<&str>,
) -> Answer {
    let Call { app, caller, .. } = call;
    let lifetime = expires_at.map(|end| time_until(end, app.clock.now()));
    let (recipient, lifetime) = (parse(recipient)?, lifetime.transpose()?);
    let invitation = app.invite(caller, scope, recipient, offer, lifetime);
    Ok(Response::new(&Sent::from(&invitation.await?)))
}

async fn list(call: &Call, kind: Kind) -> Answer {
    let Call { app, caller, .. } = call;
    let (user, now) = (call.actor().await?.user(), app.clock.now());
    let page = app.invitations(caller, false, Paging::first(MAX_LISTED));
    let wants = |wanted| kind == Kind::All || kind == wanted;
    let mut lists = Lists::default();
    for invitation in page.await?.items {
        let is_open = invitation.accepted_at.is_none() && now < invitation.expires_at;
        if invitation.sender == user && wants(Kind::Sent) {
            lists.sent.push((&invitation).into());
        }
        let recipient = app
            .store
            .reader()
            .verified_user(&invitation.recipient)
            .await?;
        if recipient != Some(user) {
            continue;
        }
        if is_open && wants(Kind::Received) {
            lists.received.push((&invitation).into());
        } else if invitation.accepted_at.is_some() && wants(Kind::Accepted) {
            match show(call, invitation.id).await {
                Ok(accepted) => lists.accepted.push(accepted),
                // It was revoked meanwhile.
                Err(Error::NotFound(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    Ok(Response::new(&lists))
}

async fn show(call: &Call, id: InvitationId) -> Result<WithAccess, Error> {
    let (invitation, share) = call.app.invitation(&call.caller, id).await?;
    let access = share.map(Access::try_from).transpose();
    Ok(WithAccess {
        invitation: (&invitation).into(),
        access: access.map_err(|_| strop_store::Error::Damaged("sealed_share"))?,
    })
}

/// `end` is whatever the user typed. Without an offset it is in UTC.
fn time_until(end: &str, now: Timestamp) -> Answer<Duration> {
    let end = end.trim();
    let time = end
        .parse::<jiff::Timestamp>()
        .or_else(|_| jiff::tz::Offset::UTC.to_timestamp(end.parse::<jiff::civil::DateTime>()?));
    let seconds = time.map(jiff::Timestamp::as_second).map_err(|_| {
        Refusal::new(
            Status::BadRequest,
            "write the expiry as a date and a time in UTC, such as 2030-01-31T17:00:00",
        )
    })?;
    Ok(Timestamp::from_unix(seconds.try_into().unwrap_or(0)).since(now))
}
