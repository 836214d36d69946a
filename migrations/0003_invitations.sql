-- Of several spaces or projects with one name, a user means the one that they made.
ALTER TABLE spaces ADD COLUMN creator_id TEXT;
ALTER TABLE projects ADD COLUMN creator_id TEXT;
CREATE INDEX spaces_by_creator ON spaces (creator_id);

-- A role for an address that has no verified account. It becomes a grant once there is one, so
-- that giving a role never signs anybody up.
CREATE TABLE promised_grants (
    email        TEXT NOT NULL,
    email_folded TEXT NOT NULL,
    space_id     TEXT REFERENCES spaces (id) ON DELETE CASCADE,
    project_id   TEXT REFERENCES projects (id) ON DELETE CASCADE,
    role         TEXT NOT NULL,
    CHECK ((space_id IS NULL) <> (project_id IS NULL))
);
CREATE UNIQUE INDEX promised_grants_by_email ON promised_grants (email_folded, COALESCE(space_id, project_id));
CREATE INDEX promised_grants_by_space ON promised_grants (space_id);
CREATE INDEX promised_grants_by_project ON promised_grants (project_id);

-- The offer of a role or, with sealed_share, of one service of a project.
CREATE TABLE invitations (
    id               TEXT PRIMARY KEY,
    sender_id        TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    recipient        TEXT NOT NULL,
    recipient_folded TEXT NOT NULL,
    space_id         TEXT REFERENCES spaces (id) ON DELETE CASCADE,
    project_id       TEXT REFERENCES projects (id) ON DELETE CASCADE,
    role             TEXT,
    sealed_share     BYTEA, -- it holds a ticket
    created_at       BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    accepted_at      BIGINT,
    ignored_at       BIGINT,
    CHECK ((space_id IS NULL) <> (project_id IS NULL)),
    CHECK ((role IS NULL) <> (sealed_share IS NULL))
);
CREATE INDEX invitations_by_sender ON invitations (sender_id);
CREATE INDEX invitations_by_recipient ON invitations (recipient_folded);
CREATE INDEX invitations_by_space ON invitations (space_id);
CREATE INDEX invitations_by_project ON invitations (project_id);
