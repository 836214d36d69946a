//! The roles in one space or project, by address, with those that wait for an account.

use crate::sql::{Record, Row, query};
use crate::{Email, Reader, Result, Role, Scope, SpaceId, Transaction, UserId};

/// Someone with a role in a space or a project.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holder {
    /// Their address.
    pub email: Email,
    /// Their account, or `None` while the role is only promised.
    pub user: Option<UserId>,
    /// Their role.
    pub role: Role,
    /// Where it was given.
    pub scope: Scope,
}

impl Reader {
    /// Everyone who was given a role in exactly this space or project.
    pub async fn holders(&mut self, scope: Scope) -> Result<Vec<Holder>> {
        let (space, project) = scope.columns();
        query(
            "SELECT u.email, g.user_id, g.role, g.space_id, g.project_id
             FROM grants g JOIN users u ON u.id = g.user_id WHERE g.space_id = $1 OR g.project_id = $2
             UNION ALL SELECT email, NULL, role, space_id, project_id
             FROM promised_grants WHERE space_id = $1 OR project_id = $2",
        )
        .bind(&space)
        .bind(&project)
        .all(self)
        .await
    }

    /// The highest role that a user has in a space: directly, or by the server.
    pub async fn role_in_space(&mut self, space: SpaceId, user: UserId) -> Result<Option<Role>> {
        query(
            "SELECT g.role FROM grants g JOIN spaces s ON s.id = $1
             WHERE g.user_id = $2 AND COALESCE(g.space_id, g.project_id, '') IN (s.id, '')",
        )
        .bind(&space)
        .bind(&user)
        .rows(self)
        .await?
        .iter()
        .try_fold(None, |highest, row| Ok(highest.max(Some(row.get("role")?))))
    }

    /// The user who is known to own this address.
    pub async fn verified_user(&mut self, email: &Email) -> Result<Option<UserId>> {
        query("SELECT id FROM users WHERE email_folded = $1 AND is_verified = 1")
            .bind(&email.folded())
            .value("id", self)
            .await
    }
}

impl Transaction {
    /// Keeps a role for whoever gets an account with this address, in place of an earlier promise.
    pub async fn promise(&mut self, email: &Email, scope: Scope, role: Role) -> Result<()> {
        self.withdraw_promise(email, scope).await?;
        let (space, project) = scope.columns();
        query(
            "INSERT INTO promised_grants (email, email_folded, space_id, project_id, role)
             VALUES ($1, $2, $3, $4, $5)",
        )
        .bind(email)
        .bind(&email.folded())
        .bind(&space)
        .bind(&project)
        .bind(&role)
        .execute(self)
        .await
        .map(drop)
    }

    /// Undoes [`promise`](Self::promise).
    pub async fn withdraw_promise(&mut self, email: &Email, scope: Scope) -> Result<()> {
        let (space, project) = scope.columns();
        query(
            "DELETE FROM promised_grants WHERE email_folded = $1 AND (space_id = $2 OR project_id = $3)",
        )
        .bind(&email.folded())
        .bind(&space)
        .bind(&project)
        .execute(self)
        .await
        .map(drop)
    }

    /// Gives a user the roles that were promised to their address.
    pub(crate) async fn keep_promises(&mut self, user: UserId) -> Result<()> {
        const TO_USER: &str =
            "WHERE email_folded IN (SELECT email_folded FROM users WHERE id = $1)";
        // Without the lock, a promise that is being made just now would never be kept.
        self.lock_server().await?;
        query(
            "INSERT INTO grants (user_id, space_id, project_id, role)
             SELECT $1, space_id, project_id, role FROM promised_grants",
        )
        .and(TO_USER)
        .and("ON CONFLICT DO NOTHING")
        .bind(&user)
        .execute(self)
        .await?;
        query("DELETE FROM promised_grants")
            .and(TO_USER)
            .bind(&user)
            .execute(self)
            .await
            .map(drop)
    }
}

impl Record for Holder {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            email: row.get("email")?,
            user: row.get("user_id")?,
            role: row.get("role")?,
            scope: Scope::read(row)?,
        })
    }
}

impl Record for Scope {
    fn read(row: &Row) -> Result<Self> {
        Ok(match (row.get("space_id")?, row.get("project_id")?) {
            (_, Some(project)) => Self::Project(project),
            (Some(space), None) => Self::Space(space),
            (None, None) => Self::Server,
        })
    }
}
