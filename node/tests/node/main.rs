//! The library through its public API, over real sockets.

mod channels;
mod portals;
mod relays;
mod support;
mod transport;
