//! The connection to the project node: the relay, the intent, and the matches that come back.

use std::sync::Arc;
use std::time::Duration;

use strop_node::member::Connection;
use strop_node::routing::{Link, OwnedLink, Port, Reason, ReasonKind, Services};
use strop_node::{Error, relay};
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout};

use super::calling::Calls;
use super::{GRACE, Party, greeting};
use crate::intent::{ADDRESS, Announcement, Listener, Request};
use crate::machine::{Machine, News};
use crate::to_cbor;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

pub(super) fn keep<M: Machine>(party: &Arc<Party<M>>) -> Connection {
    let (shared, connections) = (party.clone(), watch::Sender::new(()));
    party.member.keep_connected(party.name(), move || {
        connect(shared.clone(), connections.clone())
    })
}

/// `connections` tells each connection when a newer one has taken over.
async fn connect<M: Machine>(
    party: Arc<Party<M>>,
    connections: watch::Sender<()>,
) -> Result<OwnedLink, Error> {
    let listens = party.role.listens();
    let entrance = listens.then(|| greeting::entrance(&party));
    let entrance: Services = entrance.unwrap_or_default();
    let link = party.member.connect_serving(entrance).await?;
    let mut port = Port::open(&link);
    let mut own_relay = String::new();
    if listens {
        own_relay = ask(&mut port, &Request::Relay).await?;
        relay::register(&link, &own_relay).await?;
    }
    let announcement = Request::Announce(Announcement {
        subject: party.key.hash(),
        role: party.role,
        audience: party.subject.audience.kind(),
        attributes: party.subject.attributes.clone(),
        lifetime: party.subject.intent_lifetime,
    });
    let listeners = ask(&mut port, &announcement).await?;

    party.note(News::Trouble(None));
    let mut calls = Calls::new(party.clone(), link.clone(), own_relay);
    calls.update(listeners);
    connections.send_replace(());
    let presence = Presence {
        link: link.clone(),
        port,
        announcement: to_cbor(&announcement),
        refresh: party.subject.refresh,
        calls,
    };
    tokio::spawn(presence.run(connections.subscribe()));
    Ok(link)
}

async fn ask<Answer>(port: &mut Port, request: &Request) -> Result<Answer, Error>
where
    Answer: for<'b> minicbor::Decode<'b, ()>,
{
    let exchange = async {
        port.send([ADDRESS], to_cbor(request)).await?;
        decode(&port.receive().await?.payload)
    };
    let answer = timeout(ANSWER_TIMEOUT, exchange).await;
    answer.unwrap_or(Err(Error::Timeout("the intent")))
}

fn decode<T: for<'b> minicbor::Decode<'b, ()>>(bytes: &[u8]) -> Result<T, Error> {
    minicbor::decode(bytes).map_err(|_| Error::Malformed("answer to an intent"))
}

struct Presence<M> {
    link: Link,
    port: Port,
    announcement: Vec<u8>,
    refresh: Duration,
    calls: Calls<M>,
}

impl<M: Machine> Presence<M> {
    async fn run(mut self, mut replaced: watch::Receiver<()>) {
        tokio::select! {
            Err(error) = self.follow() => {
                // A refusal keeps its kind, by which the member knows to renew its credential.
                self.link.close_with(match error {
                    Error::Refused(reason) => reason,
                    other => Reason::new(ReasonKind::Other, other.to_string()),
                });
            }
            Ok(()) = replaced.changed() => {
                let withdrawing = self.port.send([ADDRESS], to_cbor(&Request::Withdraw));
                let _ = tokio::join!(timeout(GRACE, withdrawing), sleep(GRACE));
            }
        }
    }

    async fn follow(&mut self) -> Result<std::convert::Infallible, Error> {
        let mut refreshes = interval_at(Instant::now() + self.refresh, self.refresh);
        refreshes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = refreshes.tick() => self.port.send([ADDRESS], &self.announcement[..]).await?,
                news = self.port.receive() => {
                    let listeners: Vec<Listener> = decode(&news?.payload)?;
                    self.calls.update(listeners);
                }
            }
        }
    }
}
