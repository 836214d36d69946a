-- The servers that share a PostgreSQL, and where their relays are. On SQLite both stay empty.

CREATE TABLE servers (
    id           TEXT PRIMARY KEY, -- new at each start
    name         TEXT NOT NULL,
    version      TEXT NOT NULL,
    roles        TEXT NOT NULL,
    mesh_address TEXT NOT NULL,
    is_draining  BIGINT NOT NULL,
    started_at   BIGINT NOT NULL,
    renewed_at   BIGINT NOT NULL, -- by the database's clock, so that servers' clocks do not matter
    connections  BIGINT NOT NULL,
    relays       BIGINT NOT NULL,
    pairings     BIGINT NOT NULL
);

-- A row counts for as long as its server's lease does. The highest epoch of a name serves.
CREATE TABLE relay_places (
    project_id   TEXT NOT NULL, -- no foreign key: a registration must not wait for the project's lock
    name         BYTEA NOT NULL,
    owner        BYTEA NOT NULL,
    server_id    TEXT NOT NULL REFERENCES servers (id) ON DELETE CASCADE,
    registration TEXT NOT NULL, -- the owner's link at that server
    epoch        BIGINT NOT NULL,
    PRIMARY KEY (project_id, name, owner)
);
CREATE INDEX relay_places_by_server ON relay_places (server_id, registration);
