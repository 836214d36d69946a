//! Strop's project node: relays and pairings.
