//! The usual `process_` metrics. Those that need `/proc` are left out where there is none.

use std::fs;

use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use crate::limits::open_file_limit;

/// Linux reports times to programs in these ticks, whatever its own are.
const TICKS_PER_SECOND: f64 = 100.0;

pub(super) fn register(all: &mut Registry, started_at: u64) {
    let registry = all.sub_registry_with_prefix("process");
    #[rustfmt::skip]
    let gauges = [
        ("start_time_seconds", "When the server started, since 1970", Some(started_at)),
        ("max_fds", "The most open files", open_file_limit().map(|most| most as u64)),
        ("open_fds", "Open files", open_files()),
        ("resident_memory_bytes", "Resident memory", resident_bytes()),
    ];
    for (name, help, value) in gauges {
        if let Some(value) = value {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
    }
    if let Some(seconds) = cpu_seconds() {
        registry.register(
            "cpu_seconds",
            "User and system time",
            ConstCounter::new(seconds),
        );
    }
}

fn open_files() -> Option<u64> {
    // Since Linux 6.2 the folder's size is the count, which saves listing every socket.
    match fs::metadata("/proc/self/fd").ok()?.len() {
        0 => Some(fs::read_dir("/proc/self/fd").ok()?.count() as u64),
        count => Some(count),
    }
}

fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

fn cpu_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    // The program's name, in parentheses, may hold spaces. The 14th and 15th fields are the times.
    let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    let ticks: Option<f64> = times.map(|ticks| ticks.parse::<f64>().ok()).sum();
    Some(ticks? / TICKS_PER_SECOND)
}
