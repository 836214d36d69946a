use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, Ipv6Addr};

/// Counts connections, in all and by the [`network`] that they come from.
#[derive(Debug, Default)]
#[doc(hidden)]
pub struct Census {
    total: usize,
    by_network: HashMap<IpAddr, usize>,
}

impl Census {
    /// How many there are.
    pub fn total(&self) -> usize {
        self.total
    }

    /// How many come from the network of `address`.
    pub fn beside(&self, address: IpAddr) -> usize {
        self.by_network.get(&network(address)).map_or(0, |n| *n)
    }

    /// Counts one more.
    pub fn add(&mut self, address: IpAddr) {
        self.total += 1;
        *self.by_network.entry(network(address)).or_default() += 1;
    }

    /// Undoes [`add`](Self::add).
    pub fn remove(&mut self, address: IpAddr) {
        if let Entry::Occupied(mut count) = self.by_network.entry(network(address)) {
            self.total -= 1;
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

/// What counts as one address in a limit: one IPv6 subscriber has a whole /64.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}
