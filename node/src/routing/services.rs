use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use parking_lot::RwLock;

use super::{Address, Handler};

/// The addresses that the peers of some links may reach. Clones share one table.
#[derive(Clone, Default)]
pub struct Services(Arc<RwLock<Table>>);

#[derive(Default)]
struct Table {
    published: HashMap<Address, Arc<dyn Handler>>,
    fallback: Option<Arc<dyn Handler>>,
}

impl Services {
    /// A table with nothing in it.
    pub fn new() -> Self {
        Self::default()
    }

    /// [Publishes](Self::publish) a handler, for chaining.
    pub fn with(self, address: impl Into<Address>, handler: impl Handler) -> Self {
        self.publish(address, handler);
        self
    }

    /// Gives `handler` the messages for every address that is not published.
    pub fn with_fallback(self, handler: impl Handler) -> Self {
        self.0.write().fallback = Some(Arc::new(handler));
        self
    }

    /// Puts `handler` at `address`, in place of any other, also for links that are already open.
    pub fn publish(&self, address: impl Into<Address>, handler: impl Handler) {
        let replaced = self
            .0
            .write()
            .published
            .insert(address.into(), Arc::new(handler));
        // A handler's destructor may use this table, so it runs after the lock is released.
        drop(replaced);
    }

    /// Removes the handler at `address`.
    pub fn withdraw(&self, address: &Address) {
        let removed = self.0.write().published.remove(address);
        drop(removed);
    }

    pub(crate) fn is_empty(&self) -> bool {
        let table = self.0.read();
        table.published.is_empty() && table.fallback.is_none()
    }

    pub(super) fn find(&self, address: &Address) -> Option<Arc<dyn Handler>> {
        let table = self.0.read();
        table
            .published
            .get(address)
            .or(table.fallback.as_ref())
            .cloned()
    }
}

impl fmt::Debug for Services {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set()
            .entries(self.0.read().published.keys())
            .finish()
    }
}
