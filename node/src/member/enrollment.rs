//! The calls that a member makes to its authority.

use minicbor::Encode;

use super::JoinError;
use crate::api::{self, Failure, Method, Request, Status};
use crate::channel::ChannelOptions;
use crate::identity::{Claims, Credential, IdentityError};
use crate::routing::OwnedLink;
use crate::ticket::{OneTimeCode, ProjectAccess};
use crate::{Error, Node};

pub(super) struct AuthorityClient<'a> {
    node: &'a Node,
    channel: OwnedLink,
}

impl<'a> AuthorityClient<'a> {
    pub(super) async fn connect(
        node: &'a Node,
        project: &ProjectAccess,
    ) -> Result<Self, JoinError> {
        let options = ChannelOptions::expecting(project.authority_history.identifier());
        let channel = node
            .connect(&project.authority_route, options)
            .await
            .map_err(|error| match error {
                Error::Untrusted(IdentityError::NotYetValid(by)) => JoinError::ClockBehind(by),
                Error::Untrusted(IdentityError::Expired(by)) => JoinError::ClockAhead(by),
                other => other.into(),
            })?;
        Ok(Self { node, channel })
    }

    /// Returns whether a use of the ticket was spent.
    pub(super) async fn redeem(&self, code: &OneTimeCode) -> Result<bool, JoinError> {
        #[derive(Encode)]
        #[cbor(map)]
        struct Redemption<'a>(#[cbor(n(1), with = "minicbor::bytes")] &'a [u8]);

        let request = Request::new(Method::Post, "/").with_body(&Redemption(code.as_bytes()));
        match api::call(&self.channel, ["enrollment_token_acceptor"], request).await {
            Ok(_) => Ok(true),
            Err(Error::Failed(failure)) if is_already_a_member(&failure) => Ok(false),
            Err(Error::Failed(failure)) if failure.status() == Status::Forbidden => {
                Err(JoinError::TicketRefused(failure))
            }
            Err(other) => Err(other.into()),
        }
    }

    pub(super) async fn present_token(&self, token: &str) -> Result<(), JoinError> {
        #[derive(Encode)]
        #[cbor(map)]
        struct Bearer<'a>(#[n(2)] &'a str);

        let request = Request::new(Method::Post, "v0/enroll").with_body(&Bearer(token));
        match api::call(&self.channel, ["strop_workload"], request).await {
            Ok(_) => Ok(()),
            Err(Error::Failed(failure)) if is_already_a_member(&failure) => Ok(()),
            Err(Error::Failed(failure))
                if matches!(failure.status(), Status::Forbidden | Status::BadRequest) =>
            {
                Err(JoinError::TokenRefused(failure))
            }
            Err(other) => Err(other.into()),
        }
    }

    pub(super) async fn credential(&self) -> Result<(Credential, Claims), JoinError> {
        let response = api::call(
            &self.channel,
            ["credential_issuer"],
            Request::new(Method::Post, "/"),
        )
        .await;
        let credential: Credential = match response {
            Err(Error::Failed(failure)) if failure.status() == Status::Forbidden => {
                return Err(JoinError::NotAMember(failure));
            }
            other => other?.body()?,
        };
        // The handshake has brought the authority's history up to date.
        let authority = self
            .node
            .authority()
            .ok_or(JoinError::BadCredential(IdentityError::WrongIssuer))?;
        match credential.verify(&authority, &self.node.identifier(), self.node.clock().now()) {
            Ok(claims) => Ok((credential, claims)),
            Err(IdentityError::NotYetValid(by)) => Err(JoinError::ClockBehind(by)),
            Err(IdentityError::Expired(by)) => Err(JoinError::ClockAhead(by)),
            Err(other) => Err(JoinError::BadCredential(other)),
        }
    }
}

/// The protocol tells this success from a refusal by its wording alone.
fn is_already_a_member(failure: &Failure) -> bool {
    failure
        .message()
        .to_lowercase()
        .contains("already a member")
}
