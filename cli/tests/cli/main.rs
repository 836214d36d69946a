//! The `strop` binary, run as real processes.

#![cfg(unix)]

mod backups;
mod crashes;
mod demo;
mod doctor;
mod encodings;
mod exhaustion;
mod govern;
mod help;
mod hsm;
mod https;
mod keys;
mod ledger;
mod manage;
mod nodes;
mod operating;
mod people;
mod process;
mod serve;
mod softhsm;
mod spaces;
mod streams;
mod subjects;
mod traffic;
mod watched;
