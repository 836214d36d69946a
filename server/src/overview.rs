//! A project as it is now, looked at once for all who watch it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use strop_authority::{Caller, Result};
use strop_node::Timestamp;
use strop_node::identity::Identifier;
use strop_relay::Census;
use strop_store::{Activity, Label, ProjectId, UserId};
use tokio::time::Instant;

use crate::activity::MINUTE;
use crate::app::App;

pub(crate) const LOOK_EVERY: Duration = Duration::from_secs(1);
/// A project that is slow to count is counted less often, down to this.
const LOOK_AT_LEAST_EVERY: Duration = Duration::from_secs(5);
/// A rate over a longer time says little about the present.
const RATE_WINDOW: Duration = Duration::from_secs(15);
pub(crate) const MAX_STREAMS_PER_USER: usize = 32;

pub(crate) struct Overview {
    pub(crate) census: Census,
    pub(crate) members: u64,
    /// Of the members that the census names.
    pub(crate) names: HashMap<Identifier, Label>,
    pub(crate) last_refusal_at: Option<Timestamp>,
    pub(crate) minute: Option<Activity>,
    /// In bytes a second: of the project, of relays by name, and of pairings by id.
    pub(crate) rate: u64,
    pub(crate) relay_rates: HashMap<String, u64>,
    pub(crate) pairing_rates: HashMap<String, u64>,
    taken_at: Instant,
    stale_at: Instant,
}

/// A project's latest overview. Whoever finds it stale makes the next, and the others wait for that.
#[derive(Default)]
pub(crate) struct Latest(tokio::sync::Mutex<Option<Arc<Overview>>>);

/// How many streams of events each user has open at this server.
#[derive(Clone, Default)]
pub(crate) struct Audience(Arc<parking_lot::Mutex<HashMap<UserId, usize>>>);

/// One stream's place in the [`Audience`].
pub(crate) struct Seat(Audience, UserId);

impl App {
    pub(crate) async fn overview(
        &self,
        caller: &Caller,
        project: ProjectId,
    ) -> Result<Arc<Overview>> {
        let hosted = self.hosted(project).await?;
        let mut reader = hosted.authority.read_as(caller, "see the overview").await?;
        let mut latest = hosted.overview.0.lock().await;
        let started = Instant::now();
        if let Some(fresh) = latest.as_ref().filter(|last| started < last.stale_at) {
            return Ok(fresh.clone());
        }

        let census = hosted.node.survey().census().await;
        let named: Vec<_> = census
            .busiest
            .iter()
            .flat_map(|(relay, pairings)| {
                pairings
                    .iter()
                    .map(|pairing| pairing.visitor)
                    .chain([relay.owner])
            })
            .collect();
        let mut overview = Overview {
            census,
            members: reader.member_count(project).await?,
            names: reader.member_names(project, &named).await?,
            last_refusal_at: reader.last_refusal_at(project).await?,
            minute: reader
                .activity(project, MINUTE, 1, self.clock.now())
                .await?
                .pop(),
            rate: 0,
            relay_rates: HashMap::new(),
            pairing_rates: HashMap::new(),
            taken_at: started,
            stale_at: started + (started.elapsed() * 10).clamp(LOOK_EVERY, LOOK_AT_LEAST_EVERY),
        };
        if let Some(last) = latest
            .as_ref()
            .filter(|last| started - last.taken_at < RATE_WINDOW)
        {
            overview.measure_since(last);
        }
        Ok(latest.insert(Arc::new(overview)).clone())
    }
}

impl Overview {
    fn measure_since(&mut self, last: &Self) {
        let seconds = (self.taken_at - last.taken_at).as_secs_f64();
        // What only one of the two has seen, such as a server that missed a turn, has no rate.
        let rates = |counters: fn(&Census) -> HashMap<String, u64>| {
            let before = counters(&last.census);
            let mut rates = counters(&self.census);
            for (key, bytes) in &mut rates {
                let more = before
                    .get(key)
                    .map_or(0, |before| bytes.saturating_sub(*before));
                *bytes = (more as f64 / seconds).ceil() as u64;
            }
            rates
        };
        self.rate = rates(|census| census.relayed_bytes.clone().into_iter().collect())
            .values()
            .sum();
        self.relay_rates = rates(|census| {
            let relays = census.busiest.iter().map(|(relay, _)| relay);
            relays
                .map(|relay| (relay.name.clone(), relay.to_owner + relay.from_owner))
                .collect()
        });
        self.pairing_rates = rates(|census| {
            let pairings = census.busiest.iter().flat_map(|(_, pairings)| pairings);
            pairings
                .map(|pairing| (pairing.id.clone(), pairing.to_owner + pairing.from_owner))
                .collect()
        });
    }
}

impl Audience {
    /// `None` if the user has too many.
    pub(crate) fn seat(&self, user: UserId) -> Option<Seat> {
        let mut users = self.0.lock();
        let open = users.entry(user).or_default();
        (*open < MAX_STREAMS_PER_USER).then(|| {
            *open += 1;
            Seat(self.clone(), user)
        })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut users = self.0.0.lock();
        match users.get_mut(&self.1) {
            Some(open) if *open > 1 => *open -= 1,
            _ => drop(users.remove(&self.1)),
        }
    }
}
