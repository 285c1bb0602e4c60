//! What holds for every store.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, Instant};

use lru_core::store::{Error, ErrorKind, Store};
use lru_core::{Builder, SharedCache};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::child::Child;
use crate::support::{eventually, poll, ran, runs, secs};

/// A fresh store, and a way past the library to its raw entries.
pub trait Bench: Sized {
    type Store: Store + Clone + 'static;

    fn new() -> Self;
    /// A handle of its own, as another process would have. It logs to `errors`.
    fn open(&self, errors: &Errors) -> Self::Store;
    fn child(&self) -> Child;
    fn put_raw(&self, namespace: &str, key: &[u8], value: &[u8]);
    fn get_raw(&self, namespace: &str, key: &[u8]) -> Option<Vec<u8>>;

    fn builder<K: Key, V: Value>(&self, name: &str) -> Builder<K, V> {
        SharedCache::builder().name(name).store(self.open(&Errors::default()))
    }

    fn cache<K: Key, V: Value>(&self, name: &str) -> SharedCache<K, V> {
        self.builder(name).build()
    }
}

pub type Cache = SharedCache<u32, u32>;

/// A cache named `f`. Its namespace is [`F`].
pub fn cache_on(store: impl Store) -> Cache {
    Cache::builder().name("f").store(store).build()
}

/// The value that memory or the store has for a key. It computes none.
pub fn stored<K: Key, V: Value>(cache: &SharedCache<K, V>, key: K) -> Option<V> {
    cache.try_get_or_insert_with(key, || Err(())).ok()
}

pub trait Value: Serialize + DeserializeOwned + Clone + Send + Sync + 'static {}
impl<T: Serialize + DeserializeOwned + Clone + Send + Sync + 'static> Value for T {}
pub trait Key: Value + Hash + Eq {}
impl<T: Value + Hash + Eq> Key for T {}

/// Long enough for a loaded machine.
pub const PATIENT: Duration = secs(10);

#[derive(Clone, Default)]
pub struct Errors(Arc<Mutex<Vec<Error>>>);

impl Errors {
    pub fn hook(&self) -> impl Fn(&Error) + use<> {
        let errors = self.clone();
        move |error| errors.0.lock().unwrap().push(error.clone())
    }

    pub fn take(&self) -> Vec<Error> {
        self.0.lock().unwrap().split_off(0)
    }

    pub fn kinds(&self) -> Vec<ErrorKind> {
        self.take().iter().map(Error::kind).collect()
    }
}

/// Makes a test of each function below, for one [`Bench`]. With `in turn`, it calls each with the
/// value of an expression instead, for a store that is slow to start.
macro_rules! common_tests {
    (@ in turn $bench:block: $($test:ident)*) => {$(
        println!(stringify!($test));
        crate::common::$test($bench);
    )*};
    (@ $bench:ty: $($test:ident)*) => {$(
        #[test]
        fn $test() {
            crate::common::$test(<$bench as crate::common::Bench>::new());
        }
    )*};
    ($($how:tt)*) => {
        common_tests! { @ $($how)*:
            memory_stays_in_front tasks_use_it_on_any_runtime namespaces_and_keys_never_collide
            a_deadline_travels_with_its_entry invalidations_reach_it a_refresh_overwrites_it
            an_invalidation_in_another_process_wins unusable_entries_are_misses
            what_would_not_read_back_stays_in_memory format_1_is_read_and_written
            a_stale_value_survives_its_stored_twin an_invalidation_survives_a_panic_or_a_cancellation
            a_revoked_computation_answers_no_waiter an_invalidation_before_the_first_poll_counts
            a_batch_loads_only_what_is_missing a_refresh_with_no_lifetime_removes_the_old_value
        }
    };
}

pub fn memory_stays_in_front(bench: impl Bench) {
    let cache = bench.builder("f").limit(1).build();
    assert_eq!([1, 1, 2, 1].map(|n| cache.get_or_insert_with(n, || ran(n * 10))), [10, 10, 20, 10]);
    let stats = cache.stats();
    assert_eq!(
        (runs(), stats.hits, stats.store_hits, stats.misses, stats.store_errors),
        (2, 2, 1, 2, 0)
    );
    assert_eq!(cache.try_get_or_insert_with(3, || Err(())), Err(()));
    assert_eq!([2, 3].map(|n| bench.cache("f").get_or_insert_with(n, || 0)), [20, 0]);
}

