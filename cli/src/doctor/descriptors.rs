//! Whether a process may open enough files, since each connection takes one.

use super::report::Report;

const CHECK: &str = "descriptors";
const TOO_FEW: u64 = 1024;
const AMPLE: u64 = 10_000;
const CURE: &str = "raise the hard limit, with `ulimit -n` as root, LimitNOFILE in a systemd unit or a container's \
    --ulimit nofile, and start it again";

/// A node that is started from here gets the same limit as this process.
pub(super) fn check_own(report: &mut Report) {
    match crate::open_files::raise_limit() {
        Some(most) => judge("a node that is started from here", most, None, report),
        None => report.ok(CHECK, "this system does not limit open files"),
    }
}

pub(super) fn check_metrics(page: &str, report: &mut Report) {
    let gauge = |name: &str| -> Option<u64> {
        page.lines()
            .find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
    };
    match gauge("process_max_fds ") {
        Some(most) => judge("the server", most, gauge("process_open_fds "), report),
        None => report.skipped(CHECK, "the server reports no limit of open files"),
    }
}

fn judge(who: &str, most: u64, open: Option<u64>, report: &mut Report) {
    let in_use = open.map(|open| format!(", and has {open} open"));
    let detail = format!("{who} may open {most} files{}", in_use.unwrap_or_default());
    // A server keeps up to a quarter for other uses, and refuses nodes from there on.
    if most < TOO_FEW || open.is_some_and(|open| open >= most / 4 * 3) {
        report.fault(CHECK, detail, CURE);
    } else if most < AMPLE {
        report.warning(CHECK, detail, CURE);
    } else {
        report.ok(CHECK, detail);
    }
}
