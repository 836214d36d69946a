use std::collections::HashMap;
use std::hash::Hash;

/// How many of something each holder has. A holder that has none takes no memory.
#[derive(Debug)]
#[doc(hidden)]
pub struct Counts<Holder>(HashMap<Holder, usize>);

impl<Holder> Default for Counts<Holder> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<Holder: Hash + Eq> Counts<Holder> {
    /// How many `holder` has.
    pub fn of(&self, holder: &Holder) -> usize {
        self.0.get(holder).copied().unwrap_or(0)
    }

    /// Counts one more.
    pub fn add(&mut self, holder: Holder) {
        *self.0.entry(holder).or_default() += 1;
    }

    /// Undoes [`add`](Self::add).
    pub fn remove(&mut self, holder: &Holder) {
        match self.0.get_mut(holder) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.0.remove(holder)),
        }
    }
}
