//! The promises of `SharedCache`, on cases that have gone wrong in other caches.

use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, LazyLock, Mutex, OnceLock};
use std::task::Poll::{Pending, Ready};
use std::thread;
use std::time::{Duration, Instant};

use lru_core::{ManualClock, SharedCache, lru_cached};
use smol::future::{pending, yield_now, zip};

use crate::support::{eventually, poll, ran, runs, secs};

const FOREVER: Duration = Duration::MAX;

type Cache = SharedCache<u8, u8>;
type Call<'a> = Pin<Box<dyn Future<Output = Result<u8, ()>> + 'a>>;

fn patient() -> Cache {
    SharedCache::builder().max_wait(FOREVER).build()
}

/// A call of key 1, polled once. Its body gives `result` at its second poll.
fn start(cache: &Cache, result: Result<u8, ()>) -> Call<'_> {
    let mut call: Call<'_> = Box::pin(cache.try_get_or_insert_with_async(1, move || async move {
        ran(yield_now()).await;
        result
    }));
    assert_eq!(poll(&mut call), Pending);
    call
}

fn on_threads<T: Send>(count: usize, action: impl Fn(usize) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let action = &action;
        let threads: Vec<_> = (0..count).map(|n| scope.spawn(move || action(n))).collect();
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// A key that counts its comparisons: a caller that has made one has found the computation.
#[derive(Clone, Default)]
struct Watched(Arc<AtomicUsize>);

impl Hash for Watched {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl PartialEq for Watched {
    fn eq(&self, _: &Self) -> bool {
        self.0.fetch_add(1, SeqCst);
        true
    }
}

impl Eq for Watched {}

impl Watched {
    fn await_joins(&self, count: usize) {
        eventually(|| self.0.load(SeqCst) >= count);
    }
}

#[test]
fn many_callers_of_a_cold_key_compute_it_once() {
    #[lru_cached(max_wait = FOREVER)]
    fn f(key: &Watched) -> u8 {
        key.await_joins(31);
        ran(7)
    }
    let key = Watched::default();
    let results = on_threads(32, |_| (f(&key), runs()));
    assert!(results.iter().all(|it| it.0 == 7));
    assert_eq!(results.iter().map(|it| it.1).sum::<usize>(), 1);
    assert_eq!((f_cache().stats().hits, f_cache().stats().misses), (31, 1));
}

#[test]
fn different_keys_all_run_at_once() {
    static ALL: Barrier = Barrier::new(100);
    #[lru_cached(limit = 10, max_wait = FOREVER)]
    fn f(n: usize) -> usize {
        ALL.wait();
        n
    }
    assert_eq!((on_threads(100, f), f_cache().len()), ((0..100).collect(), 10));
}

#[test]
fn a_call_that_reenters_its_own_key_computes_at_once() {
    #[lru_cached(key(), max_wait = FOREVER)]
    fn depth(left: u8) -> u8 {
        if left == 0 { 0 } else { depth(left - 1) + 1 }
    }
    #[lru_cached(key(), max_wait = FOREVER)]
    async fn later(left: u8) -> u8 {
        yield_now().await;
        if left == 0 { 0 } else { Box::pin(later(left - 1)).await + 1 }
    }
    assert_eq!([depth(3), depth(9), smol::block_on(later(3)), smol::block_on(later(9))], [3; 4]);

    let cache = patient();
    let task_in_thread = || smol::block_on(cache.get_or_insert_with_async(1, async || 1)) + 1;
    assert_eq!(cache.get_or_insert_with(1, task_in_thread), 2);
    let thread_in_task = async || cache.get_or_insert_with(2, || 1) + 1;
    assert_eq!(smol::block_on(cache.get_or_insert_with_async(2, thread_in_task)), 2);
}

#[test]
fn two_functions_call_each_other_from_two_threads() {
    static BOTH: Barrier = Barrier::new(2);
    #[lru_cached(key(), max_wait = FOREVER)]
    fn ping(outer: bool) -> u8 {
        if outer && (BOTH.wait(), true).1 { pong(false) } else { 1 }
    }
    #[lru_cached(key(), max_wait = FOREVER)]
    fn pong(outer: bool) -> u8 {
        if outer && (BOTH.wait(), true).1 { ping(false) } else { 1 }
    }
    assert_eq!(on_threads(2, |n| [ping, pong][n](true)), [1, 1]);
}

#[test]
fn two_tasks_call_for_each_others_keys() {
    let cache = patient();
    let call = |mine, theirs| {
        let cache = &cache;
        cache.get_or_insert_with_async(mine, async move || {
            yield_now().await;
            cache.get_or_insert_with_async(theirs, async || 1).await + 1
        })
    };
    assert_eq!(smol::block_on(zip(call(1, 2), call(2, 1))), (3, 2));
}

#[test]
fn threads_that_share_a_recursion_compute_each_key_once() {
    #[lru_cached(limit = 10_000, max_wait = FOREVER)]
    fn paths(x: u8, y: u8) -> u128 {
        thread::yield_now();
        let (a, b) = if x == 0 || y == 0 { return ran(1) } else { ((x - 1, y), (x, y - 1)) };
        let [a, b] = if fastrand::bool() { [a, b] } else { [b, a] };
        ran(paths(a.0, a.1) + paths(b.0, b.1))
    }
    let results = on_threads(8, |_| (paths(30, 30), runs()));
    assert!(results.iter().all(|it| it.0 == 118_264_581_564_861_424));
    assert_eq!(results.iter().map(|it| it.1).sum::<usize>(), 31 * 31 - 1);
}

#[test]
fn recursion_through_rayon_join() {
    #[lru_cached(max_wait = "20ms")]
    fn fib(n: u64) -> u64 {
        if n < 2 {
            return n;
        }
        let (a, b) = rayon::join(|| fib(n - 1), || fib(n - 2));
        a + b
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(8).build().unwrap();
    for _ in 0..20 {
        fib_cache().clear();
        assert_eq!(pool.install(|| fib(80)), 23_416_728_348_467_685);
    }
}

#[test]
fn a_body_joins_a_thread_that_needs_its_key() {
    #[lru_cached(key(), max_wait = "10ms")]
    fn f(outer: bool) -> u8 {
        if outer { thread::spawn(|| f(false)).join().unwrap() + 1 } else { 1 }
    }
    assert_eq!((f(true), f_cache().peek(())), (2, Some(1)), "the first to finish is stored");
}

#[test]
fn calls_joined_in_one_task_share_and_never_block() {
    let cache = patient();
    let mut calls = [7, 8, 9].map(|value| start(&cache, Ok(value)));
    assert_eq!(
        (poll(&mut calls[1]), calls.each_mut().map(poll), runs()),
        (Pending, [Ready(Ok(7)); 3], 1)
    );
}

#[test]
fn one_waiter_takes_over_from_a_panic() {
    #[lru_cached(ignore(first), max_wait = FOREVER)]
    fn f(key: &Watched, first: &AtomicBool) -> u8 {
        if first.swap(false, SeqCst) {
            key.await_joins(7);
            panic!("on purpose");
        }
        ran(7)
    }
    let (key, first) = (Watched::default(), AtomicBool::new(true));
    let results = on_threads(8, |_| (catch_unwind(|| f(&key, &first)).ok(), runs()));
    assert_eq!(results.iter().filter(|it| it.0 == Some(7)).count(), 7);
    assert_eq!(results.iter().map(|it| it.1).sum::<usize>(), 1);
}

#[tokio::test]
async fn one_waiter_takes_over_from_an_abort_or_a_timeout() {
    #[lru_cached(key(), max_wait = FOREVER)]
    async fn f(hangs: bool) -> u8 {
        if ran(hangs) { pending().await } else { 7 }
    }
    let aborted = tokio::spawn(f(true));
    tokio::task::yield_now().await;
    let timed_out = tokio::spawn(tokio::time::timeout(Duration::from_millis(50), f(true)));
    aborted.abort();
    while f_cache().stats().misses < 2 {
        tokio::task::yield_now().await;
    }
    assert_eq!((zip(f(false), f(false)).await, runs()), ((7, 7), 3));
    assert!(timed_out.await.unwrap().is_err());
}

#[test]
fn the_waiter_that_would_take_over_is_cancelled() {
    let cache = patient();
    let [leader, next, last] = [7, 8, 9].map(|value| start(&cache, Ok(value)));
    let last = async {
        yield_now().await;
        last.await
    };
    let cancel = async {
        yield_now().await;
        yield_now().await;
        drop((leader, next));
    };
    assert_eq!(smol::block_on(zip(last, cancel)).0, Ok(9));
}

#[test]
fn a_leader_that_is_never_polled_again_is_overtaken_ever_more_slowly() {
    let cache = Cache::builder().max_wait(Duration::from_millis(30)).build();
    let (started, starts) = (Instant::now(), Mutex::new(Vec::new()));
    let mut kept = start(&cache, Ok(0));
    let call = || {
        cache.get_or_insert_with_async(1, async || {
            starts.lock().unwrap().push(started.elapsed());
            if starts.lock().unwrap().len() < 3 { pending().await } else { 3 }
        })
    };
    let stuck = async { zip(zip(call(), call()), zip(call(), call())).await.0.0 };
    let answered = async {
        while cache.stats().hits == 0 {
            smol::Timer::after(Duration::from_millis(1)).await;
        }
        3
    };
    assert_eq!(smol::block_on(smol::future::or(stuck, answered)), 3);
    let starts = starts.into_inner().unwrap();
    assert_eq!(starts.len(), 3);
    assert!(
        starts.iter().zip([30, 90, 210]).all(|(at, least)| at.as_millis() >= least),
        "{starts:?}"
    );
    assert_eq!((poll(&mut kept), cache.peek(&1)), (Ready(Ok(0)), Some(3)));
}

#[test]
fn the_timer_wakes_a_task_whose_wait_is_over() {
    let cache = Cache::builder().max_wait(Duration::from_millis(10)).build();
    let _kept = start(&cache, Ok(0));
    assert_eq!(smol::block_on(cache.get_or_insert_with_async(1, async || 5)), 5);
}

#[test]
fn a_max_wait_of_zero_never_waits() {
    let cache = Cache::builder().max_wait(Duration::ZERO).build();
    let [mut first, mut second] = [7, 8].map(|value| start(&cache, Ok(value)));
    assert_eq!(
        (poll(&mut second), poll(&mut first), cache.peek(&1)),
        (Ready(Ok(8)), Ready(Ok(7)), Some(8))
    );
}

#[test]
fn callers_of_a_key_that_always_fails_are_not_served_in_turn() {
    let cache = patient();
    let mut calls: Vec<_> = (0..30).map(|_| start(&cache, Err(()))).collect();
    let mut started = vec![runs()];
    while !calls.is_empty() {
        calls.retain_mut(|call| poll(call).is_pending());
        started.push(runs());
    }
    assert_eq!(started, [1, 1, 28, 0]);
}

#[test]
fn a_value_that_is_not_stored_is_not_shared() {
    let cache = Cache::builder().cache_if(|value| *value > 0).build();
    let [mut refused, mut next] = [0, 8].map(|value| start(&cache, Ok(value)));
    assert_eq!(
        [poll(&mut refused), poll(&mut next), poll(&mut next)],
        [Ready(Ok(0)), Pending, Ready(Ok(8))]
    );
}

#[test]
fn invalidation_wins() {
    type Invalidate = fn(&Cache);
    let cases: [(Invalidate, Option<u8>); 5] = [
        (|it| _ = it.remove(&1), None),
        (Cache::clear, None),
        (|it| it.retain(|key, _| *key != 1), None),
        (|it| it.assign([(2, 2)]), None),
        (|it| _ = it.insert(1, 5), Some(5)),
    ];
    for (invalidate, left) in cases {
        let cache = patient();
        let [mut old, mut waiter] = [7, 8].map(|value| start(&cache, Ok(value)));
        invalidate(&cache);
        let later = left.is_none().then(|| start(&cache, Ok(9)));
        assert_eq!(
            (poll(&mut old), poll(&mut waiter), cache.peek(&1)),
            (Ready(Ok(7)), Ready(Ok(7)), left)
        );
        if let Some(mut later) = later {
            assert_eq!((poll(&mut later), cache.peek(&1)), (Ready(Ok(9)), Some(9)));
        }
    }
}

#[test]
fn waiters_leave_a_stuck_computation_that_was_invalidated() {
    let cache = Cache::builder().max_wait(Duration::from_millis(200)).build();
    let [_stuck, a, b, c] = [0, 7, 7, 7].map(|value| start(&cache, Ok(value)));
    cache.clear();
    assert_eq!((smol::block_on(zip(a, zip(b, c))), runs()), ((Ok(7), (Ok(7), Ok(7))), 2));
}

#[test]
fn a_refresh_supersedes_an_older_computation() {
    #[lru_cached(key(), refresh_if = value == 2)]
    async fn f(value: u8) -> u8 {
        yield_now().await;
        value
    }
    let (mut old, mut fresh) = (Box::pin(f(1)), Box::pin(f(2)));
    assert_eq!([poll(&mut old), poll(&mut fresh)], [Pending; 2]);
    assert_eq!(
        (poll(&mut fresh), poll(&mut old), f_cache().peek(())),
        (Ready(2), Ready(1), Some(2))
    );
}

#[test]
fn waiters_get_a_value_that_has_expired_or_been_evicted() {
    let clock = ManualClock::new();
    let cache = Cache::builder().limit(1).ttl(secs(1)).clock(clock.clone()).build();
    let losses: [&dyn Fn(); 2] = [&|| clock.advance(secs(1)), &|| _ = cache.insert(2, 2)];
    for lose in losses {
        let [mut leader, mut waiter] = [7, 8].map(|value| start(&cache, Ok(value)));
        assert_eq!(poll(&mut leader), Ready(Ok(7)));
        lose();
        assert_eq!((cache.peek(&1), poll(&mut waiter), runs()), (None, Ready(Ok(7)), 1));
    }
}

#[test]
fn callbacks_and_drops_may_call_the_function() {
    static SEEN: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    struct Value(u8);
    impl Drop for Value {
        fn drop(&mut self) {
            SEEN.lock().unwrap().push(f_cache().len());
            if self.0 == 2 {
                f(9);
            }
        }
    }
    #[lru_cached(limit = 1, on_evict = |n, _, _| if *n == 1 { f(3); }, on_use = |_, _| _ = f_cache().stats())]
    fn f(n: u8) -> Arc<Value> {
        Arc::new(Value(n))
    }
    assert_eq!([f(1).0, f(2).0], [1, 2]);
    assert_eq!(f_cache().keys().collect::<Vec<_>>(), [9]);
    assert_eq!(*SEEN.lock().unwrap(), [1; 3]);
}

#[test]
fn on_evict_may_call_for_the_key_that_has_just_expired() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(ttl = 1, clock = &*CLOCK, max_wait = FOREVER, on_evict = |_, _, _| _ = smol::block_on(f()))]
    async fn f() -> u8 {
        ran(1)
    }
    smol::block_on(f());
    CLOCK.advance(secs(1));
    assert_eq!((smol::block_on(f()), runs()), (1, 2));
}

#[test]
fn a_panic_in_on_evict_still_answers_the_waiters() {
    let cache = Cache::builder().limit(1).on_evict(|_, _, _| panic!("on purpose")).build();
    cache.insert(2, 2);
    let [mut leader, mut waiter] = [7, 8].map(|value| start(&cache, Ok(value)));
    assert!(catch_unwind(AssertUnwindSafe(|| poll(&mut leader))).is_err());
    assert_eq!((poll(&mut waiter), cache.to_string()), (Ready(Ok(7)), "1:7".into()));
}

#[test]
fn calls_from_a_thread_locals_destructor() {
    static RESULTS: OnceLock<[u8; 3]> = OnceLock::new();
    #[lru_cached]
    fn shared(n: u8) -> u8 {
        n
    }
    #[lru_cached(local)]
    fn local(n: u8) -> u8 {
        n
    }
    #[lru_cached]
    async fn later(n: &[f32]) -> u8 {
        n[0] as u8
    }
    fn all(n: u8) -> [u8; 3] {
        let Ready(later) = poll(&mut Box::pin(later(&[n.into()]))) else {
            panic!("it has nothing to wait for")
        };
        [(0..100).map(|_| shared(n)).max().unwrap(), local(n), later]
    }
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            RESULTS.set(all(2)).unwrap();
        }
    }
    thread_local!(static LAST: Last = const { Last });
    // Destructors run in reverse, so ours are gone by the time that this one runs.
    thread::spawn(|| LAST.with(|_| all(1))).join().unwrap();
    assert_eq!(RESULTS.get(), Some(&[2; 3]));
}

