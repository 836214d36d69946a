//! Keyset paging: a page starts after a key, so its cost does not grow with its position.

use strop_node::identity::Identifier;

/// Which page of a list to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Paging<K> {
    /// The [`Page::next`] of the page before, or `None` for the first page.
    pub after: Option<K>,
    /// The most items to return. 0 counts as 1.
    pub limit: u16,
}

/// Part of a list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Page<T, K> {
    /// The items, in the list's order.
    pub items: Vec<T>,
    /// Where the next page starts, or `None` if this is the last.
    pub next: Option<K>,
}

impl<K> Paging<K> {
    /// The first page.
    pub fn first(limit: u16) -> Self {
        Self { after: None, limit }
    }

    /// Makes the page from the items that follow `after`, of which one more than the limit is enough.
    pub fn cut<T>(&self, mut items: Vec<T>, key: impl Fn(&T) -> K) -> Page<T, K> {
        let limit = usize::from(self.limit.max(1));
        let has_more = items.len() > limit;
        items.truncate(limit);
        let next = items.last().filter(|_| has_more).map(key);
        Page { items, next }
    }

    /// The extra row tells whether another page follows.
    pub(crate) fn rows_to_read(&self) -> u64 {
        u64::from(self.limit.max(1)) + 1
    }
}

impl Paging<Identifier> {
    /// A key that sorts just before the page.
    pub(crate) fn after_bytes(&self) -> Vec<u8> {
        self.after
            .map_or_else(Vec::new, |after| after.as_bytes().to_vec())
    }
}
