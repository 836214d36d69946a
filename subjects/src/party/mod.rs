//! A sender, a receiver or a discovery at work: the tasks that join its machine to the network.

mod calling;
mod conversation;
mod greeting;
mod presence;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use strop_node::member::{Connection, Member, Status, StatusWatch};
use tokio::sync::{Notify, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::audience::SubjectKey;
use crate::intent::Role;
use crate::machine::{ChannelId, Machine, News};
use crate::{Audience, Peer, Peers, Subject};

const TICK: Duration = Duration::from_millis(250);
/// A channel that has been replaced, or whose intent has gone, is read for this long: its last
/// records may be behind the news.
const GRACE: Duration = Duration::from_secs(3);

pub(crate) struct Party<M> {
    member: Member,
    subject: Subject,
    role: Role,
    key: SubjectKey,
    instance: u64,
    state: Mutex<State<M>>,
    room: Notify,
    peers: watch::Sender<BTreeMap<ChannelId, Arc<Peer>>>,
    is_closing: watch::Sender<bool>,
}

struct State<M> {
    machine: M,
    writers: HashMap<ChannelId, Arc<Notify>>,
    reader: Option<Waker>,
    awaits_room: bool,
}

impl<M: Machine> Party<M> {
    /// Works on the machine, and wakes whoever that concerns.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut M) -> T) -> T {
        self.with_state(|state| {
            let outcome = work(&mut state.machine);
            state.reader.take().into_iter().for_each(Waker::wake);
            outcome
        })
    }

    /// Tries `take`, and if it gives nothing, asks to be polled again after the next change.
    pub(crate) fn poll<T>(
        &self,
        context: &Context<'_>,
        take: impl FnOnce(&mut M) -> Option<T>,
    ) -> Poll<T> {
        self.with_state(|state| {
            take(&mut state.machine)
                .map(Poll::Ready)
                .unwrap_or_else(|| {
                    state.reader = Some(context.waker().clone());
                    Poll::Pending
                })
        })
    }

    pub(crate) async fn until_room(&self) {
        loop {
            let room = {
                let mut state = self.state.lock();
                if !state.machine.is_full() {
                    return;
                }
                state.awaits_room = true;
                self.room.notified()
            };
            room.await;
        }
    }

    fn with_state<T>(&self, work: impl FnOnce(&mut State<M>) -> T) -> T {
        let state = &mut *self.state.lock();
        let outcome = work(state);
        while let Some(channel) = state.machine.next_to_wake() {
            if let Some(writer) = state.writers.get(&channel) {
                writer.notify_one();
            }
        }
        if state.awaits_room && !state.machine.is_full() {
            state.awaits_room = false;
            self.room.notify_waiters();
        }
        outcome
    }

    fn note(&self, news: News) {
        self.with(|machine| machine.note(news, Instant::now()));
    }

    /// For the log.
    fn name(&self) -> String {
        format!("subject '{}'", self.subject.name.escape_debug())
    }

    async fn run(self: Arc<Self>, connection: Connection, dropped: oneshot::Receiver<()>) {
        let ticking = async {
            loop {
                sleep(TICK).await;
                if let Status::Disconnected(why) = connection.status().current() {
                    let trouble = format!("this node is not connected: {why}");
                    self.note(News::Trouble(Some(trouble)));
                }
                self.with(|machine| machine.tick(Instant::now()));
            }
        };
        let closing = async {
            let _ = dropped.await;
            while !self.with(M::stop) {
                sleep(TICK / 10).await;
            }
            self.is_closing.send_replace(true);
            // A peer closes its channel when it has read the goodbye, and so all before it.
            let mut peers = self.peers.subscribe();
            let patience = self.subject.rules.patience;
            let _ = timeout(patience, peers.wait_for(BTreeMap::is_empty)).await;
        };
        tokio::select! {
            () = ticking => {}
            () = closing => {}
        }
    }
}

/// Keeps a party at work. When this is dropped, the party takes its leave in the background.
pub(crate) struct Running<M> {
    pub(crate) party: Arc<Party<M>>,
    status: StatusWatch,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl<M: Machine> Running<M> {
    pub(crate) fn start(member: &Member, subject: &Subject, role: Role, machine: M) -> Self {
        let audience = match (&subject.audience, role) {
            (Audience::Protected(_), Role::Receive) => &Audience::Protected(member.identifier()),
            (audience, _) => audience,
        };
        let party = Arc::new(Party {
            member: member.clone(),
            subject: subject.clone(),
            role,
            key: SubjectKey::new(&member.project().id, &subject.name, audience),
            instance: rand::random(),
            state: Mutex::new(State {
                machine,
                writers: HashMap::new(),
                reader: None,
                awaits_room: false,
            }),
            room: Notify::new(),
            peers: watch::Sender::default(),
            is_closing: watch::Sender::default(),
        });
        let (connection, (stop, dropped)) = (presence::keep(&party), oneshot::channel());
        Self {
            status: connection.status(),
            stop,
            task: tokio::spawn(party.clone().run(connection, dropped)),
            party,
        }
    }

    pub(crate) fn status(&self) -> StatusWatch {
        self.status.clone()
    }

    pub(crate) fn peers(&self) -> Peers {
        Peers(self.party.peers.subscribe())
    }

    pub(crate) async fn close(self) {
        drop(self.stop);
        // It fails only if the runtime is shutting down.
        let _ = self.task.await;
    }
}

impl<M> fmt::Debug for Running<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.party.subject, f)
    }
}
