//! The `strop` binary, run as real processes.

#![cfg(unix)]

mod manage;
mod process;
mod serve;
