//! The channels of one listener, kept so that all can be ended at once.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use strop_node::channel::ChannelListener;
use strop_node::routing::{Address, Link, Reason};

/// The open channels of a listener, whoever is at their other ends. Clones are the same set.
#[derive(Clone, Debug, Default)]
pub struct OpenLinks(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    open: HashMap<Address, Link>,
    closed: Option<Reason>,
}

impl OpenLinks {
    /// Keeps track of the channels that `listener` accepts.
    pub fn watch(&self, listener: ChannelListener) -> ChannelListener {
        let links = self.clone();
        listener.on_open(move |link| links.add(link))
    }

    /// Disconnects every channel, now and from now on.
    pub fn close(&self, reason: Reason) {
        let mut state = self.0.lock();
        state.closed = Some(reason.clone());
        let open = std::mem::take(&mut state.open);
        drop(state);
        for link in open.into_values() {
            link.disconnect(reason.clone());
        }
    }

    fn add(&self, link: &Link) {
        let mut state = self.0.lock();
        if let Some(reason) = state.closed.clone() {
            drop(state);
            return link.disconnect(reason);
        }
        state.open.insert(link.address().clone(), link.clone());
        drop(state);

        let (links, address) = (self.clone(), link.address().clone());
        link.on_close(move || {
            let _removed = links.0.lock().open.remove(&address);
        });
    }
}
