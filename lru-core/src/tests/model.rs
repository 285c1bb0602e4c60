//! A naive cache, written from the documented rules alone.

use super::choices;
use crate::Cause;

pub const NEVER: u64 = u64::MAX;

// Multiples of 250 even after jitter, while the clock moves by 1 at each of at most 250 steps. So no
// deadlines tie, unless they are from one step.
pub const TTL: u64 = 9_000;
pub const IDLE: u64 = 5_000;
pub const CLEAR_AFTER: u64 = 7_000;
pub const STALE: u64 = 3_000;
pub const ERROR_TTL: u64 = 4_000;
pub const JITTER: f64 = 0.5;
pub const MAX_WEIGHT: u64 = 12;

pub fn ttl_by(value: u32) -> Option<u64> {
    [None, None, Some(0), Some(2_000), Some(20_000), Some(NEVER), None][value as usize % 7]
}

pub fn weigh(value: u32) -> u64 {
    [1, 0, 2, 5, 1, 3, 12, 1, 13, 2, 1][value as usize % 11]
}

pub fn accepts(value: u32) -> bool {
    value % 13 != 0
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
    /// Whether entries may have a lifetime or callbacks of their own.
    pub per_entry: bool,
    pub jitter: bool,
    pub error_ttl: bool,
}

impl Settings {
    /// Every combination that a cache can have.
    pub fn all(is_shared: bool) -> impl Iterator<Item = Self> {
        let is_valid = move |it: &Self| {
            (is_shared || !(it.stale || it.error_ttl)) && (!it.jitter || it.ttl || it.ttl_by)
        };
        (0..1 << 14).map(Self::from_bits).filter(is_valid)
    }

    fn from_bits(bits: u32) -> Self {
        let mut flags = (0..).map(|bit| bits >> bit & 1 == 1);
        let mut next = || flags.next().unwrap();
        Self {
            ttl: next(),
            idle: next(),
            clear_after: next(),
            ttl_by: next(),
            weight: next(),
            cache_if: next(),
            on_evict: next(),
            on_use: next(),
            stale: next(),
            collide: next(),
            adaptive: next(),
            per_entry: next(),
            jitter: next(),
            error_ttl: next(),
        }
    }

    /// Without time there is no clock, so that the plain paths and the leases are tested too.
    pub fn is_timed(self) -> bool {
        self.ttl || self.idle || self.clear_after || self.ttl_by || self.error_ttl
    }

