//! Programs' requests to act for a user, and the access tokens that approved ones get.

use std::fmt;
use std::str::FromStr;

use strop_node::Timestamp;

use crate::columns::column_type;
use crate::master_key::hash_secret;
use crate::sql::{Record, Row, query};
use crate::{InvalidValue, Reader, Result, Secret, Transaction, UserId};

/// Consonants spell no words and pass for no digits (RFC 8628, section 6.1).
const LETTERS: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";
const CODE_LENGTH: usize = 8;

/// A program's request to act for whoever approves it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Authorization {
    /// What a person types to find it.
    pub code: UserCode,
    /// What the program calls itself.
    pub client_id: String,
    /// The IP address that it came from.
    pub address: String,
    /// Where the answer goes, in the authorization code flow. In the device flow it is polled for.
    pub callback: Option<Callback>,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it lapses.
    pub expires_at: Timestamp,
    /// The answer, once there is one.
    pub decision: Option<Decision>,
}

/// What a program in the authorization code flow asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Callback {
    /// Where the browser is sent with the answer.
    pub redirect_uri: String,
    /// The PKCE challenge.
    pub challenge: String,
    /// A value to send back with the answer.
    pub state: Option<String>,
}

/// A user's answer to an [`Authorization`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    /// Who answered.
    pub user: UserId,
    /// Whether the program may act for them.
    pub is_approved: bool,
    /// When the token with which they answered expires.
    pub not_after: Option<Timestamp>,
}

/// Eight letters, shown as `BCDF-GHJK`. Case, dashes and spaces do not matter when it is typed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserCode(String);

impl UserCode {
    /// A random code.
    pub fn generate() -> Self {
        let letter = |_| char::from(LETTERS[rand::random_range(..LETTERS.len())]);
        Self((0..CODE_LENGTH).map(letter).collect())
    }
}

impl FromStr for UserCode {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let code = text
            .replace(|c: char| c == '-' || c.is_whitespace(), "")
            .to_ascii_uppercase();
        if code.len() != CODE_LENGTH || !code.bytes().all(|byte| LETTERS.contains(&byte)) {
            return Err(InvalidValue(
                "a code is eight consonants, such as BCDF-GHJK",
            ));
        }
        Ok(Self(code))
    }
}

impl fmt::Display for UserCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (first, second) = self.0.split_at(CODE_LENGTH / 2);
        write!(f, "{first}-{second}")
    }
}

impl Reader {
    /// The request that has this user code, lapsed or not.
    pub async fn authorization(&mut self, code: &UserCode) -> Result<Option<Authorization>> {
        query("SELECT * FROM authorizations WHERE user_code = $1")
            .bind(code)
            .optional(self)
            .await
    }

    /// The request that has this device code or authorization code, lapsed or not.
    pub async fn authorization_by_secret(&mut self, secret: &str) -> Result<Option<Authorization>> {
        query("SELECT * FROM authorizations WHERE secret_hash = $1")
            .bind(&hash_secret(secret.as_bytes()))
            .optional(self)
            .await
    }

    /// How many requests there are.
    pub async fn count_authorizations(&mut self) -> Result<u64> {
        let count = query("SELECT COUNT(*) AS count FROM authorizations");
        Ok(count.value("count", self).await?.unwrap_or(0))
    }

    /// The user whose access token this is, while it lives.
    pub async fn user_of_access_token(
        &mut self,
        secret: &str,
        now: Timestamp,
    ) -> Result<Option<UserId>> {
        query("SELECT user_id FROM access_tokens WHERE secret_hash = $1 AND expires_at > $2")
            .bind(&hash_secret(secret.as_bytes()))
            .bind(&now)
            .value("user_id", self)
            .await
    }
}

