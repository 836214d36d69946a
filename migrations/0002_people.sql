-- How people sign in. Secrets are random, and kept as SHA-256 hashes unless said otherwise.

-- An argon2id hash in the PHC string format.
ALTER TABLE users ADD COLUMN password_hash TEXT;
-- 0 while the address rests on nothing but the word of whoever signed up with it.
ALTER TABLE users ADD COLUMN is_verified BIGINT NOT NULL DEFAULT 1;
-- The account at an OpenID Connect provider: the issuer, a space, and the subject.
ALTER TABLE users ADD COLUMN provider_account TEXT;
ALTER TABLE users ADD COLUMN signed_in_at BIGINT;
CREATE UNIQUE INDEX users_by_provider_account ON users (provider_account);

-- 1 for a role that follows from the provider's claims, and is worked out anew at each sign-in.
ALTER TABLE grants ADD COLUMN is_mapped BIGINT NOT NULL DEFAULT 0;

ALTER TABLE api_tokens ADD COLUMN last_used_at BIGINT;

-- Keys that the server needs back, sealed with the master key.
CREATE TABLE sealed_secrets (
    name   TEXT PRIMARY KEY,
    sealed BYTEA NOT NULL
);

-- A signed cookie counts only while its row is here.
CREATE TABLE sessions (
    id         TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id, id);

-- One-time links that set a password.
CREATE TABLE password_links (
    user_id     TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE,
    secret_hash BYTEA NOT NULL UNIQUE,
    expires_at  BIGINT NOT NULL
);

-- A program's request to act for whoever approves it: OAuth's device flow or, with a
-- redirect_uri, its authorization code flow.
CREATE TABLE authorizations (
    user_code    TEXT PRIMARY KEY,
    secret_hash  BYTEA UNIQUE, -- of the device code, or of the authorization code once there is one
    client_id    TEXT NOT NULL,
    address      TEXT NOT NULL,
    redirect_uri TEXT,
    challenge    TEXT,
    client_state TEXT,
    created_at   BIGINT NOT NULL,
    expires_at   BIGINT NOT NULL,
    decided_by   TEXT REFERENCES users (id) ON DELETE CASCADE,
    is_approved  BIGINT NOT NULL DEFAULT 0,
    not_after    BIGINT -- when the token that approved it expires
);
CREATE INDEX authorizations_by_expiry ON authorizations (expires_at);

-- What an approved `ockam enroll` shows to the controller.
CREATE TABLE access_tokens (
    secret_hash BYTEA PRIMARY KEY,
    user_id     TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    expires_at  BIGINT NOT NULL
);
CREATE INDEX access_tokens_by_expiry ON access_tokens (expires_at);

-- Attempts in the current window. The key is hashed, since people type passwords into the
-- field for their address.
CREATE TABLE throttles (
    key_hash BYTEA PRIMARY KEY,
    attempts BIGINT NOT NULL,
    ends_at  BIGINT NOT NULL
);
CREATE INDEX throttles_by_end ON throttles (ends_at);
