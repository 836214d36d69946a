-- One schema for SQLite and PostgreSQL, in the three column types that both read alike.
-- Times are seconds since 1970. Ids are version 7 UUIDs, so they sort by age.
-- Attributes are JSON objects of strings.

-- A known text sealed with the master key, so that a wrong key is noticed at start.
CREATE TABLE master_key_check (
    id     BIGINT PRIMARY KEY CHECK (id = 1),
    sealed BYTEA NOT NULL
);

CREATE TABLE users (
    id           TEXT PRIMARY KEY,
    email        TEXT NOT NULL,        -- as it was typed
    email_folded TEXT NOT NULL UNIQUE, -- as it is compared
    created_at   BIGINT NOT NULL
);

-- The Ockam identities that act for a user.
CREATE TABLE devices (
    identifier BYTEA PRIMARY KEY,
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    bound_at   BIGINT NOT NULL
);
CREATE INDEX devices_by_user ON devices (user_id);

CREATE TABLE spaces (
    id         TEXT PRIMARY KEY,
    name       TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX spaces_by_name ON spaces (name);

CREATE TABLE projects (
    id                  TEXT PRIMARY KEY,
    space_id            TEXT NOT NULL REFERENCES spaces (id) ON DELETE CASCADE,
    name                TEXT NOT NULL,
    credential_lifetime BIGINT NOT NULL,
    shared_relays       TEXT NOT NULL DEFAULT '', -- patterns, one a line
    created_at          BIGINT NOT NULL,
    UNIQUE (space_id, name)
);
CREATE INDEX projects_by_name ON projects (name);

-- A user's role in a space, in a project or, with neither, on the whole server.
CREATE TABLE grants (
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    space_id   TEXT REFERENCES spaces (id) ON DELETE CASCADE,
    project_id TEXT REFERENCES projects (id) ON DELETE CASCADE,
    role       TEXT NOT NULL,
    CHECK (space_id IS NULL OR project_id IS NULL)
);
CREATE UNIQUE INDEX grants_by_user ON grants (user_id, COALESCE(space_id, project_id, ''));
CREATE INDEX grants_by_space ON grants (space_id);
CREATE INDEX grants_by_project ON grants (project_id);

CREATE TABLE api_tokens (
    id          TEXT PRIMARY KEY,
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    name        TEXT NOT NULL,
    prefix      TEXT NOT NULL,
    secret_hash BYTEA NOT NULL UNIQUE,
    role        TEXT NOT NULL, -- the most that the token may do
    project_id  TEXT REFERENCES projects (id) ON DELETE CASCADE, -- the only project it may reach
    created_at  BIGINT NOT NULL,
    expires_at  BIGINT
);
CREATE INDEX api_tokens_by_user ON api_tokens (user_id);

-- The server's own identities: the controller, and each project's authority and project node.
CREATE TABLE server_keys (
    identifier BYTEA PRIMARY KEY,
    duty       TEXT NOT NULL,
    project_id TEXT REFERENCES projects (id) ON DELETE CASCADE,
    history    BYTEA NOT NULL,
    sealed_key BYTEA NOT NULL
);
CREATE UNIQUE INDEX server_keys_by_duty ON server_keys (duty, COALESCE(project_id, ''));
CREATE INDEX server_keys_by_project ON server_keys (project_id);

-- Who made a ticket or added a member is an identity or a user. Neither is a foreign key: the
-- record outlives its author.
CREATE TABLE tickets (
    id              TEXT PRIMARY KEY,
    project_id      TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    code_hash       BYTEA NOT NULL UNIQUE,
    attributes      TEXT NOT NULL,
    usage_count     BIGINT NOT NULL,
    used            BIGINT NOT NULL,
    created_at      BIGINT NOT NULL,
    expires_at      BIGINT NOT NULL,
    revoked_at      BIGINT,
    label           TEXT,
    member_lifetime BIGINT, -- seconds
    author_identity BYTEA,
    author_user     TEXT,
    CHECK (used <= usage_count)
);
CREATE INDEX tickets_by_project ON tickets (project_id, id);

CREATE TABLE redemptions (
    ticket_id   TEXT NOT NULL REFERENCES tickets (id) ON DELETE CASCADE,
    use_number  BIGINT NOT NULL,
    identifier  BYTEA NOT NULL,
    redeemed_at BIGINT NOT NULL,
    PRIMARY KEY (ticket_id, use_number)
);

CREATE TABLE members (
    project_id      TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    identifier      BYTEA NOT NULL,
    attributes      TEXT NOT NULL,
    added_at        BIGINT NOT NULL,
    expires_at      BIGINT,
    name            TEXT,
    name_key        BYTEA, -- the name in lower case, the byte 0, the identifier
    last_seen_at    BIGINT,
    ticket_id       TEXT,
    author_identity BYTEA,
    author_user     TEXT,
    PRIMARY KEY (project_id, identifier)
);
CREATE INDEX members_by_name ON members (project_id, name_key) WHERE name_key IS NOT NULL;

-- The longest change history seen of each identity that has rotated its key. It outlives
-- membership, so that a retired key stays retired.
CREATE TABLE histories (
    identifier BYTEA PRIMARY KEY,
    history    BYTEA NOT NULL
);