impl Transaction {
    /// Adds an open request, and tells whether its user code was free.
    pub async fn insert_authorization(
        &mut self,
        request: &Authorization,
        device_code: Option<&Secret>,
    ) -> Result<bool> {
        let callback = request.callback.as_ref();
        let inserted = query(
            "INSERT INTO authorizations (user_code, secret_hash, client_id, address, redirect_uri,
                 challenge, client_state, created_at, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT DO NOTHING",
        )
        .bind(&request.code)
        .bind(&device_code.map(Secret::hash))
        .bind(&request.client_id)
        .bind(&request.address)
        .bind(&callback.map(|callback| callback.redirect_uri.clone()))
        .bind(&callback.map(|callback| callback.challenge.clone()))
        .bind(&callback.and_then(|callback| callback.state.clone()))
        .bind(&request.created_at)
        .bind(&request.expires_at)
        .execute(self)
        .await?;
        Ok(inserted > 0)
    }

    /// Answers a request, and tells whether it was still open.
    pub async fn decide_authorization(
        &mut self,
        code: &UserCode,
        decision: Decision,
        authorization_code: Option<&Secret>,
    ) -> Result<bool> {
        let updated = query(
            "UPDATE authorizations
             SET decided_by = $2, is_approved = $3, not_after = $4, secret_hash = COALESCE($5, secret_hash)
             WHERE user_code = $1 AND decided_by IS NULL",
        )
        .bind(code)
        .bind(&decision.user)
        .bind(&decision.is_approved)
        .bind(&decision.not_after)
        .bind(&authorization_code.map(Secret::hash))
        .execute(self)
        .await?;
        Ok(updated > 0)
    }

    /// Deletes a request, and tells whether it was there.
    pub async fn delete_authorization(&mut self, code: &UserCode) -> Result<bool> {
        let deletion = query("DELETE FROM authorizations WHERE user_code = $1").bind(code);
        Ok(deletion.execute(self).await? > 0)
    }

    /// Adds an access token.
    pub async fn insert_access_token(
        &mut self,
        secret: &Secret,
        user: UserId,
        expires_at: Timestamp,
    ) -> Result<()> {
        query("INSERT INTO access_tokens (secret_hash, user_id, expires_at) VALUES ($1, $2, $3)")
            .bind(&secret.hash())
            .bind(&user)
            .bind(&expires_at)
            .execute(self)
            .await
            .map(drop)
    }

    /// Ends a user's access tokens, and the approvals that have not yet become one.
    pub async fn delete_access_tokens(&mut self, user: UserId) -> Result<()> {
        for sql in [
            "DELETE FROM authorizations WHERE decided_by = $1",
            "DELETE FROM access_tokens WHERE user_id = $1",
        ] {
            query(sql).bind(&user).execute(self).await?;
        }
        Ok(())
    }

    /// Deletes the requests and the access tokens that have lapsed.
    pub async fn sweep_authorizations(&mut self, now: Timestamp) -> Result<()> {
        for sql in [
            "DELETE FROM authorizations WHERE expires_at <= $1",
            "DELETE FROM access_tokens WHERE expires_at <= $1",
        ] {
            query(sql).bind(&now).execute(self).await?;
        }
        Ok(())
    }
}

impl Record for Authorization {
    fn read(row: &Row) -> Result<Self> {
        let callback = match row.get("redirect_uri")? {
            Some(redirect_uri) => Some(Callback {
                redirect_uri,
                challenge: row.get("challenge")?,
                state: row.get("client_state")?,
            }),
            None => None,
        };
        let decision = match row.get("decided_by")? {
            Some(user) => Some(Decision {
                user,
                is_approved: row.get("is_approved")?,
                not_after: row.get("not_after")?,
            }),
            None => None,
        };
        Ok(Self {
            code: row.get("user_code")?,
            client_id: row.get("client_id")?,
            address: row.get("address")?,
            callback,
            created_at: row.get("created_at")?,
            expires_at: row.get("expires_at")?,
            decision,
        })
    }
}

column_type!(UserCode as Text, |code| code.0.clone(), |text| text
    .parse()
    .ok());
