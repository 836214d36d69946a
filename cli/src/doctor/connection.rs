//! Whether a project's address leads to its server, and whether the two clocks agree.

use std::net::IpAddr;
use std::time::Duration;

use strop_node::dial::{Dialer, Transport};
use strop_node::identity::{Identifier, IdentityError};
use strop_node::member::Checkup;
use strop_node::multiaddr::{AccessRoute, HostPort};
use strop_node::routing::ReasonKind;
use strop_node::ticket::OneTimeCode;
use strop_node::{Clock, Error};

use super::report::Report;

/// What the protocol allows.
const TOLERATED_SKEW: Duration = Duration::from_secs(60);

pub(super) const SET_CLOCKS: &str = "set the time on both machines, as with `timedatectl set-ntp true`; for a node \
    whose clock must stay slow, start the server with --clock-allowance";
const SET_PUBLIC_ADDRESS: &str = "start the server with --listen 0.0.0.0:4000 and --public-address \
    HOST:4000, where HOST is how nodes reach it, and give the nodes new tickets";
const OPEN_THE_WAY: &str = "check that `strop serve` runs, that its --listen is not on loopback, and that no firewall \
    blocks the port; if the address is wrong, correct --public-address and make a new ticket";

/// A project's authority, as a ticket or the REST API describes it.
pub(super) struct Authority<'a> {
    pub(super) route: &'a AccessRoute,
    pub(super) identifier: Identifier,
}

impl Authority<'_> {
    /// Tries the ways that a node would take. TCP goes first and alone, so that a detour does not hide its fault.
    pub(super) async fn check_from_node(
        &self,
        dialer: &Dialer,
        transport: Transport,
        code: Option<&OneTimeCode>,
        report: &mut Report,
    ) -> Option<Checkup> {
        let (address, mut direct_failure) = (self.route.address(), None);
        if transport == Transport::Auto {
            match self.ask(over_tcp(), code).await {
                Err(error) if is_astray(&error) => direct_failure = Some(error),
                outcome => return self.judge("address", outcome, report),
            }
        }
        match (self.ask(dialer.clone(), code).await, direct_failure) {
            (Ok(checkup), Some(error)) => {
                let detail = format!(
                    "the server answers through a WebSocket or a proxy, but not at {address}: {error}"
                );
                let cure = "Strop nodes need no cure; for stock nodes, open the port or correct --public-address";
                report.warning("address", detail, cure);
                check_clocks(&checkup, report);
                Some(checkup)
            }
            (Err(error), None) | (Err(_), Some(error)) if is_astray(&error) => {
                self.blame_address(&error, report);
                None
            }
            (outcome, _) => self.judge("address", outcome, report),
        }
    }

    /// The server is known to run, so an address that does not lead to it is wrong or blocked.
    pub(super) async fn check_from_server(&self, report: &mut Report) -> Option<Checkup> {
        let address = self.route.address();
        match self.ask(over_tcp(), None).await {
            Err(error) if is_astray(&error) => {
                let detail = format!(
                    "tickets name {address}, which does not lead to this server from here: {error}"
                );
                let cure = format!("open that port in the firewall, or else {SET_PUBLIC_ADDRESS}");
                report.fault("public-address", detail, &cure);
                report.skipped("clock", "it needs that address");
                None
            }
            Ok(checkup) if is_this_machine(address) => {
                let detail =
                    format!("tickets name {address}, which works on the server's machine only");
                report.warning("public-address", detail, SET_PUBLIC_ADDRESS);
                check_clocks(&checkup, report);
                Some(checkup)
            }
            outcome => self.judge("public-address", outcome, report),
        }
    }

    async fn ask(&self, dialer: Dialer, code: Option<&OneTimeCode>) -> Result<Checkup, Error> {
        Checkup::ask(dialer, self.route, self.identifier, code).await
    }

    fn blame_address(&self, error: &Error, report: &mut Report) {
        let address = self.route.address();
        match error {
            Error::Connect { .. } if is_this_machine(address) => {
                let cure = format!(
                    "if the server is on this machine, start it; if not, {SET_PUBLIC_ADDRESS}"
                );
                report.fault(
                    "address",
                    format_args!("{error}; that address means this machine"),
                    &cure,
                );
            }
            Error::Connect { .. } => report.fault("address", error, OPEN_THE_WAY),
            _ => {
                let detail = format!(
                    "something listens at {address}, but does not answer as this project: {error}"
                );
                let cure = "--public-address must lead to the server's --listen, and not to its --http or to an HTTP \
                    proxy; correct it, check that the project still exists, and make a new ticket";
                report.fault("public-address", detail, cure);
            }
        }
    }

    fn judge(
        &self,
        check: &str,
        outcome: Result<Checkup, Error>,
        report: &mut Report,
    ) -> Option<Checkup> {
        match &outcome {
            Ok(checkup) => {
                report.ok(
                    check,
                    format_args!(
                        "the project's authority at {} answers",
                        self.route.address()
                    ),
                );
                check_clocks(checkup, report);
            }
            Err(error) if is_about_time(error) => report.fault("clock", error, SET_CLOCKS),
            Err(error) => report.fault(
                check,
                error,
                "see the server's log, and run `strop doctor` there",
            ),
        }
        outcome.ok()
    }
}

fn check_clocks(checkup: &Checkup, report: &mut Report) {
    let now = Clock::system().now();
    let (behind, ahead) = (checkup.now.since(now), now.since(checkup.now));
    let side = if ahead.is_zero() {
        "behind"
    } else {
        "ahead of"
    };
    let apart = format!(
        "this machine's clock is {} s {side} the server's",
        behind.max(ahead).as_secs()
    );
    if ahead > TOLERATED_SKEW || behind > TOLERATED_SKEW.saturating_add(checkup.clock_allowance) {
        report.fault("clock", apart, SET_CLOCKS);
    } else if behind > TOLERATED_SKEW {
        report.ok(
            "clock",
            format_args!("{apart}, which its --clock-allowance covers"),
        );
    } else {
        report.ok(
            "clock",
            "this machine's clock is within a minute of the server's",
        );
    }
}

fn over_tcp() -> Dialer {
    Dialer::default().with_transport(Transport::Tcp)
}

/// Whether the project's authority was not reached at all.
fn is_astray(error: &Error) -> bool {
    !is_about_time(error) && !matches!(error, Error::Refused(_) | Error::Failed(_))
}

fn is_about_time(error: &Error) -> bool {
    match error {
        Error::Untrusted(fault) => matches!(
            fault,
            IdentityError::NotYetValid(_) | IdentityError::Expired(_)
        ),
        Error::Refused(reason) => reason.kind() == ReasonKind::Clock,
        _ => false,
    }
}

fn is_this_machine(address: &HostPort) -> bool {
    let is_local = |ip: IpAddr| ip.is_loopback() || ip.is_unspecified();
    address.host().eq_ignore_ascii_case("localhost") || address.host().parse().is_ok_and(is_local)
}