pub fn tasks_use_it_on_any_runtime(bench: impl Bench) {
    let [one, other] = [(); 2].map(|()| Arc::new(bench.cache::<u8, u8>("f")));
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let task = runtime.spawn(async move {
        assert_eq!(one.get_or_insert_with_async(1, async || 10).await, 10);
        one.insert_async(2, 20).await.unwrap();
        one.insert_async(3, 30).await.unwrap();
        assert_eq!(one.remove_async(&3).await.unwrap(), Some(30));
    });
    runtime.block_on(task).unwrap();
    let call = |n| smol::block_on(other.get_or_insert_with_async(n, async || 0));
    assert_eq!([1, 2, 3].map(call), [10, 20, 0]);
    smol::block_on(other.clear_async()).unwrap();
    assert_eq!(call(1), 0);
}

pub fn namespaces_and_keys_never_collide(bench: impl Bench) {
    let names = [("f", ""), ("f", "1"), ("f:1", ""), ("f:0:", ""), ("f*", ""), ("[f]?\\", "")];
    let keys = [("a", "b"), ("ab", ""), ("", "ab"), ("a:b", ""), ("a\0", "b"), ("é\n*", "")];
    let each = |visit: &dyn Fn(SharedCache<(String, String), usize>, usize)| {
        for (position, (name, version)) in names.into_iter().enumerate() {
            visit(bench.builder(name).version(version).build(), position);
        }
    };
    let values = |cache: &SharedCache<_, _>, base| {
        (0..6)
            .map(|n| {
                cache.get_or_insert_with((keys[n].0.to_owned(), keys[n].1.to_owned()), || base + n)
            })
            .collect::<Vec<_>>()
    };
    each(&|cache, n| assert_eq!(values(&cache, n * 10), (n * 10..n * 10 + 6).collect::<Vec<_>>()));
    // Each is whole until its own `clear`, whatever has been cleared before.
    for _ in 0..2 {
        each(&|cache, n| {
            assert_eq!(values(&cache, 99)[5], n * 10 + 5);
            cache.try_clear().unwrap();
            assert_eq!((values(&cache, n * 10).len(), cache.stats().misses), (6, 6));
        });
    }
}

pub fn a_deadline_travels_with_its_entry(bench: impl Bench) {
    let writer = bench.builder("f").ttl_by(|n: &u64, _| Some(Duration::from_millis(*n))).build();
    let reader = || bench.builder("f").ttl(secs(1_000)).build();
    writer.get_or_insert_with(50_000, || 1);
    let written = Instant::now();
    let cache = reader();
    assert_eq!(cache.get_or_insert_with(50_000, || 2), 1);
    let most = secs(50) + Duration::from_millis(2) - written.elapsed();
    assert!((secs(30)..most).contains(&cache.expires_in(&50_000).unwrap()));
    writer.get_or_insert_with(30, || 1);
    eventually(|| reader().get_or_insert_with(30, || 2) == 2);
}

pub fn invalidations_reach_it(bench: impl Bench) {
    type Cache = SharedCache<Arc<str>, u8>;
    type Invalidate = fn(&Cache);
    let cases: [(Invalidate, [u8; 2]); 6] = [
        (|it| _ = it.remove("a"), [0, 2]),
        (|it| _ = it.insert("a".into(), 7), [7, 2]),
        (|it| it.clear(), [0, 0]),
        (|it| it.retain(|_, _| false), [0, 0]),
        (|it| it.assign([("b".into(), 8)]), [0, 8]),
        (|it| it.set_limit(0), [1, 2]),
    ];
    for (invalidate, expected) in cases {
        bench.cache::<Arc<str>, u8>("f").assign([("a".into(), 1), ("b".into(), 2)]);
        invalidate(&bench.cache("f"));
        let fresh: Cache = bench.cache("f");
        assert_eq!(["a", "b"].map(|key| fresh.get_or_insert_with(key.into(), || 0)), expected);
    }
}

pub fn a_refresh_overwrites_it<B: Bench>(bench: B) {
    use std::any::Any;
    thread_local!(static STORE: std::cell::RefCell<Option<Box<dyn Any>>> = const { std::cell::RefCell::new(None) });
    fn store<B: Bench>() -> B::Store {
        STORE.take().unwrap().downcast::<B::Store>().map(|it| *it).unwrap()
    }
    #[lru_core::lru_cached(key(), refresh_if = value > 5, store = store::<B>(), version = "v2")]
    fn f<B: Bench>(value: u8) -> u8 {
        value
    }
    STORE.set(Some(Box::new(bench.open(&Errors::default()))));
    #[cfg(feature = "testing")]
    {
        let _sandbox = lru_core::testing::Sandbox::enter();
        assert_eq!(f::<B>(3), 3);
        assert!(STORE.with_borrow(Option::is_some), "a sandbox does not even open the store");
    }
    assert_eq!([1, 2, 7].map(f::<B>), [1, 1, 7]);
    let name =
        format!("stores::common::a_refresh_overwrites_it::f<{}>", std::any::type_name::<B>());
    assert_eq!(bench.builder(&name).version("v2").build().get_or_insert_with((), || 0u8), 7);
}

