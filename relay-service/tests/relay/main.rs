//! The project node, on a real store and real sockets.

mod access;
mod rig;
