//! Strop's storage, on SQLite or PostgreSQL.