pub fn a_refresh_with_no_lifetime_removes_the_old_value(bench: impl Bench) {
    #[lru_core::lru_cached(cache = cache, ignore(cache, row), refresh_if = row == 0)]
    fn read(cache: &Cache, _key: u32, row: u32) -> u32 {
        row
    }
    let cache: Cache = bench.builder("f").ttl_by(|_, row: &u32| Some(secs((*row).into()))).build();
    assert_eq!((read(&cache, 1, 100), stored(&bench.cache("f"), 1u32)), (100, Some(100u32)));
    assert_eq!((read(&cache, 1, 0), stored(&bench.cache("f"), 1u32)), (0, None::<u32>));
}

pub fn an_invalidation_in_another_process_wins(bench: impl Bench) {
    let (mut slow, mut other) = (bench.child(), bench.child());
    for (key, order) in [("a", "remove a"), ("b", "clear")] {
        assert_eq!(slow.ask(&format!("call {key}")), format!("computing {key}"));
        assert_eq!(other.ask(order), "Ok(())");
        assert_eq!([slow.ask("old"), slow.ask(&format!("peek {key}"))], ["old", "none"]);
        assert_eq!(other.ask(&format!("call {key}")), format!("computing {key}"));
        assert_eq!([other.ask("new"), slow.ask(&format!("call {key}"))], ["new"; 2]);
    }
}

pub fn a_stale_value_survives_its_stored_twin(bench: impl Bench) {
    let cache = bench.builder("f").ttl(Duration::from_millis(100)).stale(secs(60)).build();
    for key in 0..5 {
        eventually(|| cache.get_or_insert_with(key, || 1) == 1 && cache.contains_key(&key));
        runs();
        while runs() == 0 {
            assert_eq!(cache.try_get_or_insert_with(key, || ran(Err(()))), Ok(1));
        }
    }
}

pub fn an_invalidation_survives_a_panic_or_a_cancellation(bench: impl Bench) {
    let panicky = bench.builder("f").on_evict(|_, _, _| panic!("on purpose")).build();
    panicky.insert(0, 1);
    assert!(std::panic::catch_unwind(|| panicky.remove(&0)).is_err());
    assert_eq!(panicky.get_or_insert_with(0, || 2), 2);

    let cache = bench.cache("g");
    for key in 0..20 {
        cache.insert(key, 1);
        drop(poll(&mut Box::pin(cache.remove_async(&key))));
        assert_eq!(cache.get_or_insert_with(key, || 2), 2);
    }
}

pub fn a_revoked_computation_answers_no_waiter(bench: impl Bench) {
    let (cache, other) = (bench.cache::<u8, u8>("f"), bench.cache::<u8, u8>("f"));
    let mut later = Box::pin(cache.get_or_insert_with_async(1, async || 2));
    let mut answer = Poll::Pending;
    cache.get_or_insert_with(1, || {
        other.remove(&1);
        // It waits, unless the notice of the removal has come already.
        std::thread::scope(|scope| _ = scope.spawn(|| answer = poll(&mut later)));
        1
    });
    if answer.is_pending() {
        answer = Poll::Ready(smol::block_on(later));
    }
    assert_eq!(answer, Poll::Ready(2));
}

/// The first line of its body runs when it is called, and its claim is taken when it is polled.
#[lru_core::lru_cached(cache = cache, ignore(cache, row))]
fn read_early(cache: &Cache, key: u32, row: u32) -> impl Future<Output = u32> + use<> {
    let value = row + key;
    async move { value }
}

pub fn an_invalidation_before_the_first_poll_counts(bench: impl Bench) {
    type Invalidate = fn(&Cache, u32);
    let cases: [(Invalidate, bool); 4] = [
        (|it, key| _ = it.remove(&key), false),
        (|it, key| _ = it.remove(&(key + 10)), true),
        (|it, _| it.clear(), false),
        (|_, _| {}, true),
    ];
    let other: Cache = bench.cache("f");
    for (key, (invalidate, is_kept)) in (0..).zip(cases) {
        // It has not connected yet, so it gets no notice.
        let cache: Cache = bench.cache("f");
        // Far enough from the last invalidation for a first, slow reply to tell them apart.
        std::thread::sleep(Duration::from_millis(if is_kept { 100 } else { 0 }));
        let future = read_early(&cache, key, 100);
        invalidate(&other, key);
        assert_eq!(smol::block_on(future), 100 + key);
        let expected = is_kept.then_some(100 + key);
        assert_eq!((cache.peek(&key), stored(&other, key)), (expected, expected), "case {key}");
    }
    // An invalidation just before the call does not count.
    for row in 0..50 {
        other.remove(&0);
        assert_eq!((smol::block_on(read_early(&other, 0, row)), other.peek(&0)), (row, Some(row)));
    }
}

