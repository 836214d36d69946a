//! Secure channels: mutually authenticated, encrypted links that may cross any number of hops.
//!
//! A [`Node`] opens and accepts them. The result is an ordinary [`Link`](crate::routing::Link)
//! that has a [`Peer`].

mod cipher;
mod content;
mod established;
mod handshake;
mod initiator;
mod listener;
mod node;
mod peer;
mod record;
#[cfg(test)]
mod tests;
mod trust;

pub use initiator::ChannelOptions;
pub use listener::ChannelListener;
pub use node::Node;
pub use peer::Peer;

use crate::Error;

fn read_intro(introduction: &handshake::Introduction) -> Result<content::Intro, Error> {
    minicbor::decode(&introduction.intro).map_err(|_| Error::Malformed("identity"))
}
