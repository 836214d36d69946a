//! What the matchers of one project, on different servers, ask each other.

use minicbor::{Decode, Encode};
use strop_node::Timestamp;
use strop_node::routing::{BoxFuture, Link};

use super::{Intent, Matcher, Shared};
use crate::intent::Listener;
use crate::{SubjectHash, to_cbor};

/// What a [`Matcher`] needs of its server.
pub trait Host: Send + Sync + 'static {
    /// This server's id.
    fn server(&self) -> String;

    /// The relay that the member at `link`, and nobody else, may register.
    fn relay_of(&self, link: &Link) -> String;

    /// Gives `question` to [`Matcher::answer`] at each of the other servers, for a limited time.
    fn ask_others(&self, question: Vec<u8>) -> BoxFuture<Answers>;
}

/// One for each server that was asked: `None` if it did not answer, and empty if it has no matcher.
pub type Answers = Vec<Option<Vec<u8>>>;

#[derive(Encode, Decode)]
pub(super) enum Question {
    /// Who listens at your server? With `has_news`, ask the same of mine.
    #[n(0)]
    Listeners {
        #[n(0)]
        subject: SubjectHash,
        #[n(1)]
        has_news: bool,
    },
    #[n(1)]
    Intents {
        #[n(0)]
        only: Option<SubjectHash>,
        #[n(1)]
        after: String,
        #[n(2)]
        count: u16,
    },
}

impl Matcher {
    /// Up to `count` intents from all the servers that answer, in the order of their ids.
    pub async fn intents(&self, only: Option<SubjectHash>, after: &str, count: u16) -> Vec<Intent> {
        let question = Question::Intents {
            only,
            after: after.into(),
            count,
        };
        let (mut intents, _): (Vec<Intent>, _) = self.0.gather(&question).await;
        intents.extend(self.0.board.lock().list(only, after, count.into()));
        intents.sort_by(|a, b| a.id.cmp(&b.id));
        intents.truncate(count.into());
        intents
    }

    /// Answers another server's [question](Host::ask_others).
    pub fn answer(&self, question: &[u8]) -> Vec<u8> {
        let board = self.0.board.lock();
        match minicbor::decode(question) {
            Ok(Question::Intents { only, after, count }) => {
                to_cbor(&board.list(only, &after, count.into()))
            }
            Ok(Question::Listeners { subject, has_news }) => {
                let topic = board.topics.get(&subject);
                if let Some(topic) = topic.filter(|_| has_news) {
                    topic.wake.notify_one();
                }
                let listeners: Vec<&(Timestamp, Listener)> = topic
                    .iter()
                    .flat_map(|topic| topic.listeners.values())
                    .collect();
                to_cbor(&listeners)
            }
            // Only a newer server knows it.
            Err(_) => Vec::new(),
        }
    }
}

impl Shared {
    /// The other servers' lists as one, and whether all have answered.
    pub(super) async fn gather<T>(&self, question: &Question) -> (Vec<T>, bool)
    where
        T: for<'b> Decode<'b, ()>,
    {
        let answers = self.host.ask_others(to_cbor(question)).await;
        let lists = answers.iter().flatten();
        let lists = lists.filter_map(|answer| minicbor::decode::<Vec<T>>(answer).ok());
        let is_complete = answers.iter().all(Option::is_some);
        (lists.flatten().collect(), is_complete)
    }
}
