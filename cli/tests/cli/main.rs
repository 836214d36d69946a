//! The `strop` binary, run as real processes.

#![cfg(unix)]

mod manage;
mod nodes;
mod process;
mod serve;
mod traffic;
