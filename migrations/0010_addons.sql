-- What a project has set up besides tickets and relays. Only issuers have names, and come in numbers.
CREATE TABLE addons (
    project_id      TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    kind            TEXT NOT NULL,
    name            TEXT NOT NULL,
    settings        TEXT NOT NULL, -- JSON
    sealed_secret   BYTEA NOT NULL, -- an empty text, if it has none
    set_at          BIGINT NOT NULL,
    author_identity BYTEA,
    author_user     TEXT,
    PRIMARY KEY (project_id, kind, name)
);

-- The members that an issuer's token admitted. A row counts only while the member is its own
-- author, and so not once someone has replaced it.
CREATE TABLE workloads (
    project_id TEXT NOT NULL,
    identifier BYTEA NOT NULL,
    issuer     TEXT NOT NULL,
    token_hash BYTEA NOT NULL,
    PRIMARY KEY (project_id, identifier),
    FOREIGN KEY (project_id, identifier) REFERENCES members (project_id, identifier) ON DELETE CASCADE
);
CREATE INDEX workloads_by_token ON workloads (token_hash);

-- A lease has no foreign key, and holds all that it takes to revoke it: it must outlive its project
-- until InfluxDB has confirmed that.
CREATE TABLE leases (
    id               TEXT PRIMARY KEY,
    project_id       TEXT NOT NULL,
    holder           BYTEA NOT NULL,
    is_admins        BIGINT NOT NULL, -- 1 if the holder is an admin's identity, and so no member
    settings         TEXT NOT NULL,   -- the addon's, when the lease was made
    sealed_secret    BYTEA NOT NULL,  -- likewise
    authorization_id TEXT,            -- NULL until InfluxDB has answered
    sealed_token     BYTEA NOT NULL,
    created_at       BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    busy_until       BIGINT NOT NULL  -- a server is making or revoking it
);
CREATE INDEX leases_by_project ON leases (project_id, id);
