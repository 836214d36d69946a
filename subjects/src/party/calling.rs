//! Keeping a channel to each listener that the project node has matched.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use strop_node::Error;
use strop_node::routing::{Link, ReasonKind};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::conversation::Ended;
use super::{GRACE, Party, greeting};
use crate::intent::{Listener, MAX_LISTENERS};
use crate::machine::{Machine, News};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Only a new credential or a new policy can change a refusal.
const LONGEST_PAUSE_IF_REFUSED: Duration = Duration::from_secs(30);

/// The calls over one connection. They end when this is dropped.
pub(super) struct Calls<M> {
    party: Arc<Party<M>>,
    link: Link,
    /// Empty for a sender. Of two that discover, the one whose relay sorts first calls the other.
    own_relay: String,
    /// A call ends soon after its entry is dropped.
    matched: BTreeMap<Listener, oneshot::Sender<()>>,
    tasks: JoinSet<()>,
}

impl<M: Machine> Calls<M> {
    pub(super) fn new(party: Arc<Party<M>>, link: Link, own_relay: String) -> Self {
        Self {
            party,
            link,
            own_relay,
            matched: BTreeMap::new(),
            tasks: JoinSet::new(),
        }
    }

    pub(super) fn update(&mut self, listeners: Vec<Listener>) {
        while self.tasks.try_join_next().is_some() {}
        let mut listeners: BTreeSet<_> = listeners.into_iter().take(MAX_LISTENERS).collect();
        listeners.retain(|listener| self.party.role.seeks() && listener.relay > self.own_relay);
        self.matched.retain(|known, _| listeners.remove(known));

        self.party.note(News::Calling(listeners.len()));
        for listener in listeners {
            let (matched, unmatched) = oneshot::channel::<()>();
            let first = FirstCall(self.party.clone());
            let calling = keep_calling(first, self.link.clone(), listener.clone());
            self.tasks.spawn(async move {
                let gone = async {
                    let _ = unmatched.await;
                    sleep(GRACE).await;
                };
                tokio::select! {
                    () = calling => {}
                    () = gone => {}
                }
            });
            self.matched.insert(listener, matched);
        }
    }
}

/// Tells the machine of the end of a first call, however that comes.
struct FirstCall<M: Machine>(Arc<Party<M>>);

impl<M: Machine> Drop for FirstCall<M> {
    fn drop(&mut self) {
        self.0.note(News::Called);
    }
}

async fn keep_calling<M: Machine>(first: FirstCall<M>, link: Link, listener: Listener) {
    let (party, mut first) = (first.0.clone(), Some(first));
    let (mut pause, mut warned) = (FIRST_PAUSE, None);
    while !link.is_closed() && !*party.is_closing.borrow() {
        let answered = greeting::call(&party, &link, &listener).await;
        let mut longest = LONGEST_PAUSE;
        match answered {
            Ok((_channel, conversation)) => {
                drop(first.take());
                let since = Instant::now();
                match conversation.run().await {
                    Ended::Goodbye => return,
                    // This call is about to be ended, unless its successor is ended first.
                    Ended::Replaced => sleep(GRACE).await,
                    Ended::Lost if since.elapsed() > LONGEST_PAUSE => pause = FIRST_PAUSE,
                    Ended::Lost => {}
                }
            }
            Err(error) => {
                let trouble = format!("no channel to {}: {error}", listener.member);
                if matches!(&error, Error::Refused(why) if why.kind() == ReasonKind::Forbidden) {
                    longest = LONGEST_PAUSE_IF_REFUSED;
                    if warned.replace(error.clone()) != Some(error) {
                        tracing::warn!("{} has {trouble}", party.name());
                    }
                }
                party.note(News::Trouble(Some(trouble)));
                drop(first.take());
            }
        }
        sleep(pause.mul_f64(rand::random_range(0.5..=1.0))).await;
        pause = (pause * 2).min(longest);
    }
}
