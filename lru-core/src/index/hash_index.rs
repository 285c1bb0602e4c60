//! Finds indices by hash, with linear probing.
//!
//! A bucket is zero if it is empty. Otherwise the bits under the mask are an index plus one, and the
//! bits above it come from the hash, so a look-up rarely reads an entry that does not match. Removal
//! shifts later buckets back and leaves no tombstone, so a full cache never grows under churn.

use super::{Index, resize_column};

/// Up to this many buckets there are [`SPARSENESS`] for each entry, since a second probe is a
/// mispredicted branch. Beyond it memory counts for more, and there are at least one and a half.
const SPARSE_BUCKETS: u64 = 1 << 17;
const SPARSENESS: u64 = 8;

/// The 32 bits of a key's hash that a cache keeps.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ShortHash(u32);

impl ShortHash {
    /// Mixes the bits, since a user's hasher may give runs of hashes, which would make long probes.
    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        let product = hash as u128 * 0x9e37_79b9_7f4a_7c15;
        Self((product >> 64) as u32 ^ product as u32)
    }

    /// One of `count` positions, which must be a power of two. It is out of bounds if there are none.
    #[inline]
    pub(crate) fn position(self, count: usize) -> usize {
        self.0 as usize & count.wrapping_sub(1)
    }

    /// Picks one of `count` places, evenly. There may be up to 2^32.
    #[inline]
    pub(crate) fn pick(self, count: usize) -> usize {
        ((u64::from(self.0) * count as u64) >> 32) as usize
    }

    #[inline]
    pub(crate) fn bits(self) -> u32 {
        self.0
    }
}

/// How far a look-up has come.
pub(crate) struct Cursor {
    hash: u32,
    position: usize,
}

#[derive(Clone, Default)]
pub(crate) struct HashIndex {
    /// A power of two of them, and more than the capacity, so that one is always empty.
    buckets: Box<[u32]>,
    /// Kept so that growth and removal call no user code.
    hashes: Box<[ShortHash]>,
    mask: u32,
}

impl HashIndex {
    #[inline]
    pub(crate) fn cursor(&self, hash: ShortHash) -> Cursor {
        Cursor { hash: hash.0, position: (hash.0 & self.mask) as usize }
    }

    /// The next index that may have the cursor's hash. One whose bucket shows that it has not comes out
    /// beyond the capacity, so that the caller's test of its bounds rejects it.
    #[inline]
    pub(crate) fn next(&self, cursor: &mut Cursor) -> Option<Index> {
        if cursor.position >= self.buckets.len() || self.buckets[cursor.position] == 0 {
            return None;
        }
        let candidate = self.buckets[cursor.position] ^ (cursor.hash & !self.mask);
        cursor.position = (cursor.position + 1) & self.mask as usize;
        Some(candidate.wrapping_sub(1))
    }

    #[inline]
    pub(crate) fn hash_of(&self, index: Index) -> ShortHash {
        self.hashes[index as usize]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(&mut self, index: Index, hash: ShortHash) {
        self.hashes[index as usize] = hash;
        let (buckets, mask) = (&mut *self.buckets, self.mask);
        let mut position = hash.0 & mask;
        while buckets[position as usize] != 0 {
            position = position.wrapping_add(1) & mask;
        }
        buckets[position as usize] = hash.0 & !mask | (index + 1);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn position_of(&self, index: Index) -> usize {
        let mut position = self.hashes[index as usize].0 & self.mask;
        while self.buckets[position as usize] & self.mask != index + 1 {
            position = position.wrapping_add(1) & self.mask;
        }
        position as usize
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(&mut self, index: Index) {
        let gap = self.position_of(index);
        self.buckets[gap] = 0;
        if self.buckets[(gap + 1) & self.mask as usize] != 0 {
            self.shift_back(gap);
        }
    }

    /// Closes a gap that later buckets may have had to probe past.
    #[inline(never)]
    fn shift_back(&mut self, mut gap: usize) {
        let mask = self.mask as usize;
        let mut position = (gap + 1) & mask;
        while self.buckets[position] != 0 {
            let bucket = self.buckets[position];
            let home = self.hashes[(bucket as usize & mask) - 1].0 as usize;
            // A bucket may move back only as far as the position where its probe starts.
            if position.wrapping_sub(home) & mask >= position.wrapping_sub(gap) & mask {
                self.buckets[gap] = bucket;
                gap = position;
            }
            position = (position + 1) & mask;
        }
        self.buckets[gap] = 0;
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        let position = self.position_of(from);
        self.buckets[position] = self.buckets[position] & !self.mask | (to + 1);
        self.hashes[to as usize] = self.hashes[from as usize];
    }

    /// `members` must be exactly the indices that are present.
    pub(crate) fn set_capacity(&mut self, capacity: usize, members: impl Iterator<Item = Index>) {
        let count = capacity as u64;
        let wanted = (count + count / 2).max(SPARSE_BUCKETS.min(count * SPARSENESS));
        let buckets = wanted.next_power_of_two().min(1 << 32);
        resize_column(&mut self.hashes, capacity, ShortHash(0));
        self.mask = (buckets - 1) as u32;
        // Freed first, so that the old and the new are never held together.
        self.buckets = Box::default();
        self.buckets = vec![0; buckets as usize].into_boxed_slice();
        for index in members {
            self.insert(index, self.hashes[index as usize]);
        }
    }

    /// Asserts that each member can be found, and returns the members in order.
    #[cfg(test)]
    pub(crate) fn check(&self) -> Vec<Index> {
        let full = self.buckets.iter().filter(|&&bucket| bucket != 0);
        let mut members: Vec<Index> = full.map(|bucket| (bucket & self.mask) - 1).collect();
        for &index in &members {
            let mut cursor = self.cursor(self.hash_of(index));
            assert!(std::iter::from_fn(|| self.next(&mut cursor)).any(|it| it == index));
        }
        members.sort_unstable();
        members
    }
}