pub fn a_batch_loads_only_what_is_missing(bench: impl Bench) {
    let (cache, other): (Cache, Cache) = (bench.cache("f"), bench.cache("f"));
    other.get_or_insert_many(0..10, |keys| keys.into_iter().map(|key| (key, key)));
    let values = cache.get_or_insert_many(5..15, |keys| {
        assert_eq!(keys, [10, 11, 12, 13, 14]);
        other.remove(&11);
        keys.into_iter().take(4).map(|key| (key, key))
    });
    assert_eq!(values, (5..14).map(Some).chain([None]).collect::<Vec<_>>());
    assert_eq!([10, 11, 14].map(|key| stored(&other, key)), [Some(10), None, None]);
    assert_eq!([10, 11].map(|key| cache.contains_key(&key)), [true, false]);
}

pub const F: &str = "lru1:0::1:f:0::";

pub fn unusable_entries_are_misses(bench: impl Bench) {
    bench.cache("f").insert(1u8, "text".to_owned());
    let another_shape = bench.get_raw(F, &[1]).unwrap();
    bench.cache("f").insert(1u8, 200u8);
    let good = bench.get_raw(F, &[1]).unwrap();
    let flipped = [&good[..6], &[201]].concat();
    let later_format = [&[2], &good[1..]].concat();
    for bytes in
        [&another_shape[..], &flipped, &later_format, &good[..3], &[], &vec![1; (16 << 20) + 1]]
    {
        bench.put_raw(F, &[1], bytes);
        let errors = Errors::default();
        let cache = SharedCache::builder().name("f").store(bench.open(&errors)).build();
        assert_eq!(
            (
                cache.get_or_insert_with(1u8, || 200u8),
                cache.stats().misses,
                cache.stats().store_errors
            ),
            (200, 1, 1)
        );
        assert_eq!(
            (errors.kinds(), bench.get_raw(F, &[1]).as_ref()),
            (vec![ErrorKind::Unreadable], Some(&good))
        );
    }
}

pub fn what_would_not_read_back_stays_in_memory(bench: impl Bench) {
    let errors = Errors::default();
    type Nested = Option<Option<String>>;
    let cache = || {
        SharedCache::<Nested, Vec<Nested>>::builder().name("f").store(bench.open(&errors)).build()
    };
    let text = |text: &str| Some(Some(text.to_owned()));
    let huge = text(&"x".repeat(16 << 20));
    cache().insert(None, vec![]);
    for (key, value) in
        [(Some(None), None), (huge.clone(), None), (text("a"), Some(None)), (text("b"), huge)]
    {
        for cache in [cache(), cache()] {
            let call = || cache.get_or_insert_with(key.clone(), || ran(vec![value.clone()]));
            assert!([call(), call()].iter().all(|it| it[..] == [value.clone()]));
            assert_eq!((runs(), errors.kinds()), (1, vec![ErrorKind::Unwritable]));
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Price {
    cents: u32,
    rate: f64,
    tags: BTreeMap<String, Option<i8>>,
    unit: Unit,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Unit {
    Grams(u16),
}

/// The entry that the fixtures hold, under the name `shop::price` and the version 2.
pub fn fixture_entry() -> ((String, u64), Price) {
    let tags = BTreeMap::from([("sale".into(), Some(-5)), ("new".into(), None)]);
    (("eu".into(), 7), Price { cents: 1_299, rate: 1.5, tags, unit: Unit::Grams(250) })
}

pub fn format_1_is_read_and_written(bench: impl Bench) {
    let lines: Vec<&str> = include_str!("../fixtures/entry-v1.txt")
        .lines()
        .filter(|it| !it.starts_with('#'))
        .collect();
    let bytes = |hex: &str| {
        hex.split(' ').map(|it| u8::from_str_radix(it, 16).unwrap()).collect::<Vec<_>>()
    };
    let (namespace, raw_key, raw_value) = (lines[0], bytes(lines[1]), bytes(lines[2]));
    let (cache, (key, value)) = (bench.builder("shop::price").version(2).build(), fixture_entry());
    bench.put_raw(namespace, &raw_key, &raw_value);
    assert_eq!(cache.try_get_or_insert_with(key.clone(), || Err(())), Ok(value.clone()));
    cache.assign([(key, value)]);
    assert_eq!(bench.get_raw(namespace, &raw_key), Some(raw_value));
}