#[test]
fn a_writer_waits_for_a_reader_that_is_cloning() {
    static STALL: AtomicBool = AtomicBool::new(false);
    static GATE: Barrier = Barrier::new(2);
    static CACHE: LazyLock<SharedCache<u8, Slow>> = LazyLock::new(SharedCache::default);
    struct Slow(u8);
    impl Clone for Slow {
        fn clone(&self) -> Self {
            if STALL.swap(false, SeqCst) {
                GATE.wait();
                GATE.wait();
            }
            Self(self.0)
        }
    }
    CACHE.insert(1, Slow(1));
    let reader = thread::spawn(|| {
        (0..100).for_each(|_| _ = CACHE.get(&1));
        STALL.store(true, SeqCst);
        CACHE.get(&1).unwrap().0
    });
    GATE.wait();
    assert_eq!(CACHE.limit(), 256, "the reader holds a lease, and not the lock");
    let writer = thread::spawn(|| CACHE.insert(1, Slow(2)).unwrap().0);
    GATE.wait();
    assert_eq!((reader.join().unwrap(), writer.join().unwrap(), CACHE.stats().hits), (1, 1, 101));
}

/// A key that asks its cache for the counts as it is dropped, and notes how deeply such drops nest.
#[test]
fn the_keys_of_forgotten_errors_are_dropped_one_after_another() {
    thread_local!(static DEPTHS: std::cell::Cell<(u32, u32)> = const { std::cell::Cell::new((0, 0)) });
    #[derive(Clone, Hash, PartialEq, Eq)]
    struct Key(u32);
    impl Drop for Key {
        fn drop(&mut self) {
            let (depth, deepest) = DEPTHS.get();
            DEPTHS.set((depth + 1, deepest.max(depth + 1)));
            let _ = failing_cache().stats();
            DEPTHS.set((depth, DEPTHS.get().1));
        }
    }
    #[lru_cached(limit = 1_000, error_ttl = "1h")]
    fn failing(key: Key) -> Result<u32, u32> {
        Err(key.0)
    }
    (0..200).for_each(|n| assert_eq!(failing(Key(n)), Err(n)));
    DEPTHS.set((0, 0));
    failing_cache().clear();
    assert_eq!(DEPTHS.get(), (0, 1));
}

/// Either second panic would abort the process, if it left a drop during unwinding.
#[test]
fn a_miss_survives_a_second_panic_beside_that_of_on_evict() {
    #[derive(Clone)]
    struct Value {
        panics: bool,
    }
    impl Drop for Value {
        fn drop(&mut self) {
            assert!(!self.panics, "drop");
        }
    }
    struct MissesOnDrop<'a>(&'a SharedCache<u8, Value>);
    impl Drop for MissesOnDrop<'_> {
        fn drop(&mut self) {
            self.0.get_or_insert_with(3, || Value { panics: false });
        }
    }
    let cache = SharedCache::builder().limit(1).on_evict(|_, _, _| panic!("on_evict")).build();
    cache.insert(0, Value { panics: true });
    let first = catch_unwind(|| cache.get_or_insert_with(1, || Value { panics: false }));
    assert_eq!(first.err().unwrap().downcast_ref(), Some(&"on_evict"));

    let second = catch_unwind(|| {
        let _misses = MissesOnDrop(&cache);
        panic!("caller");
    });
    assert_eq!(second.unwrap_err().downcast_ref(), Some(&"caller"));
    assert!(cache.contains_key(&3));
}
