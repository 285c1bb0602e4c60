//! A hash index that only grows, and maps a hash to positions in a list of entries.
//!
//! It uses linear probing. A bucket is zero if it is empty. Otherwise the bits under the mask are a position
//! plus one, and the bits above it come from the hash, so a look-up rarely reads an entry that does not match.
//!
//! With `hashbrown`'s table in its place, a recursion over a million keys takes at least a quarter longer.

use super::rows::ROW;

/// A probe moves on by one more than a row, so that a row of neighbours does not make the probes of other
/// keys longer. It is odd, so a probe reaches every bucket.
const STEP: usize = ROW as usize + 1;

const MIN_BUCKETS: usize = 64;
const MAX_BUCKETS: usize = 1 << 31;

pub(super) struct Positions {
    /// A power of two of them, of which at least a third are empty.
    buckets: Box<[u32]>,
    /// Each entry's hash, so that growth calls no user code.
    hashes: Vec<u32>,
}

impl Positions {
    pub(super) fn new() -> Self {
        Self { buckets: Box::new([0; MIN_BUCKETS]), hashes: Vec::new() }
    }

    /// Returns the position that `matches`, or else the empty bucket at which the probe ended.
    #[inline]
    pub(super) fn find(&self, hash: u32, matches: impl Fn(usize) -> bool) -> Result<usize, usize> {
        let mask = self.buckets.len() - 1;
        let mut bucket = hash as usize & mask;
        while self.buckets[bucket] != 0 {
            let candidate = (self.buckets[bucket] ^ (hash & !(mask as u32))) as usize;
            if candidate <= mask && matches(candidate - 1) {
                return Ok(candidate - 1);
            }
            bucket = (bucket + STEP) & mask;
        }
        Err(bucket)
    }

    /// Adds the next position in the bucket that `find` has just returned. Returns `false` if the
    /// index can grow no more.
    #[inline]
    pub(super) fn push(&mut self, hash: u32, bucket: usize) -> bool {
        let (position, buckets) = (self.hashes.len(), self.buckets.len());
        let is_full = position == buckets / 3 * 2;
        if is_full && buckets == MAX_BUCKETS {
            return false;
        }
        self.hashes.push(hash);
        if is_full {
            self.grow();
        } else {
            self.fill(bucket, position, hash);
        }
        true
    }

    #[inline]
    fn fill(&mut self, bucket: usize, position: usize, hash: u32) {
        let mask = (self.buckets.len() - 1) as u32;
        self.buckets[bucket] = hash & !mask | (position as u32 + 1);
    }

    #[cold]
    fn grow(&mut self) {
        let buckets = self.buckets.len() * 2;
        // Freed first, so that the old and the new are never held together.
        self.buckets = Box::default();
        self.buckets = vec![0; buckets].into_boxed_slice();
        for position in 0..self.hashes.len() {
            let hash = self.hashes[position];
            if let Err(bucket) = self.find(hash, |_| false) {
                self.fill(bucket, position, hash);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::hash::Hash;

    use super::super::rows::hash;
    use super::*;
    use crate::DefaultHashBuilder;

    /// Adds the keys and finds each again. Returns the mean steps of the probes that added them.
    fn steps<K: Hash + Eq + Clone + 'static>(keys: impl Iterator<Item = K>) -> f64 {
        let (keys, hasher) = (Vec::from_iter(keys), DefaultHashBuilder::default());
        let (mut index, mut steps) = (Positions::new(), 0);
        for key in &keys {
            let (hash, mask) = (hash::<K>(&hasher, &key), index.buckets.len() - 1);
            let bucket = index.find(hash, |it| keys[it] == *key).unwrap_err();
            steps += (0..).position(|it| (hash as usize + it * STEP) & mask == bucket).unwrap();
            assert!(index.push(hash, bucket));
        }
        for (position, key) in keys.iter().enumerate() {
            assert_eq!(index.find(hash::<K>(&hasher, &key), |it| keys[it] == *key), Ok(position));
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

    #[test]
    fn neighbours_get_buckets_in_a_row() {
        let hasher = DefaultHashBuilder::default();
        let row = Vec::from_iter((32..48).map(|y| hash::<(u32, u32)>(&hasher, &(&7, &y))));
        assert!(row.windows(2).all(|it| it[1] == it[0].wrapping_add(1)), "{row:?}");
    }
}
