//! Hashing passwords with argon2id, at the library's defaults: 19 MiB and two passes.

use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;

use super::{Error, Result};

pub(crate) const MIN_PASSWORD_LENGTH: usize = 12;
const MAX_PASSWORD_LENGTH: usize = 256;
const MAX_RUNNING: usize = 4;
const MAX_WAITING: usize = 128;
const BUSY: Error =
    Error::Unavailable("the server cannot check passwords just now; try again shortly");

/// Hashes on blocking threads, and on at most half of the cores, so that relays keep the rest.
pub(super) struct Hasher {
    running: Arc<Semaphore>,
    waiting: Semaphore,
}

impl Hasher {
    pub(super) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            running: Arc::new(Semaphore::new((cores / 2).clamp(1, MAX_RUNNING))),
            waiting: Semaphore::new(MAX_WAITING),
        }
    }

    /// Checks a new password, which the caller knows as `field`, and hashes it.
    pub(super) async fn hash(&self, field: &'static str, password: &str) -> Result<String> {
        if !(MIN_PASSWORD_LENGTH..=MAX_PASSWORD_LENGTH).contains(&password.chars().count()) {
            let reason = format!(
                "a password must have {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters"
            );
            return Err(Error::invalid(field, reason));
        }
        let password = password.to_owned();
        let hash = self.run(move || Argon2::default().hash_password(password.as_bytes()));
        hash.await?.map(|hash| hash.to_string()).map_err(|error| {
            tracing::error!(%error, "cannot hash a password");
            BUSY
        })
    }

    /// It takes as long with no hash as with one, so that the time does not tell who has an account.
    pub(super) async fn verify(&self, password: &str, hash: Option<&str>) -> Result<bool> {
        let password = password.as_bytes().to_vec();
        let hash = hash.and_then(|hash| PasswordHash::new(hash).ok());
        self.run(move || match hash {
            Some(hash) => Argon2::default().verify_password(&password, &hash).is_ok(),
            None => {
                let _ = std::hint::black_box(Argon2::default().hash_password(&password));
                false
            }
        })
        .await
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let _place = self.waiting.try_acquire().map_err(|_| BUSY)?;
        let turn = self
            .running
            .clone()
            .acquire_owned()
            .await
            .map_err(|_| BUSY)?;
        // The thread holds the turn, since it goes on when the caller hangs up.
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        task.await.map_err(|_| BUSY)
    }
}
