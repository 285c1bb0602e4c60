//! The hashes of the keys that left most recently.
//!
//! They lie in a ring, in the order in which they left, and are found through hash chains that run
//! from new to old. A chain ends where it gets older than the ring, so nothing is ever unlinked.
//! The newest ghost has the age 1.

use super::mark::Mark;
use crate::index::ShortHash;

/// The ring holds this many ghosts for each entry, so a loop of up to three times the limit is seen.
const GHOSTS_PER_ENTRY: usize = 2;

/// Every age in the ring can be compared with an entry's.
const MOST_GHOSTS: u32 = Mark::MOST_AGE / 2;

/// Up to this many chains there are [`SPARSENESS`] for each ghost, so that most are empty. Beyond it
/// memory counts for more, and there is one for each.
const SPARSE_CHAINS: usize = 1 << 16;
const SPARSENESS: usize = 4;

/// How an entry left.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Departure {
    /// It was evicted, perhaps sooner than plain LRU would have done it.
    Early = 1,
    /// It was protected, and evicted no sooner than plain LRU would have done it.
    Outlived = 2,
    /// It had a life left when it expired, or was removed or replaced.
    Removed = 3,
}

/// The ghost of a key that has come back.
pub(super) struct Returned {
    pub(super) age: u32,
    pub(super) departure: Departure,
    pub(super) is_held_by_lru: bool,
}

const DEPARTURE_BITS: u32 = 2;
const DEPARTURE_MASK: u32 = (1 << DEPARTURE_BITS) - 1;

#[derive(Clone, Copy, Default)]
struct Ghost {
    hash: ShortHash,
    /// The lowest bits are the departure, or zero once the key has come back. The others say how
    /// much older the next ghost of the chain is.
    link: u32,
}

impl Ghost {
    fn departure(self) -> Option<Departure> {
        match self.link & DEPARTURE_MASK {
            0 => None,
            1 => Some(Departure::Early),
            2 => Some(Departure::Outlived),
            _ => Some(Departure::Removed),
        }
    }

    fn is_early(self) -> bool {
        self.departure() == Some(Departure::Early)
    }
}

#[derive(Clone, Default)]
pub(super) struct Ghosts {
    /// Empty until the cache has to evict.
    ring: Box<[Ghost]>,
    /// Where the next ghost goes.
    next: usize,
    /// The time at which the newest ghost of each chain was made. When time wraps around, an old
    /// chain may lead into another, where no hash matches.
    chains: Box<[u32]>,
    /// The number of ghosts made so far, wrapping.
    now: u32,
    /// Plain LRU would still hold the early ghosts up to this age. It is within the ring.
    reach: u32,
    /// How many those are.
    held_by_lru: usize,
}

impl Ghosts {
    /// Makes room for the ghosts of a cache with this capacity.
    pub(super) fn open(&mut self, capacity: usize) {
        let count = capacity.saturating_mul(GHOSTS_PER_ENTRY).min(MOST_GHOSTS as usize);
        let chains = count.max(SPARSE_CHAINS.min(count * SPARSENESS));
        self.ring = vec![Ghost::default(); count].into();
        self.chains = vec![self.now.wrapping_sub(MOST_GHOSTS + 1); chains].into();
    }

    /// Frees the room. Time goes on, since entries keep theirs.
    pub(super) fn close(&mut self) {
        *self = Self { now: self.now, ..Self::default() };
    }

    pub(super) fn is_open(&self) -> bool {
        !self.ring.is_empty()
    }

    pub(super) fn now(&self) -> u32 {
        self.now
    }

    pub(super) fn reach(&self) -> u32 {
        self.reach
    }

    pub(super) fn held_by_lru(&self) -> usize {
        self.held_by_lru
    }

    /// The place of a ghost whose age is from 1 to the ring's length.
    fn position(&self, age: u32) -> usize {
        let age = age as usize;
        if age <= self.next { self.next - age } else { self.next + self.ring.len() - age }
    }

    /// Adds a ghost in the place of the oldest. The ring must be open.
    #[inline]
    pub(super) fn push(&mut self, hash: ShortHash, departure: Departure) {
        if self.reach as usize == self.ring.len() {
            self.shorten_reach();
        }
        let chain = &mut self.chains[hash.pick(self.chains.len())];
        let distance = self.now.wrapping_sub(*chain).min(MOST_GHOSTS);
        *chain = self.now;
        self.ring[self.next] = Ghost { hash, link: distance << DEPARTURE_BITS | departure as u32 };
        self.next = if self.next + 1 == self.ring.len() { 0 } else { self.next + 1 };
        self.now = self.now.wrapping_add(1);
        self.reach += 1;
        self.held_by_lru += usize::from(departure == Departure::Early);
    }

    /// Removes the ghost of a key. The ring must be open.
    #[inline]
    pub(super) fn take(&mut self, hash: ShortHash) -> Option<Returned> {
        let mut age = self.now.wrapping_sub(self.chains[hash.pick(self.chains.len())]);
        while (age.wrapping_sub(1) as usize) < self.ring.len() {
            #[cfg(test)]
            crate::tests::count_step();
            let ghost = &mut self.ring[self.position(age)];
            if ghost.hash == hash {
                // Any older ghost of this key was taken before this one was made.
                let departure = ghost.departure()?;
                let is_held_by_lru = ghost.is_early() && age <= self.reach;
                ghost.link &= !DEPARTURE_MASK;
                self.held_by_lru -= usize::from(is_held_by_lru);
                return Some(Returned { age, departure, is_held_by_lru });
            }
            // A distance is zero only if time has wrapped around exactly.
            age += (ghost.link >> DEPARTURE_BITS).max(1);
        }
        None
    }

    /// Lets plain LRU evict the oldest ghost within its reach. There must be one.
    #[inline]
    pub(super) fn shorten_reach(&mut self) {
        self.held_by_lru -= usize::from(self.ring[self.position(self.reach)].is_early());
        self.reach -= 1;
    }

    #[cfg(test)]
    pub(super) fn check(&self) {
        let held = (1..=self.reach).filter(|&age| self.ring[self.position(age)].is_early());
        assert_eq!(held.count(), self.held_by_lru);
    }
}

#[cfg(test)]
mod tests {
    use super::{Departure, Ghosts, ShortHash};

    #[test]
    fn a_ghost_is_found_once_and_for_a_ring_s_length_even_as_time_wraps() {
        let mut ghosts = Ghosts { now: u32::MAX - 500, ..Ghosts::default() };
        ghosts.open(8);
        let (mut random, mut left) = (fastrand::Rng::with_seed(0), Vec::<Option<u64>>::new());
        for _ in 0..2_000 {
            let key = random.u64(..40);
            let age = left.iter().rev().take(16).position(|&it| it == Some(key)).map(|it| it + 1);
            assert_eq!(ghosts.take(ShortHash::of(key)).map(|it| it.age as usize), age);
            left.iter_mut().for_each(|it| _ = it.take_if(|it| *it == key));
            if random.bool() {
                ghosts.push(ShortHash::of(key), Departure::Early);
                left.push(Some(key));
            }
            ghosts.check();
        }
        assert!(ghosts.now() < 1_000);
    }
}
