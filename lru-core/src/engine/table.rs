//! Entries at stable `u32` indices, found by hash through chains that run through the entries.
//!
//! Each entry keeps its hash, so growth and removal call no user code and cannot be left half done
//! by a panic. Chains leave no tombstones, so a full cache never grows under churn.

use std::mem;
use std::num::NonZeroU32;

/// The position of an entry, shared by the table and everything kept beside it.
pub(crate) type Index = u32;

/// No entry. It is out of bounds for every vector, so one bounds check also tests for it.
pub(crate) const NIL: Index = Index::MAX;

/// Up to this many buckets, a table has [`SPARSENESS`] for each entry, since a second step along a
/// chain is a mispredicted branch. Beyond it, memory counts for more, and it has two.
const SPARSE_BUCKETS: usize = 1 << 17;
const SPARSENESS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Tag(NonZeroU32);

impl Tag {
    #[inline]
    fn of(hash: u64) -> Self {
        const TOP: NonZeroU32 = NonZeroU32::new(1 << 31).unwrap();
        Self(TOP | (hash ^ (hash >> 32)) as u32)
    }
}

#[derive(Clone)]
pub(crate) struct Entry<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
    tag: Tag,
    next: Index,
}

#[derive(Clone)]
enum Slot<K, V> {
    Full(Entry<K, V>),
    Free { next: Index },
}

#[derive(Clone)]
pub(crate) struct Table<K, V> {
    buckets: Vec<Index>,
    slots: Vec<Slot<K, V>>,
    free: Index,
    len: u32,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { buckets: Vec::new(), slots: Vec::new(), free: NIL, len: 0 }
    }
}

impl<K, V> Table<K, V> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    pub(crate) fn capacity(&self) -> usize {
        self.slots.capacity()
    }

    #[inline]
    fn bucket(&self, tag: Tag) -> usize {
        tag.0.get() as usize & self.buckets.len().wrapping_sub(1)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(
        &self,
        hash: u64,
        mut matches: impl FnMut(&Entry<K, V>) -> bool,
    ) -> Option<(Index, &Entry<K, V>)> {
        let tag = Tag::of(hash);
        let mut index = *self.buckets.get(self.bucket(tag))?;
        loop {
            let entry = self.get(index)?;
            if entry.tag == tag && matches(entry) {
                return Some((index, entry));
            }
            index = entry.next;
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: Index) -> Option<&Entry<K, V>> {
        match self.slots.get(index as usize)? {
            Slot::Full(entry) => Some(entry),
            Slot::Free { .. } => None,
        }
    }

    #[inline]
    pub(crate) fn at(&self, index: Index) -> &Entry<K, V> {
        self.get(index).unwrap_or_else(|| vacant())
    }

    #[inline]
    pub(crate) fn at_mut(&mut self, index: Index) -> &mut Entry<K, V> {
        match self.slots.get_mut(index as usize) {
            Some(Slot::Full(entry)) => entry,
            _ => vacant(),
        }
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.slots.iter_mut().filter_map(|slot| match slot {
            Slot::Full(entry) => Some(&mut entry.value),
            Slot::Free { .. } => None,
        })
    }

    /// Adds an entry. The table never allocates for more than `most` of them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(&mut self, hash: u64, key: K, value: V, most: usize) -> Index {
        self.insert_tagged(Tag::of(hash), key, value, most)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert_tagged(&mut self, tag: Tag, key: K, value: V, most: usize) -> Index {
        if self.free == NIL {
            self.add_slot(most);
        }
        let index = self.free;
        let next = self.link(tag, index);
        let slot = &mut self.slots[index as usize];
        match mem::replace(slot, Slot::Full(Entry { key, value, tag, next })) {
            Slot::Free { next } => self.free = next,
            Slot::Full(_) => unreachable!("the free list holds only free slots"),
        }
        self.len += 1;
        index
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(&mut self, index: Index) -> (K, V) {
        self.unlink(index);
        let free = Slot::Free { next: mem::replace(&mut self.free, index) };
        self.len -= 1;
        match mem::replace(&mut self.slots[index as usize], free) {
            Slot::Full(entry) => (entry.key, entry.value),
            Slot::Free { .. } => vacant(),
        }
    }

    /// Puts another entry in the place of the one at `index`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace(&mut self, index: Index, hash: u64, key: K, value: V) -> (K, V) {
        self.unlink(index);
        let tag = Tag::of(hash);
        let next = self.link(tag, index);
        let old = mem::replace(self.at_mut(index), Entry { key, value, tag, next });
        (old.key, old.value)
    }

    /// Moves an entry over from another table.
    pub(crate) fn adopt(&mut self, from: &mut Self, index: Index, most: usize) -> Index {
        let tag = from.at(index).tag;
        let (key, value) = from.remove(index);
        self.insert_tagged(tag, key, value, most)
    }

    /// Makes `index` the head of its chain, and gives the old head.
    #[inline]
    fn link(&mut self, tag: Tag, index: Index) -> Index {
        let bucket = self.bucket(tag);
        mem::replace(&mut self.buckets[bucket], index)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(&mut self, index: Index) {
        let &Entry { tag, next, .. } = self.at(index);
        let bucket = self.bucket(tag);
        let mut link = &mut self.buckets[bucket];
        while *link != index {
            let earlier = *link;
            link = &mut self.at_mut(earlier).next;
        }
        *link = next;
    }

    #[inline(never)]
    fn add_slot(&mut self, most: usize) {
        let count = self.slots.len();
        if count == self.slots.capacity() {
            self.slots.reserve_exact(count.max(4).min(most - count));
            self.rehash();
        }
        self.slots.push(Slot::Free { next: NIL });
        self.free = count as Index;
    }

    #[cold]
    fn rehash(&mut self) {
        let capacity = self.slots.capacity();
        let sparse = capacity.saturating_mul(SPARSENESS).min(SPARSE_BUCKETS);
        self.buckets =
            vec![NIL; capacity.saturating_mul(2).max(sparse).min(1 << 31).next_power_of_two()];
        for index in 0..self.slots.len() as Index {
            self.at_mut(index).next = self.link(self.at(index).tag, index);
        }
    }

    #[cfg(test)]
    pub(crate) fn check(&self) {
        use std::iter::successors;
        let mut chained = 0;
        for (bucket, &head) in self.buckets.iter().enumerate() {
            for entry in successors(self.get(head), |entry| self.get(entry.next)) {
                assert_eq!(self.bucket(entry.tag), bucket);
                chained += 1;
            }
        }
        let free = successors(self.slots.get(self.free as usize), |slot| match slot {
            Slot::Free { next } => self.slots.get(*next as usize),
            Slot::Full(_) => panic!("a full slot is on the free list"),
        });
        assert_eq!((chained, free.count()), (self.len(), self.slots.len() - self.len()));
    }
}

#[cold]
fn vacant() -> ! {
    unreachable!("an index in use names an entry")
}
