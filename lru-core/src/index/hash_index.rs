//! Finds indices by hash, through a chain for each bucket.
//!
//! Chains leave no tombstones, so a full cache never grows under churn. Each node keeps its hash, so growth
//! and removal call no user code.

use super::{Index, NIL, resize_column};

/// A second step along a chain is a mispredicted branch, so a small table has this many buckets for each entry.
const SPARSENESS: u64 = 8;
/// Beyond this many buckets memory counts for more, and a table has one and a half for each entry.
const SPARSE_BUCKETS: u64 = 1 << 17;

/// The 32 bits of a key's hash that a cache keeps.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ShortHash(u32);

impl ShortHash {
    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        Self((hash >> 32) as u32 ^ hash as u32)
    }

    /// Picks one of `count` shards. The choice is unrelated to the bucket and to [`pick`](Self::pick), or the
    /// keys of one shard would crowd into a part of its tables.
    #[inline]
    pub(crate) fn shard(self, count: usize) -> usize {
        ((u64::from(self.0.wrapping_mul(0x2c1b_3c6d)) * count as u64) >> 32) as usize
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
struct Node {
    hash: ShortHash,
    next: Index,
}

/// Its members are the indices from zero up to some length, which its owner keeps.
#[derive(Clone, Default)]
pub(crate) struct HashIndex {
    /// The first index of each chain. Their number is zero or a power of two.
    buckets: Box<[Index]>,
    nodes: Box<[Node]>,
}

impl HashIndex {
    /// The position in `buckets`. It is out of bounds if there are none.
    #[inline]
    fn bucket_of(&self, hash: ShortHash) -> usize {
        hash.0 as usize & self.buckets.len().wrapping_sub(1)
    }

    /// The first index with this hash that `matches`.
    #[inline]
    pub(crate) fn find(&self, hash: ShortHash, matches: impl Fn(Index) -> bool) -> Option<Index> {
        self.search(hash, |index, own_hash| own_hash == hash && matches(index))
    }

    /// The first index in the chain for this hash that `matches`, which also gets the hash of the index.
    #[inline]
    pub(crate) fn search(
        &self,
        hash: ShortHash,
        matches: impl Fn(Index, ShortHash) -> bool,
    ) -> Option<Index> {
        let mut index = *self.buckets.get(self.bucket_of(hash))?;
        while let Some(node) = self.nodes.get(index as usize) {
            if matches(index, node.hash) {
                return Some(index);
            }
            index = node.next;
        }
        None
    }

    /// Whether any index has this hash.
    #[inline]
    pub(crate) fn has(&self, hash: ShortHash) -> bool {
        self.find(hash, |_| true).is_some()
    }

    #[inline]
    pub(crate) fn hash_of(&self, index: Index) -> ShortHash {
        self.nodes[index as usize].hash
    }

    #[inline]
    pub(crate) fn insert(&mut self, index: Index, hash: ShortHash) {
        let first = &mut self.buckets[self.bucket_of(hash)];
        self.nodes[index as usize] = Node { hash, next: *first };
        *first = index;
    }

    /// Has whatever points to `index` in its chain point to `other`.
    #[inline]
    fn redirect(&mut self, index: Index, hash: ShortHash, other: Index) {
        let mut link = &mut self.buckets[self.bucket_of(hash)];
        while *link != index {
            let earlier = *link;
            link = &mut self.nodes[earlier as usize].next;
        }
        *link = other;
    }

    #[inline]
    pub(crate) fn remove(&mut self, index: Index) {
        let Node { hash, next } = self.nodes[index as usize];
        self.redirect(index, hash, next);
    }

    /// Gives the entry at `from` the unused index `to`.
    pub(crate) fn relocate(&mut self, from: Index, to: Index) {
        self.nodes[to as usize] = self.nodes[from as usize];
        self.redirect(from, self.hash_of(from), to);
    }

    /// `len` is the number of members.
    pub(crate) fn set_capacity(&mut self, capacity: usize, len: usize) {
        let count = capacity as u64;
        let wanted = (count + count / 2).max(SPARSE_BUCKETS.min(count * SPARSENESS));
        resize_column(&mut self.nodes, capacity, Node { hash: ShortHash(0), next: NIL });
        // The old buckets are freed first, so that both are never held together.
        self.buckets = Box::default();
        self.buckets = [NIL].repeat(wanted.next_power_of_two().min(1 << 32) as usize).into();
        for index in 0..len as Index {
            self.insert(index, self.hash_of(index));
        }
    }

    /// Asserts that each member is in the chain for its hash, and returns the members in order.
    #[cfg(test)]
    pub(crate) fn check(&self) -> Vec<Index> {
        let mut members = Vec::new();
        for (position, &(mut index)) in self.buckets.iter().enumerate() {
            while let Some(node) = self.nodes.get(index as usize) {
                assert_eq!(self.bucket_of(node.hash), position);
                members.push(std::mem::replace(&mut index, node.next));
            }
        }
        members.sort_unstable();
        members
    }
}
