use strop_node::identity::Identifier;

/// A subject's name or settings cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SubjectError(pub(crate) &'static str);

/// Why a message was not delivered as asked.
///
/// After [`Invalid`](Self::Invalid) and [`QueueFull`](Self::QueueFull) it has not left this node.
/// After any other, a receiver may have handled it all the same.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// It is over a limit.
    #[error("{0}")]
    Invalid(&'static str),
    /// The queue was full, and rejects.
    #[error("the queue is full: receivers are missing, or slower than this sender")]
    QueueFull,
    /// The queue was full, and this was its oldest.
    #[error("it was purged from the full queue, to make room for a newer message")]
    Purged,
    /// Its lifetime ended while there was no receiver.
    #[error("no receiver was there within the message's lifetime{}", trouble.iter().map(|why| format!("; {why}")).collect::<String>())]
    NoReceiver {
        /// The last thing that went wrong in finding one.
        trouble: Option<String>,
    },
    /// Its lifetime ended while a receiver had not taken or acknowledged it.
    #[error("a receiver did not take or acknowledge the message within its lifetime")]
    Expired,
    /// A receiver's handler said no.
    #[error("{by} rejected it: {reason}")]
    Rejected {
        /// The receiver.
        by: Identifier,
        /// Its words, without control characters.
        reason: String,
    },
    /// The retries are used up.
    #[error("no receiver acknowledged it in {attempts} attempt(s)")]
    Unacknowledged {
        /// How often it was handed to a receiver.
        attempts: u16,
    },
    /// Others took it, but this receiver was lost, and neither it nor another of its group came back.
    #[error("the receiver {0} was lost before it acknowledged the message")]
    ReceiverLost(Identifier),
    /// A request was acknowledged without a reply.
    #[error("the receiver acknowledged the request, and sent no reply")]
    NoReply,
    /// The runtime has shut down.
    #[error("the sender has stopped")]
    Stopped,
}
