//! The `strop` command.

fn main() {}
