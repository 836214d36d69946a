//! Multiaddrs.
