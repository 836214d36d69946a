//! Each project's history for the charts: every server writes its own share of each minute.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use strop_authority::{Caller, Result};
use strop_node::Timestamp;
use strop_store::{Activity, ProjectId};
use tokio::sync::Mutex;

use crate::app::App;

pub(crate) const MINUTE: NonZeroU64 = NonZeroU64::new(60).unwrap();
const RECORD_EVERY: Duration = Duration::from_secs(5);
const KEPT_FOR: Duration = Duration::from_hours(7 * 24);
const PRUNE_EVERY: Duration = Duration::from_hours(1);

/// How far back a chart looks.
#[derive(Clone, Copy, Default)]
pub(crate) enum Period {
    #[default]
    Hour,
    Day,
    Week,
}

/// What this server has written so far.
#[derive(Default)]
pub(crate) struct Recorder(Mutex<Written>);

#[derive(Default)]
struct Written {
    readings: HashMap<ProjectId, Reading>,
    pruned_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Default)]
struct Reading {
    minute: u64,
    /// Since the server's start.
    bytes: u64,
    connections: u64,
}

impl Period {
    /// The length of a step in seconds, and how many there are.
    pub(crate) fn steps(self) -> (NonZeroU64, u16) {
        let minutes = |count| NonZeroU64::new(count * MINUTE.get()).unwrap_or(MINUTE);
        match self {
            Self::Hour => (MINUTE, 60),
            Self::Day => (minutes(20), 72),
            Self::Week => (minutes(120), 84),
        }
    }
}

impl FromStr for Period {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        match text {
            "hour" => Ok(Self::Hour),
            "day" => Ok(Self::Day),
            "week" => Ok(Self::Week),
            _ => Err("must be hour, day or week"),
        }
    }
}

impl App {
    pub(crate) async fn activity(
        &self,
        caller: &Caller,
        project: ProjectId,
        period: Period,
    ) -> Result<Vec<Activity>> {
        let hosted = self.hosted(project).await?;
        let mut reader = hosted.authority.read_as(caller, "see activity").await?;
        let (seconds, count) = period.steps();
        Ok(reader
            .activity(project, seconds, count, self.clock.now())
            .await?)
    }

    pub(crate) async fn keep_recording(self: Arc<Self>) {
        loop {
            tokio::time::sleep(RECORD_EVERY).await;
            self.record_activity().await;
        }
    }

    /// Bytes that cannot be written now count for the minute in which they can.
    pub(crate) async fn record_activity(&self) {
        if let Err(error) = self
            .write_readings(&mut *self.recorder.0.lock().await)
            .await
        {
            tracing::debug!(%error, "cannot record activity yet");
        }
    }

    async fn write_readings(&self, written: &mut Written) -> strop_store::Result<()> {
        let now = self.clock.now();
        let minute = now.as_unix() - now.as_unix() % MINUTE;
        let (mut readings, mut news) = (HashMap::new(), Vec::new());
        for hosted in self.hosting.all_loaded() {
            let project = hosted.node.project();
            let reading = Reading {
                minute,
                bytes: hosted.node.relayed_bytes(),
                connections: hosted.node.connections() as u64,
            };
            let last = written.readings.get(&project).copied().unwrap_or_default();
            let bytes = reading.bytes.saturating_sub(last.bytes);
            let connections_in_row = if last.minute == minute {
                last.connections
            } else {
                0
            };
            if bytes > 0 || reading.connections != connections_in_row {
                news.push((project, bytes, reading.connections));
            }
            readings.insert(project, reading);
        }
        if news.is_empty() {
            return Ok(());
        }

        let mut transaction = self.store.begin_unaudited().await?;
        let (server, start) = (self.store.server_id(), Timestamp::from_unix(minute));
        for (project, bytes, connections) in news {
            transaction
                .add_activity(project, server, start, bytes, connections)
                .await?;
        }
        let pruned_lately = written
            .pruned_at
            .filter(|last| now.since(*last) < PRUNE_EVERY);
        if pruned_lately.is_none() {
            transaction.forget_activity(now - KEPT_FOR).await?;
        }
        transaction.commit().await?;
        *written = Written {
            readings,
            pruned_at: pruned_lately.or(Some(now)),
        };
        Ok(())
    }
}
