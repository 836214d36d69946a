//! The servers of a cluster, each holding a lease. These operations need PostgreSQL.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::multiaddr::HostPort;

use crate::columns::column_type;
use crate::sql::{Record, Row, query};
use crate::{InvalidValue, Result, ServerId, Store};

/// A server that has not renewed its lease for this long is lost, and its relays do not count.
pub const LEASE: Duration = Duration::from_secs(10);
/// A lost server is still listed for this long, so that its operator sees it.
const REMEMBERED: Duration = Duration::from_secs(300);

/// One running `strop serve`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerRecord {
    /// New at each start.
    pub id: ServerId,
    /// What its operator calls it.
    pub name: String,
    /// The version of Strop that it runs.
    pub version: String,
    /// The work that it does itself.
    pub roles: Roles,
    /// Where other servers reach it.
    pub mesh_address: HostPort,
    /// Whether it takes new work.
    pub state: ServerState,
    /// When it started.
    pub started_at: Timestamp,
    /// What it carried when it last renewed its lease.
    pub load: Load,
    /// The [ids](crate::MasterKey::id) of the keys in its master key file.
    pub master_keys: Vec<String>,
}

impl ServerRecord {
    /// A ready server with no load.
    pub fn new(
        id: ServerId,
        name: String,
        roles: Roles,
        mesh_address: HostPort,
        started_at: Timestamp,
    ) -> Self {
        let version = env!("CARGO_PKG_VERSION").into();
        Self {
            id,
            name,
            version,
            roles,
            mesh_address,
            state: ServerState::Ready,
            started_at,
            load: Load::default(),
            master_keys: Vec::new(),
        }
    }
}

/// Whether a server takes new work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServerState {
    /// It does.
    Ready,
    /// It is about to stop.
    Draining,
    /// Its lease has run out.
    Lost,
}

/// What a server carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Load {
    /// Nodes' connections.
    pub connections: u64,
    /// Relay names that are registered at it.
    pub relays: u64,
    /// Pairings that pass through it.
    pub pairings: u64,
}

/// One kind of a server's work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ServerRole {
    /// REST, the console and the controller.
    Api,
    /// Enrollment and credentials.
    Authority,
    /// Relays.
    Relay,
}

impl ServerRole {
    const ALL: [Self; 3] = [Self::Api, Self::Authority, Self::Relay];

    /// The word for it in `--roles`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Api => "api",
            Self::Authority => "authority",
            Self::Relay => "relay",
        }
    }
}

/// A set of roles that is not empty: by default, all. As text, their names with commas between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Roles(u8);

impl Roles {
    /// Whether `role` is one of them.
    pub fn include(self, role: ServerRole) -> bool {
        self.0 & 1 << role as u8 != 0
    }

    /// Each of them.
    pub fn iter(self) -> impl Iterator<Item = ServerRole> {
        ServerRole::ALL
            .into_iter()
            .filter(move |role| self.include(*role))
    }

    fn bit(name: &str) -> Option<u8> {
        ServerRole::ALL
            .into_iter()
            .find(|role| role.name().eq_ignore_ascii_case(name.trim()))
            .map(|role| 1 << role as u8)
    }
}

impl Default for Roles {
    fn default() -> Self {
        Self((1 << ServerRole::ALL.len()) - 1)
    }
}

impl FromStr for Roles {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let bits = text
            .split(',')
            .try_fold(0, |bits, name| Some(bits | Self::bit(name)?));
        bits.map(Self).ok_or(InvalidValue(
            "the roles are api, authority and relay, with commas between",
        ))
    }
}

impl fmt::Display for Roles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self
                .iter()
                .map(ServerRole::name)
                .collect::<Vec<_>>()
                .join(","),
        )
    }
}

impl Store {
    /// Renews this server's lease, and tells whether it still had a row. If not, its relays' rows
    /// are gone too.
    pub async fn renew_lease(&self, server: &ServerRecord) -> Result<bool> {
        // `xmax` is zero in a row that was inserted, not updated.
        let kept = query(
            "INSERT INTO servers (id, name, version, roles, mesh_address, is_draining, started_at,
                                  connections, relays, pairings, master_keys, renewed_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, EXTRACT(EPOCH FROM now()))
             ON CONFLICT (id) DO UPDATE SET is_draining = $6, connections = $8, relays = $9,
                 pairings = $10, master_keys = $11, renewed_at = EXTRACT(EPOCH FROM now())
             RETURNING (xmax::TEXT <> '0')::INT::BIGINT AS kept",
        )
        .bind(&server.id)
        .bind(&server.name)
        .bind(&server.version)
        .bind(&server.roles)
        .bind(&server.mesh_address)
        .bind(&(server.state == ServerState::Draining))
        .bind(&server.started_at)
        .bind(&server.load.connections)
        .bind(&server.load.relays)
        .bind(&server.load.pairings)
        .bind(&server.master_keys.join(" "))
        .value("kept", &mut self.reader())
        .await?;
        Ok(kept.unwrap_or(false))
    }

    /// Every server, oldest first.
    pub async fn servers(&self) -> Result<Vec<ServerRecord>> {
        query("SELECT *, (renewed_at + $1 < EXTRACT(EPOCH FROM now()))::INT::BIGINT AS is_lost FROM servers ORDER BY id")
            .bind(&LEASE.as_secs())
            .all(&mut self.reader())
            .await
    }

    /// Removes the servers that were lost long ago, with their relays.
    pub async fn forget_lost_servers(&self) -> Result<()> {
        query("DELETE FROM servers WHERE renewed_at + $1 < EXTRACT(EPOCH FROM now())")
            .bind(&REMEMBERED.as_secs())
            .execute(&mut self.reader())
            .await
            .map(drop)
    }

    /// Removes this server and its relays.
    pub async fn give_up_lease(&self) -> Result<()> {
        query("DELETE FROM servers WHERE id = $1")
            .bind(&self.server_id())
            .execute(&mut self.reader())
            .await
            .map(drop)
    }
}

impl Record for ServerRecord {
    fn read(row: &Row) -> Result<Self> {
        let state = match (row.get("is_lost")?, row.get("is_draining")?) {
            (true, _) => ServerState::Lost,
            (false, true) => ServerState::Draining,
            (false, false) => ServerState::Ready,
        };
        Ok(Self {
            id: row.get("id")?,
            name: row.get("name")?,
            version: row.get("version")?,
            roles: row.get("roles")?,
            mesh_address: row.get("mesh_address")?,
            state,
            started_at: row.get("started_at")?,
            master_keys: row
                .get::<String>("master_keys")?
                .split_whitespace()
                .map(String::from)
                .collect(),
            load: Load {
                connections: row.get("connections")?,
                relays: row.get("relays")?,
                pairings: row.get("pairings")?,
            },
        })
    }
}

// A role that only a newer Strop knows is passed over.
column_type!(Roles as Text, |roles| roles.to_string(), |text| Some(
    Roles(
        text.split(',')
            .filter_map(Roles::bit)
            .fold(0, |bits, bit| bits | bit)
    )
));
column_type!(HostPort as Text, |address| address.to_string(), |text| text
    .parse()
    .ok());
