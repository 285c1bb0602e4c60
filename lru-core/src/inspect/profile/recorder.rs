//! Reuse distances of key hashes, in bounded memory.
//!
//! A request hits in an LRU cache exactly if fewer other keys than its limit came since the last
//! request for that key. Once the keys are too many to follow, only those whose hash has `shift`
//! leading zeros are, and each stands for `2^shift` keys. This is SHARDS with an adaptive rate:
//! Waldspurger, Park, Garthwaite and Ahmad, "Efficient MRC Construction with SHARDS", FAST 2015.

use std::any::Any;
use std::collections::HashMap;

use crate::DefaultHashBuilder;
use crate::single_flight::Observer;

/// As many as fit a hash map of 32,768 buckets.
const MOST_KEYS: usize = 28_672;

/// The order of a request among those followed. When they run out, the keys are renumbered.
type Stamp = u16;

#[derive(Default)]
pub(super) struct Recorder {
    pub(super) requests: u64,
    pub(super) shift: u32,
    /// Estimated requests that were the first for their key.
    pub(super) first_uses: u64,
    /// Estimated requests by their distance, in steps of `2^shift` keys.
    pub(super) distances: Vec<u64>,
    latest: HashMap<u64, Stamp, DefaultHashBuilder>,
    stamps: Stamps,
    clock: Stamp,
}

impl Observer for Recorder {
    #[cfg(feature = "testing")]
    fn reset(&mut self) {
        *self = Self::default();
    }

    fn as_any(&self) -> &dyn Any {
        self
    }

    fn observe(&mut self, hash: u64) {
        self.requests += 1;
        let key = mix(hash);
        while self.latest.len() == MOST_KEYS && self.follows(key) && !self.latest.contains_key(&key)
        {
            self.halve();
        }
        if !self.follows(key) {
            return;
        }
        if self.clock == Stamp::MAX {
            self.renumber();
        }
        self.clock += 1;
        // Not `insert`, which makes room for a new key before it looks for an old one.
        if let Some(stamp) = self.latest.get_mut(&key) {
            let earlier = std::mem::replace(stamp, self.clock);
            let distance = self.latest.len() - usize::from(self.stamps.rank(earlier));
            self.stamps.add(earlier, -1);
            if distance >= self.distances.len() {
                self.distances.reserve_exact(self.latest.capacity() - self.distances.len());
                self.distances.resize(distance + 1, 0);
            }
            self.distances[distance] += 1 << self.shift;
        } else {
            self.latest.insert(key, self.clock);
            self.first_uses += 1 << self.shift;
        }
        self.stamps.add(self.clock, 1);
    }
}

impl Recorder {
    fn follows(&self, key: u64) -> bool {
        key.leading_zeros() >= self.shift
    }

    fn halve(&mut self) {
        self.shift += 1;
        // Refilled, since removal in place leaves tombstones that would make the map grow.
        let kept: Vec<(u64, Stamp)> = self
            .latest
            .iter()
            .map(|(&key, &stamp)| (key, stamp))
            .filter(|it| self.follows(it.0))
            .collect();
        self.latest.clear();
        self.latest.extend(kept);
        self.distances = self.distances.chunks(2).map(|pair| pair.iter().sum()).collect();
        self.index_stamps();
    }

    fn renumber(&mut self) {
        self.latest.values_mut().for_each(|stamp| *stamp = self.stamps.rank(*stamp));
        self.clock = self.latest.len() as Stamp;
        self.index_stamps();
    }

    fn index_stamps(&mut self) {
        self.stamps.0.fill(0);
        self.latest.values().for_each(|&stamp| self.stamps.add(stamp, 1));
    }
}

/// Spreads the bits of a hash, which a user's hasher may not have (the finalizer of SplitMix64).
fn mix(hash: u64) -> u64 {
    let hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ (hash >> 31)
}

/// The stamps that are some key's latest, as a Fenwick tree. Stamps begin at 1.
#[derive(Default)]
struct Stamps(Vec<u16>);

impl Stamps {
    fn add(&mut self, stamp: Stamp, change: i16) {
        self.0.resize(usize::from(Stamp::MAX) + 1, 0);
        let mut node = usize::from(stamp);
        while let Some(count) = self.0.get_mut(node) {
            *count = count.wrapping_add_signed(change);
            node += node & node.wrapping_neg();
        }
    }

    /// How many are `stamp` or earlier.
    fn rank(&self, stamp: Stamp) -> u16 {
        let (mut node, mut rank) = (usize::from(stamp), 0);
        while node > 0 {
            rank += self.0[node];
            node &= node - 1;
        }
        rank
    }
}
