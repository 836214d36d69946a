use std::ops::Deref;

use super::Link;

/// A link that this node opened. Dropping it closes the link.
#[derive(Debug)]
#[must_use = "the link closes when this is dropped"]
pub struct OwnedLink {
    link: Link,
    released: bool,
    _carrier: Option<Box<OwnedLink>>,
}

impl OwnedLink {
    pub(crate) fn new(link: Link) -> Self {
        Self {
            link,
            released: false,
            _carrier: None,
        }
    }

    /// Leaves the link open.
    pub(crate) fn release(mut self) -> Link {
        self.released = true;
        self.link.clone()
    }

    /// Keeps `carrier`, the link that this one runs over, open for just as long as this one.
    pub fn owning(mut self, carrier: Self) -> Self {
        self._carrier = Some(Box::new(carrier));
        self
    }
}

impl Deref for OwnedLink {
    type Target = Link;

    fn deref(&self) -> &Link {
        &self.link
    }
}

impl Drop for OwnedLink {
    fn drop(&mut self) {
        if !self.released {
            self.link.close();
        }
    }
}
