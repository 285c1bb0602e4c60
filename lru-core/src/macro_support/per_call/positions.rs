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
