//! An embeddable node for Ockam networks: identities, secure channels, relays and portals.
