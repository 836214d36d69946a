use std::collections::VecDeque;

/// A map from numbers that mostly come in order and leave in order, for which each operation is a
/// step in a ring. Every message passes several of these, where a tree's cost would show.
#[derive(Debug)]
pub(super) struct Numbered<T> {
    /// Sorted. A removed value leaves its slot empty, but never the first.
    slots: VecDeque<(u64, Option<T>)>,
    len: usize,
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Self {
            slots: VecDeque::new(),
            len: 0,
        }
    }
}

impl<T> Numbered<T> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn first(&self) -> Option<(u64, &T)> {
        let (number, value) = self.slots.front()?;
        Some((*number, value.as_ref()?))
    }

    /// The lowest number that is at least `from`.
    pub(super) fn next_from(&self, from: u64) -> Option<u64> {
        let start = self.find(from).unwrap_or_else(|place| place);
        let mut later = self.slots.range(start..);
        later.find_map(|(number, value)| value.as_ref().map(|_| *number))
    }

    pub(super) fn get(&self, number: u64) -> Option<&T> {
        self.slots[self.find(number).ok()?].1.as_ref()
    }

    pub(super) fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        let place = self.find(number).ok()?;
        self.slots[place].1.as_mut()
    }

    pub(super) fn insert(&mut self, number: u64, value: T) -> Option<T> {
        let replaced = match self.find(number) {
            Ok(place) => self.slots[place].1.replace(value),
            Err(place) => {
                self.slots.insert(place, (number, Some(value)));
                None
            }
        };
        self.len += usize::from(replaced.is_none());
        replaced
    }

    pub(super) fn remove(&mut self, number: u64) -> Option<T> {
        let place = self.find(number).ok()?;
        let value = self.slots[place].1.take()?;
        self.len -= 1;
        while self.slots.front().is_some_and(|(_, value)| value.is_none()) {
            self.slots.pop_front();
        }
        if self.slots.len() > 2 * self.len + 64 {
            self.slots.retain(|(_, value)| value.is_some());
        }
        Some(value)
    }

    pub(super) fn values_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut T> {
        self.slots
            .iter_mut()
            .filter_map(|(_, value)| value.as_mut())
    }

    fn find(&self, number: u64) -> Result<usize, usize> {
        let (Some((first, _)), Some((last, _))) = (self.slots.front(), self.slots.back()) else {
            return Err(0);
        };
        if number > *last {
            return Err(self.slots.len());
        }
        let without_gaps = number.saturating_sub(*first) as usize;
        match self.slots.get(without_gaps) {
            Some((found, _)) if *found == number => Ok(without_gaps),
            _ => self.slots.binary_search_by_key(&number, |(key, _)| *key),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_tree_and_frees_what_is_removed() {
        let mut random = StdRng::seed_from_u64(1);
        let (mut map, mut tree) = (Numbered::default(), BTreeMap::new());
        for step in 0..20_000 {
            let number = step / 10 + random.random_range(0..30);
            if random.random_bool(0.3) {
                assert_eq!(map.insert(number, step), tree.insert(number, step));
            } else {
                assert_eq!(map.remove(number), tree.remove(&number));
            }
            let next = tree.range(number..).next().map(|(number, _)| *number);
            let first = tree.first_key_value().map(|(key, value)| (*key, value));
            assert_eq!(map.next_from(number), next);
            assert_eq!((map.first(), map.len()), (first, tree.len()));
            assert_eq!(map.get(number + 1), tree.get(&(number + 1)));
            assert!(map.slots.len() <= 2 * map.len() + 64);
        }
    }
}
