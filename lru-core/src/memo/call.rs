//! One call of a memoized function, before its body and after.

use std::hash::{BuildHasher, Hash};

use crate::lookup::{Owned, Probe};
use crate::mode::Mode;
use crate::shared::{Caller, Held, SharedCache, Style, Ticket};

pub struct Memo<'a, K: 'static, V: 'static, S: 'static, M: Mode> {
    cache: &'a SharedCache<K, V, S, M>,
    /// The same cache if it lives for good, which spares a miss the reference count.
    fixed: Option<&'static SharedCache<K, V, S, M>>,
}

impl<'a, K, V, S, M: Mode> Memo<'a, K, V, S, M> {
    #[inline]
    pub fn fixed(cache: &'static SharedCache<K, V, S, M>) -> Self {
        Self { cache, fixed: Some(cache) }
    }

    #[inline]
    pub fn borrowed(cache: &'a SharedCache<K, V, S, M>) -> Self {
        Self { cache, fixed: None }
    }
}

impl<'a, K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> Memo<'a, K, V, S, M> {
    /// Gives a quick hit, which needs no ticket, or else the call for the cache to decide on.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn probe<Q: Probe<K>>(self, query: Q, refresh: bool) -> Result<V, Call<'a, K, V, S, M, Q>> {
        #[cfg(feature = "testing")]
        if crate::testing::is_bypassed() {
            return Err(Call { memo: self, hash: 0, query, caller: None });
        }
        let hash = self.cache.hub.hash(&query);
        if !refresh && let Some(value) = self.cache.hub.quick_hit(hash, &query) {
            return Ok(value);
        }
        Err(Call {
            memo: self,
            hash,
            query,
            caller: Some(if refresh { Caller::Refreshing } else { Caller::New }),
        })
    }

    /// Takes a hit now, and puts off all else until a future that borrows nothing is polled.
    pub fn defer(self, query: impl Probe<K>, refresh: bool) -> Deferred<K, V, S, M> {
        let call = match self.probe(query, refresh) {
            Ok(value) => return Deferred(Ok(value)),
            Err(call) => call,
        };
        let Call { memo: Self { cache, .. }, hash, query, caller } = call;
        let hit = caller.filter(|it| *it == Caller::New).and_then(|_| cache.hub.hit(hash, &query));
        let key = || query.into_key().expect("an argument has an owned form");
        Deferred(hit.ok_or_else(|| Missed { cache: cache.share(), hash, key: key(), caller }))
    }
}

pub struct Call<'a, K: 'static, V: 'static, S: 'static, M: Mode, Q> {
    memo: Memo<'a, K, V, S, M>,
    hash: u64,
    query: Q,
    /// `None` while memoization is off.
    caller: Option<Caller>,
}

impl<K: Hash + Eq + Clone, V: Clone, S, M: Mode, Q: Probe<K>> Call<'_, K, V, S, M, Q> {
    #[inline]
    fn arrive(self, style: Style, ticket: &mut Ticket<'static, K, V, S, M>) -> Option<V> {
        let Self { memo, hash, query, caller } = self;
        let hub = memo
            .fixed
            .map_or_else(|| Held::Owned(memo.cache.hub.clone()), |it| Held::Borrowed(&it.hub));
        ticket.arrive(hub, hash, query, caller?, style)
    }

    /// An idle ticket. Had from here, it takes no type if the bounds fail, and so adds no errors.
    #[inline]
    pub fn ticket(&self) -> Ticket<'static, K, V, S, M> {
        Ticket::idle()
    }

    /// Gives the value, or else leaves the body to this thread.
    #[inline]
    pub fn begin(self, ticket: &mut Ticket<'static, K, V, S, M>) -> Option<V> {
        self.arrive(Style::Thread, ticket).or_else(|| ticket.resolve())
    }

    /// The same for a task, which is then to await [`Ticket::resolve_async`].
    #[inline]
    pub fn begin_async(self, ticket: &mut Ticket<'static, K, V, S, M>) -> Option<V> {
        self.arrive(Style::Task, ticket)
    }
}

pub struct Deferred<K, V, S, M: Mode>(Result<V, Missed<K, V, S, M>>);

struct Missed<K, V, S, M: Mode> {
    cache: SharedCache<K, V, S, M>,
    hash: u64,
    key: K,
    caller: Option<Caller>,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher, M: Mode> Deferred<K, V, S, M> {
    pub fn missed(&self) -> bool {
        self.0.is_err()
    }

    pub fn ticket(&self) -> Ticket<'static, K, V, S, M> {
        Ticket::idle()
    }

    pub fn begin_async(self, ticket: &mut Ticket<'static, K, V, S, M>) -> Option<V> {
        let begin = |Missed { cache, hash, key, caller }| {
            Call { memo: Memo::borrowed(&cache), hash, query: Owned(key), caller }
                .begin_async(ticket)
        };
        self.0.map_or_else(begin, Some)
    }
}

impl<K: Eq + Clone, V: Clone, S, M: Mode> Ticket<'static, K, V, S, M> {
    /// Gives the value that is to be stored, or else what the function is to return.
    #[inline]
    pub fn review<R>(
        &self,
        output: Result<V, R>,
        wrap: impl FnOnce(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> Result<V, R> {
        match output {
            Ok(value) if keep(&value) => Ok(value),
            Ok(value) => Err(wrap(value)),
            Err(failure) => Err(self.fallback().map_or(failure, wrap)),
        }
    }

    /// Ends a thread's call, and gives what the function is to return.
    #[inline]
    pub fn conclude<R>(
        &mut self,
        output: Result<V, R>,
        wrap: impl Fn(V) -> R,
        keep: impl FnOnce(&V) -> bool,
    ) -> R {
        match self.review(output, &wrap, keep) {
            Ok(value) => wrap(self.finish(value)),
            Err(output) => output,
        }
    }
}

/// Calls a body as `FnOnce`, so that it may consume its arguments and return borrows of them.
#[inline]
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    body()
}
