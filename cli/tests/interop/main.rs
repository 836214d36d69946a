//! Strop with the stock `ockam` 0.150.0, as real processes. `scripts/interop` runs these.

#![cfg(unix)]

mod addons;
mod authority;
mod channels;
mod controller;
#[path = "../../../server/tests/server/influxdb.rs"]
mod influxdb;
mod kafka;
mod keys;
mod networks;
mod outside;
mod portals;
#[expect(dead_code, reason = "it is shared with the command's own tests")]
#[path = "../cli/process.rs"]
mod process;
#[expect(dead_code, reason = "it is shared with the command's own tests")]
#[path = "../cli/streams/proxy.rs"]
mod proxy;
mod released;
mod removal;
mod slow_inlets;
#[path = "../cli/softhsm.rs"]
mod softhsm;
mod stock;
mod team;
mod tls;
#[path = "../cli/traffic.rs"]
mod traffic;
mod transcript;
#[expect(dead_code, reason = "it is shared with the command's own tests")]
#[path = "../cli/streams/transfer.rs"]
mod transfer;
mod udp;
#[expect(dead_code, reason = "it is shared with the command's own tests")]
#[path = "../cli/watched.rs"]
mod watched;
