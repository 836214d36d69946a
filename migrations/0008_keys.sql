-- When an admin last asked for a new credential-signing key. It rises with each request.
ALTER TABLE projects ADD COLUMN signing_key_rotated_at BIGINT;

-- 1 if the private key is in an HSM. sealed_key then holds no secret, and only vouches for the row.
ALTER TABLE server_keys ADD COLUMN is_in_hsm BIGINT NOT NULL DEFAULT 0;

-- The ids of the keys in the server's master key file, with spaces between.
ALTER TABLE servers ADD COLUMN master_keys TEXT NOT NULL DEFAULT '';

-- Work that one server at a time may do, such as ordering a certificate.
CREATE TABLE turns (
    name    TEXT PRIMARY KEY,
    ends_at BIGINT NOT NULL
);
