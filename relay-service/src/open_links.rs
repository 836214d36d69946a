//! Links that are kept together, so that all can be ended at once.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use strop_node::channel::ChannelListener;
use strop_node::routing::{Address, Link, Reason};

/// Open links, such as a listener's channels, whoever is at their other ends. Clones are the same set.
#[derive(Clone, Debug, Default)]
pub struct OpenLinks(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    open: HashMap<Address, Link>,
    closed: Option<Reason>,
    is_retired: bool,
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

    /// [Retires](Link::retire) every link, now and from now on.
    pub fn retire(&self) {
        let mut state = self.0.lock();
        state.is_retired = true;
        let open: Vec<_> = state.open.values().cloned().collect();
        drop(state);
        open.iter().for_each(Link::retire);
    }

    /// How many are open.
    pub fn count(&self) -> usize {
        self.0.lock().open.len()
    }

    /// Stops keeping track of `link`.
    pub fn remove(&self, link: &Link) {
        let _removed = self.0.lock().open.remove(link.address());
    }

    /// Keeps track of `link` until it closes.
    pub fn add(&self, link: &Link) {
        let mut state = self.0.lock();
        if let Some(reason) = state.closed.clone() {
            drop(state);
            return link.disconnect(reason);
        }
        state.open.insert(link.address().clone(), link.clone());
        let is_retired = state.is_retired;
        drop(state);
        if is_retired {
            link.retire();
        }

        let (links, address) = (self.clone(), link.address().clone());
        link.on_close(move || {
            let _removed = links.0.lock().open.remove(&address);
        });
    }
}