    /// Whether the cache takes its shortest paths.
    pub fn is_plain(self) -> bool {
        !(self.is_timed() || self.stale || self.weight || self.cache_if || self.on_use)
    }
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
    weight: u64,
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

/// An error that is remembered under `error_ttl`.
pub struct Failure {
    key: u32,
    error: u32,
    until: u64,
}

pub struct Model {
    pub settings: Settings,
    pub limit: usize,
    pub now: u64,
    clear_at: u64,
    /// Oldest first.
    pub entries: Vec<Entry>,
    /// Oldest first.
    pub failures: Vec<Failure>,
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
            failures: vec![],
            calls: vec![],
            stats: [0; 4],
        }
    }

    pub fn live(&self) -> Vec<Entry> {
        self.entries.iter().copied().filter(|it| self.is_live(it)).collect()
    }

    fn is_live(&self, entry: &Entry) -> bool {
        self.now < entry.deadline().min(self.clear_at)
    }

    pub fn peek(&self, key: u32) -> Option<Entry> {
        self.entries.iter().find(|it| it.key == key && self.is_live(it)).copied()
    }

    /// The value for `key`, live or stale.
    pub fn usable(&self, key: u32) -> Option<u32> {
        self.entries.iter().find(|it| it.key == key).map(|it| it.value)
    }

    pub fn weight(entries: &[Entry]) -> u64 {
        entries.iter().map(|it| it.weight).sum()
    }

    /// Changes the live values that `change` changes. Their weights and lifetimes stay.
    pub fn change_values(&mut self, mut change: impl FnMut(u32, &mut u32)) {
        for key in self.live().into_iter().map(|it| it.key) {
            change(key, &mut self.entries.iter_mut().find(|it| it.key == key).unwrap().value);
        }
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

    pub fn remove(&mut self, key: u32) -> Option<Entry> {
        self.forget_error(key);
        self.leave(key, Cause::Removed)
    }

    /// Returns the live entries that it removes.
    pub fn retain(&mut self, keep: impl Fn(u32) -> bool) -> Vec<Entry> {
        self.failures.clear();
        let mut leaving = self.entries.clone();
        leaving.retain(|it| !keep(it.value) || self.peek(it.key).is_none());
        leaving.into_iter().filter_map(|it| self.leave(it.key, Cause::Removed)).collect()
    }

    pub fn drain(&mut self) -> Vec<(u32, u32)> {
        let removed = self.retain(|_| false);
        self.clear();
        removed.into_iter().map(Entry::pair).collect()
    }

    pub fn clear(&mut self) {
        self.failures.clear();
        self.clear_entries();
    }

    fn clear_entries(&mut self) {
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
            self.clear_entries();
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

    pub fn demote(&mut self, key: u32) -> bool {
        let Some(entry) = self.peek(key) else { return false };
        self.entries.retain(|it| it.key != key);
        self.entries.insert(0, entry);
        true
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

    /// A call whose body, if it runs, returns `result`.
    pub fn compute(&mut self, key: u32, result: Result<u32, u32>) -> Result<u32, u32> {
        self.get(key).map_or_else(|| self.finish(key, result), Ok)
    }

    /// The end of a body that has run.
    pub fn finish(&mut self, key: u32, result: Result<u32, u32>) -> Result<u32, u32> {
        self.forget_error(key);
        if let Ok(value) = result {
            self.insert(key, value, Overrides::default());
        }
        result.or_else(|error| self.usable(key).ok_or(error))
    }

    /// The same as `compute`, for a function with `error_ttl`.
    pub fn compute_sharing(&mut self, key: u32, result: Result<u32, u32>) -> Result<u32, u32> {
        let remembered = self.failures.iter().find(|it| it.key == key && self.now < it.until);
        if let Some(&Failure { error, .. }) = remembered {
            self.stats[0] += 1;
            return self.usable(key).ok_or(error);
        }
        if let (Err(error), None) = (result, self.peek(key)) {
            let answer = self.compute(key, result);
            self.failures.push(Failure { key, error, until: self.now + ERROR_TTL });
            self.bound_errors();
            return answer;
        }
        self.compute(key, result)
    }

    pub fn forget_error(&mut self, key: u32) {
        self.failures.retain(|it| it.key != key);
    }

    fn bound_errors(&mut self) {
        self.failures.drain(..self.failures.len().saturating_sub(self.limit));
    }

    pub fn set_limit(&mut self, limit: usize) {
        self.limit = limit;
        self.make_room(limit, 0);
        self.bound_errors();
    }

    /// The adaptive policy is free to choose, so the cache must have made this choice already.
    fn choose_victim(&mut self) -> u32 {
        let position = if self.settings.adaptive { choices::follow(&mut self.entries) } else { 0 };
        self.entries[position].key
    }

    /// Gives the first live entry evicted.
    fn make_room(&mut self, count: usize, weight: u64) -> Option<Entry> {
        let mut first = None;
        while self.entries.len() > count
            || self.settings.weight && Self::weight(&self.entries) + weight > MAX_WEIGHT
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
        self.forget_error(key);
        let cut = choices::DRAW.get().filter(|_| settings.jitter).map_or(0.0, |it| it * JITTER);
        let shorten = |ttl| if ttl == NEVER { ttl } else { ttl - (ttl as f64 * cut) as u64 };
        let common = ttl_by(value).filter(|_| settings.ttl_by).or(settings.ttl.then_some(TTL));
        let ttl = overrides.ttl.or(common.map(shorten));
        let weight = if settings.weight { weigh(value) } else { 1 };
        let idles =
            if settings.idle && overrides.ttl != Some(NEVER) { self.now + IDLE } else { NEVER };
        let entry = Entry {
            key,
            value,
            ends: self.now.saturating_add(ttl.unwrap_or(NEVER)),
            idles,
            weight,
            own: overrides.callbacks,
        };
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
