//! A naive cache, written from the documented rules alone.

use super::choices;
use crate::Cause;

pub const NEVER: u64 = u64::MAX;

// Multiples of 1000, while the clock moves by 1 at each step, so that no two deadlines tie.
pub const TTL: u64 = 9_000;
pub const IDLE: u64 = 5_000;
pub const CLEAR_AFTER: u64 = 7_000;
pub const STALE: u64 = 3_000;
pub const MAX_WEIGHT: u64 = 12;

pub fn ttl_by(value: u32) -> Option<u64> {
    [None, None, Some(0), Some(2_000), Some(20_000), Some(NEVER), None][value as usize % 7]
}

pub fn weigh(value: u32) -> u64 {
    [1, 0, 2, 5, 1, 3, 12, 1, 13, 2, 1][value as usize % 11]
}

pub fn accepts(value: u32) -> bool {
    !value.is_multiple_of(13)
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub ttl: bool,
    pub idle: bool,
    pub clear_after: bool,
    pub ttl_by: bool,
    pub weight: bool,
    pub cache_if: bool,
    pub on_evict: bool,
    pub on_use: bool,
    pub stale: bool,
    pub collide: bool,
    pub adaptive: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides {
    /// [`NEVER`] stands for `never_expires`.
    pub ttl: Option<u64>,
    pub callbacks: bool,
}

/// A callback's arguments, with no cause for `on_use`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Call {
    pub key: u32,
    pub value: u32,
    pub cause: Option<Cause>,
    pub own: bool,
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub key: u32,
    pub value: u32,
    ends: u64,
    idles: u64,
    own: bool,
}

impl Entry {
    pub fn deadline(&self) -> u64 {
        self.ends.min(self.idles)
    }

    pub fn pair(self) -> (u32, u32) {
        (self.key, self.value)
    }
}

pub struct Model {
    pub settings: Settings,
    pub limit: usize,
    pub now: u64,
    clear_at: u64,
    /// Oldest first.
    pub entries: Vec<Entry>,
    pub calls: Vec<Call>,
    /// Hits, misses, evictions and expirations.
    pub stats: [u64; 4],
}

impl Model {
    pub fn new(settings: Settings, limit: usize) -> Self {
        Self {
            settings,
            limit,
            now: 0,
            clear_at: NEVER,
            entries: vec![],
            calls: vec![],
            stats: [0; 4],
        }
    }

    pub fn live(&self) -> Vec<Entry> {
        self.entries
            .iter()
            .copied()
            .filter(|it| self.now < it.deadline().min(self.clear_at))
            .collect()
    }

    pub fn peek(&self, key: u32) -> Option<Entry> {
        self.live().into_iter().find(|it| it.key == key)
    }

    pub fn weight(&self, entries: &[Entry]) -> u64 {
        entries.iter().map(|it| if self.settings.weight { weigh(it.value) } else { 1 }).sum()
    }

    /// Gives the entry if it was live.
    pub fn leave(&mut self, key: u32, cause: Cause) -> Option<Entry> {
        let entry = self.entries.remove(self.entries.iter().position(|it| it.key == key)?);
        let expired = entry.deadline() <= self.now.min(self.clear_at);
        let cause = if expired { Cause::Expired } else { cause };
        self.stats[2] += u64::from(cause == Cause::Capacity);
        self.stats[3] += u64::from(expired);
        if entry.own || self.settings.on_evict {
            self.calls.push(Call { key, value: entry.value, cause: Some(cause), own: entry.own });
        }
        (!expired).then_some(entry)
    }

    pub fn clear(&mut self) {
        for entry in self.entries.clone() {
            self.leave(entry.key, Cause::Cleared);
        }
        self.clear_at = NEVER;
    }

    fn first_expired(&self, grace: u64) -> Option<u32> {
        let expired =
            self.entries.iter().filter(|it| it.deadline().saturating_add(grace) <= self.now);
        expired.min_by_key(|it| it.deadline()).map(|it| it.key)
    }

    pub fn sweep(&mut self) -> usize {
        let before = self.entries.len();
        if self.clear_at <= self.now {
            self.clear();
        }
        while let Some(key) = self.first_expired(if self.settings.stale { STALE } else { 0 }) {
            self.leave(key, Cause::Expired);
        }
        before - self.entries.len()
    }

    pub fn touch(&mut self, key: u32) -> Option<Entry> {
        let mut entry = self.peek(key)?;
        self.entries.retain(|it| it.key != key);
        if entry.idles != NEVER {
            entry.idles = self.now + IDLE;
        }
        self.arrive(entry);
        Some(entry)
    }

    fn arrive(&mut self, entry: Entry) {
        self.entries.push(entry);
        self.clear_at = if self.settings.clear_after { self.now + CLEAR_AFTER } else { NEVER };
        if entry.own || self.settings.on_use {
            self.calls.push(Call {
                key: entry.key,
                value: entry.value,
                cause: None,
                own: entry.own,
            });
        }
    }

    pub fn get(&mut self, key: u32) -> Option<u32> {
        let found = self.touch(key);
        self.stats[usize::from(found.is_none())] += 1;
        found.map(|it| it.value)
    }

    /// The adaptive policy is free to choose, so the cache must have made this choice already.
    fn choose_victim(&mut self) -> u32 {
        let position = if self.settings.adaptive { choices::follow(&mut self.entries) } else { 0 };
        self.entries[position].key
    }

    /// Gives the first live entry evicted.
    pub fn make_room(&mut self, count: usize, weight: u64) -> Option<Entry> {
        let mut first = None;
        while self.entries.len() > count
            || self.settings.weight && self.weight(&self.entries) + weight > MAX_WEIGHT
        {
            let victim = self.first_expired(0).unwrap_or_else(|| self.choose_victim());
            first = first.or(self.leave(victim, Cause::Capacity));
        }
        first
    }

    /// Gives the entry replaced, and the first evicted.
    pub fn insert(&mut self, key: u32, value: u32, overrides: Overrides) -> [Option<Entry>; 2] {
        let settings = self.settings;
        let replaced = self.leave(key, Cause::Replaced);
        let ttl = overrides
            .ttl
            .or(ttl_by(value).filter(|_| settings.ttl_by))
            .or(settings.ttl.then_some(TTL));
        let idles =
            if settings.idle && overrides.ttl != Some(NEVER) { self.now + IDLE } else { NEVER };
        let entry = Entry {
            key,
            value,
            ends: self.now.saturating_add(ttl.unwrap_or(NEVER)),
            idles,
            own: overrides.callbacks,
        };
        let weight = self.weight(&[entry]);
        if self.limit == 0
            || ttl == Some(0)
            || weight > MAX_WEIGHT
            || settings.cache_if && !accepts(value)
        {
            return [replaced, None];
        }
        let evicted = self.make_room(self.limit - 1, weight);
        self.arrive(entry);
        [replaced, evicted]
    }
}
