-- Each attribute of each member once more, so that a filtered list can follow an index.
CREATE TABLE member_attributes (
    project_id TEXT NOT NULL,
    pair       BYTEA NOT NULL, -- the name, the byte 0xff, the value
    identifier BYTEA NOT NULL,
    PRIMARY KEY (project_id, pair, identifier),
    FOREIGN KEY (project_id, identifier) REFERENCES members (project_id, identifier) ON DELETE CASCADE
);
CREATE INDEX member_attributes_by_member ON member_attributes (identifier, project_id);

CREATE TABLE bans (
    project_id      TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    identifier      BYTEA NOT NULL,
    name            TEXT, -- the one it had as a member
    reason          TEXT,
    banned_at       BIGINT NOT NULL,
    author_identity BYTEA,
    author_user     TEXT,
    PRIMARY KEY (project_id, identifier)
);

-- Bytes, not text: patterns then sort alike on both engines, and a policy may hold a NUL.
CREATE TABLE relay_policies (
    project_id      TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    pattern         BYTEA NOT NULL,
    allow           BYTEA NOT NULL,
    set_at          BIGINT NOT NULL,
    author_identity BYTEA,
    author_user     TEXT,
    PRIMARY KEY (project_id, pattern)
);

-- A few hundred rows for each project. Repeats of a refusal share one row.
CREATE TABLE refusals (
    id             TEXT PRIMARY KEY,
    project_id     TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    identifier     BYTEA NOT NULL,
    attempt        TEXT NOT NULL,
    relay          TEXT NOT NULL, -- empty if the attempt named none
    cause          TEXT NOT NULL,
    detail         TEXT NOT NULL,
    remote_address TEXT NOT NULL,
    is_known       BIGINT NOT NULL, -- 0 for a stranger
    times          BIGINT NOT NULL,
    first_at       BIGINT NOT NULL,
    last_at        BIGINT NOT NULL,
    UNIQUE (project_id, identifier, attempt, relay, cause)
);
