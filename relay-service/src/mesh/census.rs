//! A project at a glance: totals, and a sample whose size does not grow with the project.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use minicbor::{Decode, Encode};

use super::survey::{Findings, PairingRecord, RelayRecord, merge, pairing_record};
use crate::Shared as Project;

const RELAYS_SHOWN: usize = 8;
/// More than are shown, since a shared relay's pairings add up over the servers.
const RELAYS_OFFERED: usize = 32;
const PAIRINGS_SHOWN: usize = 3;

/// What is live in a project, on every server that answers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Census {
    /// How many members are online.
    pub members_online: u64,
    /// How many relay names are registered.
    pub relays: u64,
    /// How many pairings there are.
    pub pairings: u64,
    /// The bytes relayed since each server's start, by its id.
    pub relayed_bytes: BTreeMap<String, u64>,
    /// The few relays with the most pairings, by name, each with its oldest few.
    pub busiest: Vec<(RelayRecord, Vec<PairingRecord>)>,
}

/// One server's share. Members and names go as hashes, so that one at two servers counts once.
#[derive(Encode, Decode)]
pub(super) struct Tally {
    #[n(0)]
    server: String,
    #[n(1)]
    members_online: Vec<u64>,
    #[n(2)]
    relays: Vec<u64>,
    #[n(3)]
    pairings: u64,
    #[n(4)]
    relayed_bytes: u64,
}

impl Census {
    pub(super) fn of(findings: Findings) -> Self {
        let mut relays = merge(findings.relays);
        relays.sort_by_key(|relay| Reverse(relay.pairings));
        relays.truncate(RELAYS_SHOWN);
        relays.sort_by(|a, b| a.name.cmp(&b.name));
        let mut pairings = oldest_by_relay(findings.pairings);
        let tallies = &findings.tallies;
        Self {
            members_online: distinct(tallies.iter().flat_map(|tally| &tally.members_online)),
            relays: distinct(tallies.iter().flat_map(|tally| &tally.relays)),
            pairings: tallies.iter().map(|tally| tally.pairings).sum(),
            relayed_bytes: tallies
                .iter()
                .map(|tally| (tally.server.clone(), tally.relayed_bytes))
                .collect(),
            busiest: relays
                .into_iter()
                .map(|relay| {
                    let pairings = pairings.remove(&relay.name).unwrap_or_default();
                    (relay, pairings)
                })
                .collect(),
        }
    }
}

impl Project {
    pub(super) fn take_census(&self, findings: &mut Findings) {
        let mut relays = self.host.relays();
        let pairings: Vec<_> = self
            .host
            .pairings()
            .into_iter()
            .filter_map(pairing_record)
            .collect();
        let members = self.gate.roster.identifiers().into_iter();
        findings.tallies.push(Tally {
            server: self.gate.store.server_id().to_string(),
            members_online: members
                .filter(|member| self.is_online(member))
                .map(hash)
                .collect(),
            relays: relays.iter().map(|relay| hash(&relay.name)).collect(),
            pairings: pairings.len() as u64,
            relayed_bytes: self.relayed_bytes(),
        });

        relays.sort_by_key(|relay| Reverse(relay.pairings));
        let mut pairings = oldest_by_relay(pairings);
        for relay in relays.into_iter().take(RELAYS_OFFERED) {
            findings
                .pairings
                .extend(pairings.remove(&relay.name).unwrap_or_default());
            findings.relays.extend(self.relay_record(relay));
        }
    }

    pub(crate) fn relayed_bytes(&self) -> u64 {
        let traffic = self.host.traffic();
        traffic.to_owner + traffic.from_owner
    }
}

fn oldest_by_relay(mut pairings: Vec<PairingRecord>) -> HashMap<String, Vec<PairingRecord>> {
    pairings.sort_by(|a, b| a.id.cmp(&b.id));
    let mut by_relay = HashMap::<_, Vec<_>>::new();
    for pairing in pairings {
        let kept = by_relay.entry(pairing.relay.clone()).or_default();
        if kept.len() < PAIRINGS_SHOWN {
            kept.push(pairing);
        }
    }
    by_relay
}

fn distinct<'a>(hashes: impl Iterator<Item = &'a u64>) -> u64 {
    hashes.collect::<HashSet<_>>().len() as u64
}

/// The same on every server of one version.
fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}
