//! Sharing out the files that the process may open, so that connections leave some for the database.

use super::Limits;

/// For the database, the listening sockets, the mesh and files.
const RESERVED: usize = 128;
const WARN_BELOW: usize = 10_000;

#[cfg(unix)]
pub(crate) fn open_file_limit() -> Option<usize> {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    limit.current?.try_into().ok()
}

#[cfg(not(unix))]
pub(crate) fn open_file_limit() -> Option<usize> {
    None
}

pub(super) fn fit(limits: &mut Limits, files: usize) {
    let sockets = files - RESERVED.min(files / 2);
    if limits.nodes.connections + limits.http_connections <= sockets {
        return;
    }
    limits.http_connections = limits.http_connections.min(sockets / 8);
    let for_nodes = sockets - limits.http_connections;
    if for_nodes < limits.nodes.connections.min(WARN_BELOW) {
        tracing::warn!(
            "this process may open {files} files, which is enough for {for_nodes} connections of nodes; \
             raise `ulimit -n` or LimitNOFILE for more"
        );
    }
    limits.nodes.connections = limits.nodes.connections.min(for_nodes);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_caps_leave_files_for_the_database() {
        for (files, nodes, http) in [
            (1 << 20, 100_000, 10_000),
            (20_000, 17_388, 2484),
            (1024, 784, 112),
            (64, 28, 4),
        ] {
            let mut limits = Limits::default();
            fit(&mut limits, files);
            assert_eq!(
                (limits.nodes.connections, limits.http_connections),
                (nodes, http)
            );
        }
    }
}
