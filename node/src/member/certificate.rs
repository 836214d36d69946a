//! The certificate with which an inlet serves TLS.

use std::time::Duration;

use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::Member;
use crate::byte_stream::{ByteStream, ResettingSocket};
use crate::tcp::Ends;
use crate::tls::{Certificate, HANDSHAKE_TIMEOUT};

const RENEW_AFTER: Duration = Duration::from_secs(60 * 60);
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// Fetches it from the project for the first client, and again for the first after an hour.
pub(super) struct TlsDoor {
    member: Member,
    /// What the last fetch gave, and until when that stands.
    held: Mutex<Option<(Result<Certificate, String>, Instant)>>,
}

impl TlsDoor {
    pub(super) fn new(member: Member) -> Self {
        Self {
            member,
            held: Mutex::default(),
        }
    }

    pub(super) async fn accept(&self, client: TcpStream) -> Result<ByteStream, String> {
        let acceptor = self.certificate().await?.acceptor();
        let ends = Ends::of(&client);
        match timeout(
            HANDSHAKE_TIMEOUT,
            acceptor.accept(ResettingSocket::new(client)),
        )
        .await
        {
            Ok(Ok(stream)) => Ok(ByteStream::layered_on(ends, stream)),
            Ok(Err(error)) => Err(format!("its TLS handshake failed: {error}")),
            Err(_) => Err("its TLS handshake took too long".into()),
        }
    }

    async fn certificate(&self) -> Result<Certificate, String> {
        let mut held = self.held.lock().await;
        if let Some((outcome, until)) = &*held
            && Instant::now() < *until
        {
            return outcome.clone();
        }
        let fetch = async { Certificate::fetch(&*self.member.connect_to_project().await?).await };
        let (outcome, stands) = match (Box::pin(fetch).await, held.take()) {
            (Ok(certificate), _) => (Ok(certificate), RENEW_AFTER),
            // It outlasts the hour by days, so a portal that works need not stop for this.
            (Err(error), Some((Ok(earlier), _))) => {
                tracing::warn!("cannot renew the TLS certificate: {error}");
                (Ok(earlier), RENEW_AFTER / 60)
            }
            (Err(error), _) => (Err(error.to_string()), RETRY_AFTER),
        };
        *held = Some((outcome.clone(), Instant::now() + stands));
        outcome
    }
}
