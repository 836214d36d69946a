-- Points, audit trails and webhooks. The times of points are in microseconds.

-- These four have no foreign key: a project's points are too many to delete in one transaction, so
-- they are swept away after it.
CREATE TABLE ledgers (
    project_id    TEXT PRIMARY KEY,
    last_position BIGINT NOT NULL,
    points        BIGINT NOT NULL,
    bytes         BIGINT NOT NULL,
    retention     BIGINT, -- seconds
    max_points    BIGINT NOT NULL,
    max_bytes     BIGINT NOT NULL
);

CREATE TABLE points (
    project_id TEXT NOT NULL,
    position   BIGINT NOT NULL,
    hash       BYTEA NOT NULL,
    group_name TEXT NOT NULL,
    kind       BIGINT NOT NULL,
    domain     TEXT,
    path       BYTEA,          -- each name, followed by the byte 1
    place      BYTEA NOT NULL, -- the domain, 0, the group, 0, the path; empty for a data point
    signer     BYTEA,
    created    BIGINT,
    received   BIGINT NOT NULL,
    size       BIGINT NOT NULL,
    content    BYTEA NOT NULL,
    PRIMARY KEY (project_id, position)
);
CREATE INDEX points_by_hash ON points (project_id, hash);
CREATE INDEX points_by_place ON points (project_id, place, position);
CREATE INDEX points_by_domain ON points (project_id, domain, position);
CREATE INDEX points_by_signer ON points (project_id, signer, position);

CREATE TABLE point_links (
    project_id TEXT NOT NULL,
    position   BIGINT NOT NULL,
    tag        TEXT NOT NULL,
    target     BYTEA NOT NULL,
    PRIMARY KEY (project_id, position, tag, target)
);
CREATE INDEX point_links_by_target ON point_links (project_id, target, position, tag);

-- Kept so that nobody saves them again.
CREATE TABLE forgotten_points (
    project_id TEXT NOT NULL,
    hash       BYTEA NOT NULL,
    PRIMARY KEY (project_id, hash)
);

CREATE TABLE point_groups (
    project_id   TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    name         TEXT NOT NULL,
    read_policy  BYTEA NOT NULL,
    write_policy BYTEA NOT NULL,
    PRIMARY KEY (project_id, name)
);

-- A trail outlives its space or project. The content is the signed record; the rest is for filters.
CREATE TABLE audit_records (
    trail      TEXT NOT NULL, -- server, spaces/ID or projects/ID
    number     BIGINT NOT NULL,
    hash       BYTEA NOT NULL,
    at         BIGINT NOT NULL, -- seconds
    action     TEXT NOT NULL,
    target     BYTEA NOT NULL,
    user_id    TEXT,
    email      TEXT, -- in lower case
    identifier BYTEA,
    content    BYTEA NOT NULL,
    PRIMARY KEY (trail, number)
);
CREATE INDEX audit_trails ON audit_records (trail) WHERE number = 1;

CREATE TABLE webhooks (
    id            TEXT PRIMARY KEY,
    trail         TEXT NOT NULL,
    url           TEXT NOT NULL,
    events        TEXT NOT NULL, -- with spaces between; empty for all
    sealed_secret BYTEA NOT NULL,
    created_at    BIGINT NOT NULL,
    reached       BIGINT NOT NULL, -- the last record that was delivered or passed over
    failures      BIGINT NOT NULL, -- in a row
    last_error    TEXT,
    delivered_at  BIGINT,
    due_at        BIGINT NOT NULL -- also the lease of the server that is delivering
);
CREATE INDEX webhooks_by_trail ON webhooks (trail, id);
