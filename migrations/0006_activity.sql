-- What each server relayed for a project in each minute of the last week. Idle minutes have no row.
CREATE TABLE activity (
    project_id  TEXT NOT NULL REFERENCES projects (id) ON DELETE CASCADE,
    started_at  BIGINT NOT NULL,
    server_id   TEXT NOT NULL, -- no foreign key: the history outlives the server
    bytes       BIGINT NOT NULL,
    connections BIGINT NOT NULL, -- as last counted in that minute
    PRIMARY KEY (project_id, started_at, server_id)
);

CREATE INDEX redemptions_by_time ON redemptions (redeemed_at);
