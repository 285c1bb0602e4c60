//! Finds indices by hash, through a chain for each bucket.
//!
//! Chains leave no tombstones, so a full cache never grows under churn. Each node keeps its hash, so growth
//! and removal call no user code.
//!
//! In a large table, each entry that a look-up passes is a wait for main memory. There the bits of a bucket that
//! no index needs are a Bloom filter of its chain, which spares that wait to most misses that ask
//! [`HashIndex::lacks`] first. Each hash in the chain clears one bit, and all are set again when it is empty.

use std::hint::cold_path;

use super::{Index, NIL, resize_column};

/// Up to this many buckets there are [`SPARSENESS`] for each entry, since a second step along a chain is
/// a mispredicted branch. Beyond it memory counts for more, and there are at least one and a half.
/// Tests have only small tables, which must count as large too.
const SPARSE_BUCKETS: u64 = if cfg!(test) { 1 << 5 } else { 1 << 17 };
const SPARSENESS: u64 = 8;
/// A table is twice as sparse while its buckets take only a small part of a core's own cache.
const SPARSER_BUCKETS: u64 = SPARSE_BUCKETS / 4;

/// The 32 bits of a key's hash that a cache keeps.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ShortHash(u32);

impl ShortHash {
    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        Self((hash >> 32) as u32 ^ hash as u32)
    }

    /// One of a power of two of positions, given that number less one.
    #[inline]
    pub(crate) fn position(self, mask: u32) -> usize {
        (self.0 & mask) as usize
    }

    /// In the largest tables it may be a bit of the index, and then filters nothing.
    #[inline]
    fn filter_bit(self) -> u32 {
        1 << (self.0 >> 29 | 24)
    }

    /// Picks one of `count` places, evenly. There may be up to 2^32.
    #[inline]
    pub(crate) fn pick(self, count: usize) -> usize {
        ((u64::from(self.bits()) * count as u64) >> 32) as usize
    }

    /// Bits that all depend on the whole hash, even if a user's hasher gives small numbers or runs of them.
    #[inline]
    pub(crate) fn bits(self) -> u32 {
        let product = self.0 as u128 * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u32 ^ (product >> 32) as u32
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub(crate) hash: ShortHash,
    pub(crate) next: Index,
}

/// A look-up starts at [`first`](Self::first) and follows `nodes`, until an index is out of bounds.
#[derive(Clone, Default)]
pub(crate) struct HashIndex {
    /// A power of two of them.
    buckets: Box<[Index]>,
    /// The bits of a hash that pick its bucket, and those of a bucket that are an index. There are more
    /// buckets than entries, so it is no index itself, and can end a chain.
    mask: u32,
    pub(crate) nodes: Box<[Node]>,
}

impl HashIndex {
    /// It is false for a small table, whose filter would cost more than it saves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn has_filter(&self) -> bool {
        self.mask >= SPARSE_BUCKETS as u32
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn first(&self, hash: ShortHash) -> Index {
        let position = hash.position(self.mask);
        if position < self.buckets.len() { self.buckets[position] & self.mask } else { NIL }
    }

    /// True only if no entry has this hash.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lacks(&self, hash: ShortHash) -> bool {
        self.has_filter() && {
            cold_path();
            self.buckets[hash.position(self.mask)] & !self.mask & hash.filter_bit() != 0
        }
    }

    /// The first index with this hash that `matches`.
    pub(crate) fn find(&self, hash: ShortHash, matches: &dyn Fn(Index) -> bool) -> Option<Index> {
        let mut index = self.first(hash);
        while let Some(node) = self.nodes.get(index as usize) {
            if node.hash == hash && matches(index) {
                return Some(index);
            }
            index = node.next;
        }
        None
    }

    #[inline]
    pub(crate) fn hash_of(&self, index: Index) -> ShortHash {
        self.nodes[index as usize].hash
    }

    /// In a small table it goes last in its chain, so that keys that pass through do not slow those that stay.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(&mut self, index: Index, hash: ShortHash) {
        self.nodes[index as usize] = Node { hash, next: NIL };
        if !self.has_filter() {
            return self.redirect(NIL, hash, index);
        }
        cold_path();
        let (mask, bucket) = (self.mask, &mut self.buckets[hash.position(self.mask)]);
        self.nodes[index as usize].next = *bucket & mask;
        *bucket = index | *bucket & !mask & !hash.filter_bit();
    }

    /// Has whatever points to `index` in its chain point to `other`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn redirect(&mut self, index: Index, hash: ShortHash, other: Index) {
        let (mask, has_filter) = (self.mask, self.has_filter());
        let mut link = &mut self.buckets[hash.position(mask)];
        if has_filter {
            cold_path();
            let first = *link & mask;
            if first == index {
                *link = if other == mask { NIL } else { *link & !mask | other };
                return;
            }
            link = &mut self.nodes[first as usize].next;
        }
        while *link != index {
            let earlier = *link;
            link = &mut self.nodes[earlier as usize].next;
        }
        *link = other;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(&mut self, index: Index) {
        let Node { hash, next } = self.nodes[index as usize];
        self.redirect(index, hash, next);
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        self.nodes[to as usize] = self.nodes[from as usize];
        self.redirect(from, self.hash_of(from), to);
    }

    /// `members` must be exactly the indices that are present.
    pub(crate) fn set_capacity(&mut self, capacity: usize, members: impl Iterator<Item = Index>) {
        let count = capacity as u64;
        let sparse = count * SPARSENESS;
        let wanted = (count + count / 2)
            .max(SPARSE_BUCKETS.min(sparse))
            .max(SPARSER_BUCKETS.min(2 * sparse));
        resize_column(&mut self.nodes, capacity, Node { hash: ShortHash(0), next: NIL });
        // Freed first, so that the old and the new are never held together.
        self.buckets = Box::default();
        self.buckets = [NIL].repeat(wanted.next_power_of_two().min(1 << 32) as usize).into();
        self.mask = (self.buckets.len() - 1) as u32;
        for index in members {
            self.insert(index, self.nodes[index as usize].hash);
        }
    }

    /// Asserts that each member is in the chain for its hash, and returns the members in order.
    #[cfg(test)]
    pub(crate) fn check(&self) -> Vec<Index> {
        let mut members = Vec::new();
        for (position, &first) in self.buckets.iter().enumerate() {
            let mut index = first & self.mask;
            while let Some(node) = self.nodes.get(index as usize) {
                assert_eq!(node.hash.position(self.mask), position);
                assert!(!self.lacks(node.hash));
                members.push(std::mem::replace(&mut index, node.next));
            }
        }
        members.sort_unstable();
        members
    }
}
