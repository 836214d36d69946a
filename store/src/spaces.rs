//! Spaces, which group projects.

use strop_node::Timestamp;

use crate::sql::{Query, Record, Row, query};
use crate::{Name, Page, Paging, Reader, Result, SpaceId, Transaction, Viewpoint};

/// A group of projects.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Space {
    /// The space's id.
    pub id: SpaceId,
    /// Its name, which another tenant's space may have too.
    pub name: Name,
    /// When it was made.
    pub created_at: Timestamp,
}

impl Reader {
    /// A space, if it is in view.
    pub async fn visible_space(&mut self, view: Viewpoint, id: SpaceId) -> Result<Option<Space>> {
        in_view(view)
            .and("AND s.id = $3")
            .bind(&id)
            .optional(self)
            .await
    }

    /// The spaces in view, oldest first; with a `name`, only those that have it.
    pub async fn visible_spaces(
        &mut self,
        view: Viewpoint,
        name: Option<&Name>,
        paging: Paging<SpaceId>,
    ) -> Result<Page<Space, SpaceId>> {
        let spaces = in_view(view)
            .and("AND ($3 IS NULL OR s.name = $3) AND s.id > $4 ORDER BY s.id LIMIT $5")
            .bind(&name.cloned())
            .bind(&paging.after.unwrap_or(SpaceId::MIN))
            .bind(&paging.rows_to_read())
            .all(self)
            .await?;
        Ok(paging.cut(spaces, |space: &Space| space.id))
    }
}

impl Transaction {
    /// Adds a space.
    pub async fn create_space(&mut self, name: &Name, now: Timestamp) -> Result<Space> {
        let space = Space {
            id: SpaceId::generate(),
            name: name.clone(),
            created_at: now,
        };
        query("INSERT INTO spaces (id, name, created_at) VALUES ($1, $2, $3)")
            .bind(&space.id)
            .bind(name)
            .bind(&now)
            .execute(self)
            .await?;
        Ok(space)
    }
}

/// A role in one of a space's projects is enough to see the space.
fn in_view(view: Viewpoint) -> Query {
    query(
        "SELECT s.* FROM spaces s
         WHERE EXISTS (
             SELECT 1 FROM grants g LEFT JOIN projects p ON p.id = g.project_id
             WHERE g.user_id = $1 AND COALESCE(g.space_id, p.space_id, s.id) = s.id)
         AND ($2 IS NULL OR s.id IN (SELECT space_id FROM projects WHERE id = $2))",
    )
    .bind(&view.user)
    .bind(&view.only)
}

impl Record for Space {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            name: row.get("name")?,
            created_at: row.get("created_at")?,
        })
    }
}
