//! Streams: portal connections between two Strop members, which outlive the path that carries them.
//!
//! | Word | Is |
//! |---|---|
//! | Stream | One client's TCP connection, with an offset for each direction |
//! | Association | All the streams between one inlet and one outlet's node |
//! | Session | The end-to-end channel that serves an association now |
//! | Shared path | The session itself, on which streams take turns |
//! | Dedicated path | A connection from each end, joined by the server, for one bulk stream |
//!
//! A [`Member`](crate::member::Member) uses all this by itself. Only its settings and counts are public.

mod association;
mod dedicated;
mod endpoint;
pub(crate) mod frame;
pub(crate) mod greeting;
mod memory;
mod pause;
mod session;
mod socket;
pub(crate) mod state;
mod stream;
mod window;

pub(crate) use self::association::Association;
pub(crate) use self::endpoint::Endpoint;
pub use self::endpoint::{StreamCounts, StreamSettings};
pub(crate) use self::greeting::{Acceptor, Connector};
pub(crate) use self::session::Session;
pub(crate) use self::socket::OpenStream;
