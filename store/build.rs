//! Tells `src/connect.rs` where the migrations are.

use std::path::Path;

fn main() {
    // The first is a link, which `cargo package` follows. Git on Windows does not make links.
    let folder = match Path::new("migrations").is_dir() {
        true => "../migrations",
        false => "../../migrations",
    };
    println!("cargo::rustc-env=STROP_MIGRATIONS={folder}");
    println!("cargo::rerun-if-changed=build.rs");
}
