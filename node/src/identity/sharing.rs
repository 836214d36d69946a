//! One copy of the attributes that many peers have in common, as a fleet from one ticket does.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock, Weak};

use parking_lot::Mutex;

use super::Attributes;

/// A clash only costs a second copy.
const SLOTS: usize = 256;

/// The copy of `attributes` that is in use already, if a recent call has made one.
pub fn share_attributes(attributes: Attributes) -> Arc<Attributes> {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    static RECENT: [Mutex<Weak<Attributes>>; SLOTS] = [const { Mutex::new(Weak::new()) }; SLOTS];

    let mut slot = RECENT[HASHER.hash_one(&attributes) as usize % SLOTS].lock();
    let known = slot.upgrade().filter(|known| **known == attributes);
    let shared = known.unwrap_or_else(|| Arc::new(attributes));
    *slot = Arc::downgrade(&shared);
    shared
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_sets_are_shared_and_those_that_clash_keep_their_values() {
        let set = |number: usize| Attributes::from([("n".into(), number.to_string())]);
        let held: Vec<_> = (0..4 * SLOTS).map(set).map(share_attributes).collect();
        for (number, shared) in held.iter().enumerate() {
            assert_eq!(**shared, set(number));
        }
        // Another test may take a slot between two calls, but not each time.
        let twice = |number| (share_attributes(set(number)), share_attributes(set(number)));
        assert!(
            (0..SLOTS)
                .map(twice)
                .any(|(first, second)| Arc::ptr_eq(&first, &second))
        );
    }
}
