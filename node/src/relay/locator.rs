use crate::routing::{Address, BoxFuture, Link, Reason, Route};

/// Joins several [`RelayHost`](super::RelayHost)s into one, by a directory that they share.
pub trait Locator: Send + Sync + 'static {
    /// Enters a registration at this host, before it is confirmed to its owner.
    fn publish(&self, name: &str, owner: &Link) -> BoxFuture<Result<(), Reason>>;

    /// Removes it, since its link has ended.
    fn withdraw(&self, name: &str, owner: &Link);

    /// The registrations of `name` at every host, newest first. `None` if that cannot be known now.
    ///
    /// The answer may be a remembered one, unless `fresh` says that such an answer led nowhere.
    fn find(&self, name: &str, fresh: bool) -> BoxFuture<Option<Vec<Place>>>;

    /// Opens a [lane](crate::lane) for `visitor` to another host, which gives it to
    /// [`admit_lane`](super::RelayHost::admit_lane). Returns the lane and the route that gave.
    fn reach(&self, name: &str, place: &Place, visitor: &Link) -> BoxFuture<Option<(Link, Route)>>;
}

/// Where a relay is registered.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The locator's own name for the host.
    pub host: String,
    /// The address of the link that registered it.
    pub registration: Address,
}

impl Place {
    /// A registration at `host`.
    pub fn new(host: String, registration: Address) -> Self {
        Self { host, registration }
    }
}
