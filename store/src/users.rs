//! People, and the Ockam identities that act for them.

use strop_node::Timestamp;
use strop_node::identity::Identifier;

use crate::sql::{Record, Row, query};
use crate::{Email, Reader, Result, Transaction, UserId};

/// A person with an account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct User {
    /// The user's id.
    pub id: UserId,
    /// The address, which no other user has.
    pub email: Email,
    /// When the account was made.
    pub created_at: Timestamp,
    /// False while the address rests on nothing but the word of whoever signed up with it.
    pub is_verified: bool,
    /// Whether they have set a password.
    pub has_password: bool,
    /// Their account at an identity provider: the issuer, a space, and the subject.
    pub provider_account: Option<String>,
    /// When they last started a session.
    pub signed_in_at: Option<Timestamp>,
}

impl Reader {
    /// The user with this id.
    pub async fn user(&mut self, id: UserId) -> Result<Option<User>> {
        query("SELECT * FROM users WHERE id = $1")
            .bind(&id)
            .optional(self)
            .await
    }

    /// The user with this address.
    pub async fn user_by_email(&mut self, email: &Email) -> Result<Option<User>> {
        query("SELECT * FROM users WHERE email_folded = $1")
            .bind(&email.folded())
            .optional(self)
            .await
    }

    /// The user for whom this identity acts.
    pub async fn user_of_device(&mut self, identifier: &Identifier) -> Result<Option<UserId>> {
        query("SELECT user_id FROM devices WHERE identifier = $1")
            .bind(identifier)
            .value("user_id", self)
            .await
    }
}

impl Transaction {
    /// Adds a user. An address that is taken gives [`Error::Duplicate`](crate::Error::Duplicate).
    pub async fn create_user(&mut self, email: &Email, now: Timestamp) -> Result<User> {
        let user = self.create_unverified_user(email, now).await?;
        self.verify_user(user.id).await?;
        Ok(User {
            is_verified: true,
            ..user
        })
    }

    /// Adds a user who may not own the address that they gave.
    pub async fn create_unverified_user(&mut self, email: &Email, now: Timestamp) -> Result<User> {
        query(
            "INSERT INTO users (id, email, email_folded, created_at, is_verified)
             VALUES ($1, $2, $3, $4, 0) RETURNING *",
        )
        .bind(&UserId::generate())
        .bind(email)
        .bind(&email.folded())
        .bind(&now)
        .optional(self)
        .await?
        .ok_or(crate::Error::Damaged("id"))
    }

    /// Records that a user owns their address.
    pub async fn verify_user(&mut self, user: UserId) -> Result<()> {
        query("UPDATE users SET is_verified = 1 WHERE id = $1")
            .bind(&user)
            .execute(self)
            .await?;
        self.keep_promises(user).await
    }

    /// Lets an identity act for a user, in place of any user that it acted for before.
    pub async fn bind_device(
        &mut self,
        identifier: &Identifier,
        user: UserId,
        now: Timestamp,
    ) -> Result<()> {
        query(
            "INSERT INTO devices (identifier, user_id, bound_at) VALUES ($1, $2, $3)
             ON CONFLICT (identifier) DO UPDATE SET user_id = $2, bound_at = $3",
        )
        .bind(identifier)
        .bind(&user)
        .bind(&now)
        .execute(self)
        .await
        .map(drop)
    }
}

impl Record for User {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            email: row.get("email")?,
            created_at: row.get("created_at")?,
            is_verified: row.get("is_verified")?,
            has_password: row.get::<Option<String>>("password_hash")?.is_some(),
            provider_account: row.get("provider_account")?,
            signed_in_at: row.get("signed_in_at")?,
        })
    }
}
