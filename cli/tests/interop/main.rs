//! Strop with the stock `ockam` 0.150.0, as real processes. `scripts/interop` runs these.

#![cfg(unix)]

mod authority;
mod channels;
mod controller;
mod keys;
mod portals;
#[expect(dead_code, reason = "it is shared with the command's own tests")]
#[path = "../cli/process.rs"]
mod process;
mod removal;
#[path = "../cli/softhsm.rs"]
mod softhsm;
mod stock;
mod team;
#[path = "../cli/traffic.rs"]
mod traffic;
mod transcript;
