//! Noticing members whose connections have died without closing.

use std::collections::HashMap;
use std::time::Duration;

use strop_node::routing::{Address, Link};
use tokio::time::Instant;

/// When each member's link last showed life.
#[derive(Debug)]
pub(crate) struct Silence {
    limit: Duration,
    last_heard: HashMap<Address, (u64, Instant)>,
    checked_at: Instant,
}

impl Silence {
    pub(crate) fn new(limit: Duration) -> Self {
        Self {
            limit,
            last_heard: HashMap::new(),
            checked_at: Instant::now(),
        }
    }

    pub(crate) fn is_due(&self, now: Instant) -> bool {
        now - self.checked_at >= self.step()
    }

    /// Looks at every link, and returns those that are silent.
    pub(crate) fn check(&mut self, links: Vec<Link>, now: Instant) -> Vec<Link> {
        let before = std::mem::replace(&mut self.last_heard, HashMap::with_capacity(links.len()));
        self.checked_at = now;
        for link in &links {
            let signs = link.signs_of_life();
            let unchanged = before
                .get(link.address())
                .filter(|(earlier, _)| *earlier == signs);
            self.last_heard.insert(
                link.address().clone(),
                unchanged.copied().unwrap_or((signs, now)),
            );
        }
        links
            .into_iter()
            .filter(|link| self.is_silent(link))
            .collect()
    }

    pub(crate) fn is_silent(&self, link: &Link) -> bool {
        // Life is noticed up to a step late, and silence too, and both must fit inside the limit.
        let is_long =
            |since: Instant| self.checked_at - since >= self.limit.saturating_sub(self.step() * 3);
        self.last_heard
            .get(link.address())
            .is_some_and(|(signs, since)| is_long(*since) && link.signs_of_life() == *signs)
    }

    fn step(&self) -> Duration {
        self.limit / 20
    }
}
