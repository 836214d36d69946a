//! The `strop` binary, run as real processes.

#![cfg(unix)]

mod crashes;
mod exhaustion;
mod govern;
mod manage;
mod nodes;
mod operating;
mod people;
mod process;
mod serve;
mod spaces;
mod traffic;
mod watched;
