//! Limits on attempts. They are counted in the database, so more servers allow no more guesses.

use std::net::IpAddr;
use std::sync::atomic::Ordering;
use std::time::Duration;

use strop_node::limits::network;
use strop_store::{Email, UserId};

use super::{Error, Result};
use crate::Limits;
use crate::app::App;

const WINDOW: Duration = Duration::from_secs(10 * 60);

/// What is counted, and against whom.
#[derive(Clone, Copy)]
pub(crate) enum Throttle<'a> {
    /// Requests for approval. It is generous, since a fleet may share an address.
    Authorizations(IpAddr),
    /// User codes that match nothing.
    WrongCodes(UserId),
    /// Wrong passwords for one account from one address. The account's own limit is higher, so that
    /// one stranger cannot lock its user out.
    PasswordsForFrom(&'a Email, IpAddr),
    PasswordsFor(&'a Email),
    PasswordsFrom(IpAddr),
    SignUps(IpAddr),
    /// Steps of a sign-in that make the server call the identity provider.
    ProviderCalls(IpAddr),
    /// Polls of a device flow that the server passes on to a project's provider.
    ProviderPolls(IpAddr),
}

impl Throttle<'_> {
    /// The name of the limit, and how many attempts it allows.
    fn limit(self, limits: &Limits) -> (&'static str, u64) {
        let (name, most) = match self {
            Self::Authorizations(_) | Self::ProviderCalls(_) => {
                ("device_codes", limits.device_codes)
            }
            Self::ProviderPolls(_) => ("device_codes", limits.device_codes.saturating_mul(10)),
            Self::PasswordsFor(_) | Self::PasswordsFrom(_) => (
                "password_guesses",
                limits.password_guesses.saturating_mul(10),
            ),
            Self::PasswordsForFrom(..) => ("password_guesses", limits.password_guesses),
            Self::WrongCodes(_) => ("user_code_guesses", limits.user_code_guesses),
            Self::SignUps(_) => ("sign_ups", limits.sign_ups),
        };
        (name, most as u64)
    }

    fn key(self) -> String {
        match self {
            Self::Authorizations(address) => format!("authorizations {}", network(address)),
            Self::WrongCodes(user) => format!("codes {user}"),
            Self::PasswordsForFrom(email, address) => {
                format!("passwords for {email} from {}", network(address))
            }
            Self::PasswordsFor(email) => format!("passwords for {email}"),
            Self::PasswordsFrom(address) => format!("passwords from {}", network(address)),
            Self::SignUps(address) => format!("sign-ups {}", network(address)),
            Self::ProviderCalls(address) => format!("provider {}", network(address)),
            Self::ProviderPolls(address) => format!("polls {}", network(address)),
        }
        .to_ascii_lowercase()
    }
}

impl App {
    /// Refuses if a limit is reached. It makes no write, so a flood does not hold up real changes.
    pub(super) async fn admit(&self, throttles: &[Throttle<'_>]) -> Result<()> {
        let now = self.clock.now();
        for throttle in throttles {
            let (mut reader, key) = (self.store.reader(), throttle.key());
            let (name, most) = throttle.limit(&self.limits);
            if let Some(end) = reader.throttled_until(&key, most, now).await? {
                self.limits.refuse(name);
                return Err(Error::Throttled(end.since(now)));
            }
        }
        Ok(())
    }

    /// Counts an attempt. Counted before it is made, simultaneous ones cannot pass the limit.
    pub(crate) async fn attempt(&self, throttles: &[Throttle<'_>]) -> Result<()> {
        self.admit(throttles).await?;
        let now = self.clock.now();
        let mut transaction = self.store.begin_unaudited().await?;
        for throttle in throttles {
            let (key, (name, most)) = (throttle.key(), throttle.limit(&self.limits));
            if transaction.count_attempt(&key, now, now + WINDOW).await? > most {
                self.limits.refuse(name);
                return Err(Error::Throttled(WINDOW));
            }
        }
        transaction.commit().await?;
        self.sweep().await;
        Ok(())
    }

    /// Takes back an attempt that proved honest.
    pub(super) async fn refund(&self, throttles: &[Throttle<'_>]) -> Result<()> {
        let mut transaction = self.store.begin_unaudited().await?;
        for throttle in throttles {
            transaction.refund_attempt(&throttle.key()).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Deletes what strangers' attempts left behind, at most once a minute.
    /// It has a transaction of its own, because it locks rows in no fixed order.
    async fn sweep(&self) {
        let now = self.clock.now();
        let minute = now.as_unix() / 60;
        if self.people.last_sweep.swap(minute, Ordering::Relaxed) == minute {
            return;
        }
        let swept = async {
            let mut transaction = self.store.begin_unaudited().await?;
            transaction.sweep_throttles(now).await?;
            transaction.sweep_authorizations(now).await?;
            transaction.commit().await
        };
        if let Err(error) = swept.await {
            tracing::warn!(%error, "cannot delete lapsed sign-in records");
        }
    }
}
