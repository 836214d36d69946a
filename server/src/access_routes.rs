//! The routes by which nodes reach the listeners of the [TCP port](crate::port).

use strop_node::multiaddr::{AccessRoute, HostPort};
use strop_store::ProjectId;

pub(crate) const LISTENER: &str = "api";
pub(crate) const AUTHORITY: &str = "authority";

pub(crate) fn controller(address: &HostPort) -> AccessRoute {
    route(address, &[LISTENER])
}

pub(crate) fn project(address: &HostPort, project: ProjectId) -> AccessRoute {
    route(address, &[&project.to_string(), LISTENER])
}

pub(crate) fn authority(address: &HostPort, project: ProjectId) -> AccessRoute {
    route(address, &[&project.to_string(), AUTHORITY, LISTENER])
}

fn route(address: &HostPort, hops: &[&str]) -> AccessRoute {
    AccessRoute::new(address.clone(), hops.iter().copied())
        .expect("a checked host, a UUID and fixed words make a route")
}
