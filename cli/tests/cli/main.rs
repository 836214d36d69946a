//! The `strop` binary, run as real processes.

#![cfg(unix)]

mod govern;
mod manage;
mod nodes;
mod people;
mod process;
mod serve;
mod spaces;
mod traffic;
