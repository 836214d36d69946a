//! Browser sessions, the key that signs them, and the links that set a password.

use strop_node::Timestamp;
use zeroize::Zeroizing;

use crate::master_key::hash_secret;
use crate::sql::query;
use crate::{MasterKey, Reader, Result, Secret, SessionId, Transaction, User, UserId};

/// Beyond this, signing in ends the user's oldest session.
const SESSIONS_PER_USER: u64 = 100;
const KEY_NAME: &str = "session_key";

impl Reader {
    /// The user of a session that has not ended.
    pub async fn user_of_session(
        &mut self,
        id: SessionId,
        now: Timestamp,
    ) -> Result<Option<UserId>> {
        query("SELECT user_id FROM sessions WHERE id = $1 AND expires_at > $2")
            .bind(&id)
            .bind(&now)
            .value("user_id", self)
            .await
    }

    /// The user whose password a link sets, while it is unused and has not expired.
    pub async fn user_of_link(&mut self, secret: &str, now: Timestamp) -> Result<Option<User>> {
        query(
            "SELECT u.* FROM users u JOIN password_links l ON l.user_id = u.id
             WHERE l.secret_hash = $1 AND l.expires_at > $2",
        )
        .bind(&hash_secret(secret.as_bytes()))
        .bind(&now)
        .optional(self)
        .await
    }
}

impl Transaction {
    /// The key that signs sessions. The first call makes it.
    pub async fn session_key(&mut self, master: &MasterKey) -> Result<Zeroizing<Vec<u8>>> {
        self.lock_server().await?;
        if let Some(key) = self.secret(KEY_NAME, master).await? {
            return Ok(key);
        }
        let key = Zeroizing::new(rand::random::<[u8; 32]>().to_vec());
        self.put_secret(KEY_NAME, &key, master).await?;
        Ok(key)
    }

    /// Starts a session, and records that the user has signed in.
    pub async fn create_session(
        &mut self,
        user: UserId,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Result<SessionId> {
        let id = SessionId::generate();
        query("UPDATE users SET signed_in_at = $2 WHERE id = $1")
            .bind(&user)
            .bind(&now)
            .execute(self)
            .await?;
        query(
            "DELETE FROM sessions WHERE user_id = $1 AND (expires_at <= $2 OR id NOT IN
                 (SELECT id FROM sessions WHERE user_id = $1 ORDER BY id DESC LIMIT $3))",
        )
        .bind(&user)
        .bind(&now)
        .bind(&(SESSIONS_PER_USER - 1))
        .execute(self)
        .await?;
        query("INSERT INTO sessions (id, user_id, expires_at) VALUES ($1, $2, $3)")
            .bind(&id)
            .bind(&user)
            .bind(&expires_at)
            .execute(self)
            .await?;
        Ok(id)
    }

    /// Ends a session.
    pub async fn delete_session(&mut self, id: SessionId) -> Result<()> {
        query("DELETE FROM sessions WHERE id = $1")
            .bind(&id)
            .execute(self)
            .await
            .map(drop)
    }

    /// Ends all of a user's sessions, their link and their access tokens.
    pub async fn sign_out_everywhere(&mut self, user: UserId) -> Result<()> {
        for sql in [
            "DELETE FROM sessions WHERE user_id = $1",
            "DELETE FROM password_links WHERE user_id = $1",
        ] {
            query(sql).bind(&user).execute(self).await?;
        }
        self.delete_access_tokens(user).await
    }

    /// Gives a user a link, in place of any earlier one.
    pub async fn put_link(
        &mut self,
        user: UserId,
        secret: &Secret,
        expires_at: Timestamp,
    ) -> Result<()> {
        query(
            "INSERT INTO password_links (user_id, secret_hash, expires_at) VALUES ($1, $2, $3)
             ON CONFLICT (user_id) DO UPDATE SET secret_hash = $2, expires_at = $3",
        )
        .bind(&user)
        .bind(&secret.hash())
        .bind(&expires_at)
        .execute(self)
        .await
        .map(drop)
    }
}
