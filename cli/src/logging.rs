//! The log, on stderr.

use std::io::IsTerminal;
use std::sync::OnceLock;

use tracing_subscriber::EnvFilter;

use crate::output::Format;

pub(crate) const USUAL: &str = "info,sqlx=warn";
/// For commands that tell what happens in words of their own.
pub(crate) const QUIET: &str = "error";

static FORMAT: OnceLock<Format> = OnceLock::new();

/// Only the first call counts. `STROP_LOG` takes a level, or a filter such as `warn,strop_relay=debug`.
pub(crate) fn start(format: Option<Format>, default_filter: &str) {
    if FORMAT.set(format.unwrap_or(Format::Text)).is_err() {
        return;
    }
    let filter =
        EnvFilter::try_from_env("STROP_LOG").unwrap_or_else(|_| EnvFilter::new(default_filter));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        // It would report a failed write with `eprintln!`, which panics on a full disk.
        .log_internal_errors(false);
    if is_json() {
        log.json().flatten_event(true).with_span_list(false).init();
    } else {
        log.with_ansi(std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .with_target(false)
            .init();
    }
}

/// Whether every line on stderr must be a JSON object.
pub(crate) fn is_json() -> bool {
    FORMAT.get() == Some(&Format::Json)
}
