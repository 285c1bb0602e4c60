//! A panic in each kind of user code, at each point where it runs, leaves a cache consistent.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use crate::{Builder, Clock, EntryOptions, LruCache, SharedCache};

thread_local! {
    /// The calls of user code that are left before one panics.
    static FUSE: Cell<Option<u32>> = const { Cell::new(None) };
    static BLOWN: RefCell<BTreeSet<&'static str>> = const { RefCell::new(BTreeSet::new()) };
    static ALIVE: Cell<i64> = const { Cell::new(0) };
    static LEFT: RefCell<BTreeSet<u32>> = const { RefCell::new(BTreeSet::new()) };
    static DROPS_PANIC: Cell<bool> = const { Cell::new(false) };
    static NOW: Cell<u64> = const { Cell::new(0) };
}

fn user_code(kind: &'static str) {
    if FUSE.replace(FUSE.get().and_then(|left| left.checked_sub(1))) == Some(0) {
        BLOWN.with_borrow_mut(|blown| blown.insert(kind));
        resume_unwind(Box::new(Injected));
    }
}

struct Injected;

struct Touchy(u32);

fn touchy(id: u32) -> Touchy {
    ALIVE.set(ALIVE.get() + 1);
    Touchy(id)
}

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, state: &mut H) {
        user_code("Hash");
        (self.0 % 3).hash(state);
    }
}

impl PartialEq for Touchy {
    fn eq(&self, other: &Self) -> bool {
        user_code("Eq");
        self.0 == other.0
    }
}

impl Eq for Touchy {}

impl Clone for Touchy {
    fn clone(&self) -> Self {
        user_code("Clone");
        touchy(self.0)
    }
}

impl Drop for Touchy {
    fn drop(&mut self) {
        ALIVE.set(ALIVE.get() - 1);
        if DROPS_PANIC.get() {
            user_code("Drop");
        }
    }
}

impl Clock for Injected {
    fn now(&self) -> Duration {
        user_code("Clock");
        Duration::from_secs(NOW.get())
    }
}

fn on_evict(_: &Touchy, value: &Touchy, _: crate::Cause) {
    assert!(LEFT.with_borrow_mut(|left| left.insert(value.0)), "an entry leaves once");
    user_code("on_evict");
}

fn after<T>(kind: &'static str, value: T) -> T {
    user_code(kind);
    value
}

fn configure<S, M>(
    builder: Builder<Touchy, Touchy, S, M>,
    level: u64,
) -> Builder<Touchy, Touchy, S, M> {
    match level {
        0 => builder.limit(5),
        1 => builder.limit(5).on_evict(on_evict),
        _ => (builder.limit(5).on_evict(on_evict).on_use(|_, _| user_code("on_use")))
            .clock(Injected)
            .idle(Duration::from_secs(30))
            .ttl_by(|_, value| after("ttl_by", Some(Duration::from_secs(u64::from(value.0 % 40)))))
            .max_weight(9)
            .weigher(|_, value| after("weigher", u64::from(value.0 % 4)))
            .cache_if(|_| after("cache_if", true)),
    }
}

macro_rules! run {
    ($name:ident, $cache:ident, $own:expr, $check:expr, $kinds:literal) => {
        #[test]
        fn $name() {
            for seed in 0..150 {
                let (mut random, level) = (fastrand::Rng::with_seed(seed), seed % 3);
                let mut cache = configure($cache::builder(), level).build();
                DROPS_PANIC.set(seed % 2 == 0);
                let mut held = BTreeSet::new();
                for step in 0..300 {
                    NOW.set(NOW.get() + 1);
                    let key = random.u32(..8);
                    let value = || touchy(step * 8 + key);
                    FUSE.set(Some(random.u32(..12)));
                    let outcome = catch_unwind(AssertUnwindSafe(|| match random.u8(..20) {
                        0..3 => _ = cache.insert(touchy(key), value()),
                        3 => _ = cache.push(touchy(key), value()),
                        4 if level > 0 => {
                            _ = cache.insert_with(
                                touchy(key),
                                value(),
                                EntryOptions::new().on_evict(on_evict),
                            )
                        }
                        4..8 => {
                            _ = cache.get_or_insert_with(touchy(key), || after("body", value()))
                        }
                        8 => _ = cache.get(&touchy(key)),
                        9 => {
                            let fuse = FUSE.take();
                            (0..50).for_each(|_| _ = cache.get(&touchy(key)));
                            FUSE.set(fuse);
                            _ = cache.get(&touchy(key));
                        }
                        10 => _ = cache.remove(&touchy(key)),
                        11 => cache.retain(|key, _| after("predicate", key.0 > 2)),
                        12 => _ = cache.find(|key, _| after("predicate", key.0 == 2)),
                        13 => cache.set_limit(2 + key as usize),
                        14 => _ = (cache.iter().count(), cache.pop_oldest()).0,
                        15 => _ = cache.pop_newest(),
                        16 => _ = cache.drain(),
                        17..19 => $own(&mut cache, key, step),
                        _ => cache.clear(),
                    }));
                    FUSE.set(None);
                    assert!(
                        outcome.err().is_none_or(|it| it.is::<Injected>()),
                        "seed {seed} step {step}"
                    );
                    $check(&cache);
                    for (key, value) in cache.iter() {
                        assert_eq!(key.0, value.0 % 8);
                        assert!(cache.contains_key(&touchy(key.0)));
                        held.insert(value.0);
                    }
                }
                cache.clear();
                drop(cache);
                assert!(
                    held.is_subset(&LEFT.take()) || level == 0,
                    "seed {seed}: a callback was lost"
                );
                // The language leaks a function's result if one of its locals panics in `drop`.
                assert!(ALIVE.replace(0) == 0 || DROPS_PANIC.get(), "seed {seed}: a leak");
            }
            assert_eq!(BLOWN.take().len(), $kinds);
        }
    };
}

fn own_of_lru_cache(cache: &mut LruCache<Touchy, Touchy>, key: u32, step: u32) {
    if step % 2 == 0 {
        return cache.retain_mut(|key, _| after("predicate", key.0 > 2));
    }
    cache.get_or_insert_with_ref(&touchy(key), || after("body", touchy(step * 8 + key)));
}

fn own_of_shared_cache(cache: &mut SharedCache<Touchy, Touchy>, key: u32, step: u32) {
    if step % 2 == 0 {
        return drop(cache.remove_if(&touchy(key), |_| after("predicate", key > 2)));
    }
    // A batch runs much user code, and the fuse must reach all of it.
    FUSE.set(FUSE.get().map(|left| left * 3 + step % 3));
    let keys = [key, (key + 1) % 8, key].map(touchy);
    cache.get_or_insert_many(keys, |keys| {
        let row = move |key: Touchy| (touchy(key.0), after("body", touchy(step * 8 + key.0)));
        keys.into_iter().map(row)
    });
}

run!(lru_cache_survives, LruCache, own_of_lru_cache, |cache: &LruCache<_, _>| cache.check(), 12);
run!(shared_cache_survives, SharedCache, own_of_shared_cache, SharedCache::check, 12);
