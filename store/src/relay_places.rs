//! The cluster's directory of relays. These operations need PostgreSQL.

use strop_node::identity::Identifier;

use crate::servers::LEASE;
use crate::sql::{Query, Record, Row, query};
use crate::{Change, ProjectId, Result, ServerId, Store};

/// Where a relay is registered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RelayPlace {
    /// The server that holds the owner's connection.
    pub server: ServerId,
    /// The owner's link at that server.
    pub registration: String,
}

/// A registration at this server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RelayClaim {
    /// The project.
    pub project: ProjectId,
    /// The relay's name.
    pub name: String,
    /// The member that registered it.
    pub owner: Identifier,
    /// That member's link.
    pub registration: String,
}

impl Store {
    /// Enters a registration as the newest of its name, in place of any earlier one by its owner.
    ///
    /// Returns its epoch: the database's time in microseconds, or more than every earlier one's.
    pub async fn claim_relay(&self, claim: &RelayClaim) -> Result<u64> {
        let mut reader = self.reader();
        let rows = query(
            "WITH earlier AS (SELECT MAX(epoch) AS epoch FROM relay_places WHERE project_id = $1 AND name = $2)
             INSERT INTO relay_places (project_id, name, owner, server_id, registration, epoch)
             SELECT $1, $2, $3, $4, $5, GREATEST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000000, epoch + 1)
             FROM earlier
             ON CONFLICT (project_id, name, owner) DO UPDATE SET server_id = $4, registration = $5,
                 epoch = GREATEST(excluded.epoch, relay_places.epoch + 1)
             RETURNING epoch",
        );
        let epoch = self
            .bind_claim(rows, claim)
            .value("epoch", &mut reader)
            .await?;
        reader
            .notify(&Change::RelayMoved(claim.project, claim.name.clone()))
            .await?;
        Ok(epoch.unwrap_or_default())
    }

    /// Enters a registration again with the epoch that it had, after the directory may have lost it.
    ///
    /// This is the fence: a server that comes back cannot displace what was registered meanwhile.
    pub async fn restore_relay(&self, claim: &RelayClaim, epoch: u64) -> Result<()> {
        let rows = query(
            "INSERT INTO relay_places (project_id, name, owner, server_id, registration, epoch)
             VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (project_id, name, owner) DO UPDATE SET server_id = $4, registration = $5, epoch = $6
             WHERE relay_places.epoch < $6",
        );
        let mut reader = self.reader();
        if self
            .bind_claim(rows, claim)
            .bind(&epoch)
            .execute(&mut reader)
            .await?
            > 0
        {
            reader
                .notify(&Change::RelayMoved(claim.project, claim.name.clone()))
                .await?;
        }
        Ok(())
    }

    /// Removes what these links of this server registered, and nothing that has replaced it.
    pub async fn release_relays(&self, registrations: &[String]) -> Result<()> {
        for registrations in registrations.chunks(500) {
            query("DELETE FROM relay_places WHERE server_id = $1 AND registration IN")
                .bind(&self.server_id())
                .list(registrations)
                .execute(&mut self.reader())
                .await?;
        }
        Ok(())
    }

    /// The links of this server that the directory lists.
    pub async fn own_registrations(&self) -> Result<Vec<String>> {
        let places: Vec<RelayPlace> = query("SELECT * FROM relay_places WHERE server_id = $1")
            .bind(&self.server_id())
            .all(&mut self.reader())
            .await?;
        Ok(places.into_iter().map(|place| place.registration).collect())
    }

    /// The registrations of a relay at servers whose lease holds, newest first.
    pub async fn relay_places(&self, project: ProjectId, name: &str) -> Result<Vec<RelayPlace>> {
        query(
            "SELECT r.* FROM relay_places r JOIN servers s ON s.id = r.server_id
             WHERE r.project_id = $1 AND r.name = $2 AND s.renewed_at + $3 >= EXTRACT(EPOCH FROM now())
             ORDER BY r.epoch DESC, r.owner LIMIT 256",
        )
        .bind(&project)
        .bind(&name.as_bytes().to_vec())
        .bind(&LEASE.as_secs())
        .all(&mut self.reader())
        .await
    }

    fn bind_claim(&self, query: Query, claim: &RelayClaim) -> Query {
        query
            .bind(&claim.project)
            .bind(&claim.name.as_bytes().to_vec())
            .bind(&claim.owner)
            .bind(&self.server_id())
            .bind(&claim.registration)
    }
}

impl Record for RelayPlace {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            server: row.get("server_id")?,
            registration: row.get("registration")?,
        })
    }
}
