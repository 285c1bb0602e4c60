//! A hash index that only grows, and keeps neighbouring keys in one cache line.
//!
//! The default hasher gives a row of neighbours a row of buckets. A probe moves on by one more than a
//! row, which keeps such a row from making the probes of other keys longer.
//!
//! A bucket is zero if it is empty. Otherwise the bits under the mask are an index plus one, and the
//! bits above it come from the hash, so a look-up rarely reads an entry that does not match.

use std::hash::BuildHasher;

use crate::index::{Index, NIL, ShortHash};
const ROW: u64 = 16;
const COLUMN: u64 = 1 << 60 | 1;
use crate::table::lookup::{self, Probe};

/// Odd, so that a probe reaches every bucket.
const STEP: usize = ROW as usize + 1;

const MIN_BUCKETS: usize = 64;
const MAX_BUCKETS: usize = 1 << 31;

#[inline]
pub(super) fn hash<K, S: BuildHasher>(hasher: &S, query: &impl Probe<K>) -> u32 {
    let hash = lookup::hash(hasher, query);
    // Probes grow long unless the rows are spread evenly, which no fast hasher does for every seed.
    ShortHash::of(hash & !((ROW - 1) * COLUMN)).bits().wrapping_add((hash % ROW) as u32)
}

pub(super) struct GridIndex {
    /// A power of two of them, of which at least a third are empty.
    buckets: Box<[u32]>,
    /// Each entry's hash, so that growth calls no user code.
    hashes: Vec<u32>,
}

impl GridIndex {
    pub(super) fn new() -> Self {
        Self { buckets: Box::new([0; MIN_BUCKETS]), hashes: Vec::new() }
    }

    /// Returns the entry that `matches`, or else the empty bucket at which the probe ended.
    #[inline]
    pub(super) fn find(&self, hash: u32, matches: impl Fn(Index) -> bool) -> Result<Index, usize> {
        let mask = self.buckets.len() - 1;
        let mut position = hash as usize & mask;
        while self.buckets[position] != 0 {
            let candidate = self.buckets[position] ^ (hash & !(mask as u32));
            if candidate as usize <= mask && matches(candidate - 1) {
                return Ok(candidate - 1);
            }
            position = (position + STEP) & mask;
        }
        Err(position)
    }

    /// Adds the next index in the bucket that `find` has just returned. Returns it, or [`NIL`] if
    /// the index can grow no more.
    #[inline]
    pub(super) fn push(&mut self, hash: u32, bucket: usize) -> Index {
        let (index, buckets) = (self.hashes.len(), self.buckets.len());
        let is_full = index == buckets / 3 * 2;
        if is_full && buckets == MAX_BUCKETS {
            return NIL;
        }
        self.hashes.push(hash);
        if is_full {
            self.grow();
        } else {
            self.fill(bucket, index, hash);
        }
        index as Index
    }

    #[inline]
    fn fill(&mut self, bucket: usize, index: usize, hash: u32) {
        let mask = (self.buckets.len() - 1) as u32;
        self.buckets[bucket] = hash & !mask | (index as u32 + 1);
    }

    #[cold]
    fn grow(&mut self) {
        let buckets = self.buckets.len() * 2;
        // Freed first, so that the old and the new are never held together.
        self.buckets = Box::default();
        self.buckets = vec![0; buckets].into_boxed_slice();
        for index in 0..self.hashes.len() {
            let hash = self.hashes[index];
            if let Err(bucket) = self.find(hash, |_| false) {
                self.fill(bucket, index, hash);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::hash::Hash;

    use super::*;
    use crate::DefaultHashBuilder;

    /// Adds the keys and finds each again. Returns the mean steps of the probes that added them.
    fn steps<K: Hash + Eq + Clone + 'static>(keys: impl Iterator<Item = K>) -> f64 {
        let (keys, hasher) = (Vec::from_iter(keys), DefaultHashBuilder::default());
        let (mut index, mut steps) = (GridIndex::new(), 0);
        for (count, key) in keys.iter().enumerate() {
            let (hash, mask) = (hash::<K, _>(&hasher, &key), index.buckets.len() - 1);
            let bucket = index.find(hash, |it| keys[it as usize] == *key).unwrap_err();
            let probe = (0..).position(|it| (hash as usize + it * STEP) & mask == bucket);
            steps += probe.unwrap();
            assert_eq!(index.push(hash, bucket) as usize, count);
        }
        for (count, key) in keys.iter().enumerate() {
            let found = index.find(hash::<K, _>(&hasher, &key), |it| keys[it as usize] == *key);
            assert_eq!(found, Ok(count as Index));
        }
        steps as f64 / keys.len() as f64
    }

    #[test]
    fn probes_stay_short_for_every_shape_of_key() {
        let all = [
            steps(0..40_000u32),
            steps((0..40_000u64).map(|it| it << 4)),
            steps((0..40_000u64).map(|it| it << 40)),
            steps((0..40_000i32).map(|it| (it % 200, -it / 200))),
            steps((0..40_000usize).map(|it| (it / 2, it % 2 == 0))),
            steps((0..40_000u32).map(|it| (it, "same".to_owned()))),
            steps((0..40_000u128).map(|it| it << 64)),
        ];
        assert!(all.iter().all(|it| *it < 3.0), "{all:?}");
    }
}
