//! The library through its public API, over real sockets.

mod channels;
mod lanes;
mod portals;
mod relays;
mod support;
mod transport;
