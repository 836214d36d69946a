//! Enrolling with a token that the workload's platform gives it, in place of a secret ticket.

use std::fmt;
use std::sync::Arc;

use super::JoinError;
use super::enrollment::AuthorityClient;
use crate::identity::{Claims, Credential};
use crate::routing::BoxFuture;

/// Gives a fresh token, or says why it cannot.
#[derive(Clone)]
pub(super) struct TokenSource(Arc<dyn Fn() -> BoxFuture<Result<String, String>> + Send + Sync>);

impl TokenSource {
    pub(super) fn new<F>(source: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<String, String>> + Send + 'static,
    {
        Self(Arc::new(move || Box::pin(source())))
    }

    /// Starts or extends the membership.
    async fn enroll(&self, authority: &AuthorityClient<'_>) -> Result<(), JoinError> {
        let token = self.0().await.map_err(JoinError::NoToken)?;
        authority.present_token(token.trim()).await
    }
}

impl AuthorityClient<'_> {
    /// A credential, after showing a token if there is a source. A membership that still lasts
    /// does not depend on that.
    pub(super) async fn enrolled_credential(
        &self,
        source: Option<&TokenSource>,
    ) -> Result<(Credential, Claims), JoinError> {
        let failure = match source {
            Some(source) => source.enroll(self).await.err(),
            None => None,
        };
        match (self.credential().await, failure) {
            (Err(JoinError::NotAMember(_)), Some(failure)) => Err(failure),
            (Ok(credential), Some(failure)) => {
                tracing::warn!("this node's membership was not extended: {failure}");
                Ok(credential)
            }
            (outcome, _) => outcome,
        }
    }
}

impl fmt::Debug for TokenSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TokenSource(..)")
    }
}
