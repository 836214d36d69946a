//! The tasks of a matcher: one for each subject, which gathers its listeners, and one for each intent.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::routing::{Incoming, Link, Message, Route};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::board::{Entered, too_many_listeners};
use super::cluster::Question;
use super::{ADDRESS, Shared};
use crate::intent::{Listener, MAX_LISTENERS};
use crate::{SubjectHash, to_cbor};

/// A server that dies tells nobody, so there are rounds without news too.
const ROUND_EVERY: Duration = Duration::from_secs(20);
const RETRY_AFTER: Duration = Duration::from_secs(1);

impl Shared {
    /// Keeps a new intent's member informed, and removes the intent when its time or its link ends.
    pub(super) fn attend(self: &Arc<Self>, mut entered: Entered, request: &Incoming) {
        if let Some(wake) = entered.new_topic.take() {
            tokio::spawn(self.clone().do_rounds(entered.subject, wake));
        }
        let (shared, link, route) = (
            self.clone(),
            request.link.clone(),
            request.return_route.clone(),
        );
        tokio::spawn(async move {
            let deadline = entered.deadline.clone();
            tokio::select! {
                () = expiry(deadline) => {}
                _ = link.closed() => {}
                _ = inform(entered, &link, route) => {}
            }
            shared.board.lock().remove(link.address());
        });
    }

    async fn do_rounds(self: Arc<Self>, subject: SubjectHash, wake: Arc<Notify>) {
        let mut pause = ROUND_EVERY;
        loop {
            let _ = timeout(pause, wake.notified()).await;
            pause = match self.round(subject).await {
                Some(true) => ROUND_EVERY,
                Some(false) => RETRY_AFTER,
                None => return,
            };
        }
    }

    /// Tells whether every server answered. `None` once the subject has no intent here.
    async fn round(&self, subject: SubjectHash) -> Option<bool> {
        let has_news = {
            let mut board = self.board.lock();
            let topic = board.topics.get_mut(&subject)?;
            if topic.intents == 0 && !topic.has_news {
                board.topics.remove(&subject);
                return None;
            }
            topic.rounds_begun += 1;
            std::mem::take(&mut topic.has_news)
        };
        let question = Question::Listeners { subject, has_news };
        let (mut found, is_complete): (Vec<(Timestamp, Listener)>, _) =
            self.gather(&question).await;

        let mut board = self.board.lock();
        let topic = board.topics.get_mut(&subject)?;
        if topic.intents == 0 {
            topic.wake.notify_one();
        } else {
            topic.has_news |= has_news && !is_complete;
        }
        found.extend(topic.listeners.values().cloned());
        found.sort();
        let oldest = found.into_iter().take(MAX_LISTENERS);
        let listeners: Arc<[_]> = oldest.map(|(_, listener)| listener).collect();
        if *topic.matches.borrow() != listeners {
            topic.matches.send_replace(listeners);
        }
        topic.rounds_done.send_replace(topic.rounds_begun);
        Some(is_complete)
    }
}

/// Returns when the deadline passes, or the intent is removed.
async fn expiry(mut deadline: watch::Receiver<Instant>) {
    loop {
        let due = *deadline.borrow_and_update();
        tokio::select! {
            biased;
            renewed = deadline.changed() => if renewed.is_err() { return },
            () = sleep_until(due) => return,
        }
    }
}

/// A member that reads slowly skips lists, and costs no more than the newest.
async fn inform(mut entered: Entered, link: &Link, route: Route) -> Option<()> {
    let first = entered.round;
    drop((entered.rounds_done.wait_for(|done| *done >= first).await).ok()?);
    let send = |listeners: &[Listener]| {
        let list = Message::new(route.clone(), [ADDRESS], to_cbor(&listeners));
        link.send(list).ok()
    };
    let mut listeners = entered.matches.borrow_and_update().clone();
    if (entered.listener).is_some_and(|own| !listeners.contains(&own)) {
        link.disconnect(too_many_listeners());
        return None;
    }
    if !entered.role.seeks() {
        send(&[])?.await;
        return pending().await;
    }
    loop {
        send(&listeners)?.await;
        entered.matches.changed().await.ok()?;
        listeners = entered.matches.borrow_and_update().clone();
    }
}
