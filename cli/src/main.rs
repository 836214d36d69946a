//! The `strop` command.

#[allow(dead_code)]
mod node_config;

fn main() {}
