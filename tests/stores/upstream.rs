//! Batches, `spawn`, `remove_if`, `jitter` and `WallClock`, with two caches on one store as two processes
//! have.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::pin::Pin;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::Duration;

use lru_core::{Update, WallClock, lru_cached};
use smol::block_on;

use crate::common::{Bench, Cache, Errors, stored};
use crate::support::{eventually, secs};

macro_rules! on_each_store {
    ($($test:ident)*) => {
        #[cfg(feature = "sqlite")]
        on_each_store!(@ sqlite crate::sqlite::Disk: $($test)*);
        #[cfg(feature = "redis")]
        on_each_store!(@ redis crate::server::Server: $($test)*);
        #[cfg(feature = "custom-store")]
        on_each_store!(@ custom crate::custom::Folder: $($test)*);
        #[cfg(all(feature = "postgres", unix))]
        on_each_store!(@ postgres crate::postgres::Schema: $($test)*);
    };
    (@ $module:ident $bench:ty: $($test:ident)*) => {
        mod $module {$(
            #[test]
            fn $test() {
                super::$test(<$bench as super::Bench>::new());
            }
        )*}
    };
}

on_each_store! {
    overlapping_batches_are_answered_in_full a_batch_stores_nothing_that_failed_or_was_refused
    remove_if_judges_the_stored_value twenty_callers_replace_a_token_once
    the_store_gets_the_jittered_lifetime a_copy_on_the_wall_clock_ends_with_the_stored_entry
    a_write_before_the_first_poll_counts entries_stay_under_the_name_that_was_released
    a_job_reads_and_writes_the_store_without_its_caller
    a_forced_call_that_stores_nothing_removes_the_stored_value an_update_reads_and_writes_the_store
    an_update_does_not_undo_a_write_that_is_on_its_way
}

fn doubled(keys: Vec<u32>) -> Vec<(u32, u32)> {
    keys.into_iter().map(|key| (key, key * 2)).collect()
}

fn overlapping_batches_are_answered_in_full(bench: impl Bench) {
    let loaded = load_overlapping_batches(bench);
    assert!(loaded.chunk_by(u32::eq).all(|it| it.len() <= 2), "at most once in each process");
}

/// Returns the keys that were loaded, in order.
fn load_overlapping_batches(bench: impl Bench) -> Vec<u32> {
    let caches: [Cache; 2] = [bench.cache("f"), bench.cache("f")];
    let (loaded, start) = (Mutex::new(Vec::new()), Barrier::new(6));
    let load = |keys: Vec<u32>| {
        loaded.lock().unwrap().extend(keys.clone());
        doubled(keys)
    };
    let caller = |n: usize| {
        let (cache, mut keys) = (&caches[n % 2], Vec::from_iter(n as u32 * 4..n as u32 * 4 + 20));
        fastrand::Rng::with_seed(n as u64).shuffle(&mut keys);
        start.wait();
        let values = match n {
            0..3 => cache.get_or_insert_many(keys.clone(), load),
            _ => block_on(cache.get_or_insert_many_async(keys.clone(), async |keys| load(keys))),
        };
        assert!(values.into_iter().eq(keys.iter().map(|key| Some(key * 2))));
    };
    thread::scope(|scope| (0..6).for_each(|n| _ = scope.spawn(move || caller(n))));
    let fresh: Cache = bench.cache("f");
    let values = fresh.get_or_insert_many(0..40, |_| []);
    assert!(values.into_iter().eq((0..40).map(|key| Some(key * 2))));
    assert_eq!((fresh.stats().store_hits, fresh.stats().misses, fresh.len()), (40, 0, 40));
    let mut loaded = loaded.into_inner().unwrap();
    loaded.sort_unstable();
    loaded
}

#[test]
#[cfg(feature = "redis")]
fn on_redis_overlapping_batches_load_each_key_once() {
    let loaded = load_overlapping_batches(crate::server::Server::new());
    assert_eq!(loaded, Vec::from_iter(0..40));
}

#[test]
#[cfg(feature = "redis")]
fn a_wait_for_another_process_that_max_wait_ends_is_counted() {
    let server = crate::server::Server::new();
    let stuck: Cache = server.cache("f");
    let impatient: Cache = server.builder("f").max_wait(Duration::from_millis(200)).build();
    stuck.get_or_insert_many([1, 2, 3], |keys| {
        assert_eq!(
            (impatient.get_or_insert_with(1, || 2), impatient.stats().wait_timeouts),
            (2, 1)
        );
        assert_eq!(impatient.get_or_insert_many([2, 3], doubled), [Some(4), Some(6)]);
        assert_eq!(impatient.stats().wait_timeouts, 3);
        doubled(keys)
    });
}

#[cfg(feature = "redis")]
#[test]
fn a_caller_with_a_stale_value_does_not_wait_for_another_process() {
    let (bench, clock) = (crate::server::Server::new(), lru_core::ManualClock::new());
    let builder = || bench.builder("f").ttl(secs(60)).max_wait(secs(3_600));
    let here: Cache = builder().stale(secs(600)).clock(clock.clone()).build();
    let there: Cache = builder().build();
    // The entries end in memory by the clock, and in the store by hand.
    here.assign([(1, 10), (2, 20)]);
    clock.advance(secs(60));
    bench.say::<()>("FLUSHALL");
    there.get_or_insert_many([1, 2], |keys| {
        assert_eq!(here.get_or_insert_with(1, || unreachable!()), 10);
        assert_eq!(
            here.get_or_insert_many([1, 2], |_| -> Vec<_> { unreachable!() }),
            [Some(10), Some(20)]
        );
        doubled(keys)
    });
    assert_eq!(here.get_or_insert_with(1, || unreachable!()), 2);
}

fn a_forced_call_that_stores_nothing_removes_the_stored_value(bench: impl Bench) {
    #[lru_cached(cache = cache, key(key), refresh_if = true, cache_if = |it| *it > 0, transient = |it: &bool| *it)]
    fn read(cache: &Cache, key: u32, row: Result<u32, bool>) -> Result<u32, bool> {
        row
    }
    let (here, there): (Cache, Cache) = (bench.cache("f"), bench.cache("f"));
    for (key, row, left) in [(1, Ok(0), None), (2, Err(false), None), (3, Err(true), Some(7))] {
        here.insert(key, 7);
        assert_eq!(read(&here, key, row), row);
        assert_eq!((here.peek(&key), stored(&there, key)), (left, left));
    }
}

fn an_update_reads_and_writes_the_store(bench: impl Bench) {
    let fresh = || -> Cache { bench.cache("f") };
    let add = |old: Option<&u32>| Update::Put(old.map_or(1, |it| it + 1));
    assert_eq!([fresh().update(1, add), fresh().update(1, add)], [Some(1), Some(2)]);
    assert_eq!(fresh().update(1, |_| Update::Keep), Some(2));
    let cache = fresh();
    assert_eq!(cache.update(1, |old| (cache.insert(1, 9), add(old)).1), Some(9));
    assert_eq!(stored(&fresh(), 1), Some(9));
    assert_eq!(
        (block_on(fresh().update_async(1, async |_| Update::Remove)), stored(&fresh(), 1)),
        (None, None)
    );
}

fn an_update_does_not_undo_a_write_that_is_on_its_way(bench: impl Bench) {
    let (cache, in_store): (Cache, _) = (bench.cache("f"), || stored(&bench.cache("f"), 1));
    let writes: [Pin<Box<dyn Future<Output = ()>>>; 2] = [
        Box::pin(async { _ = cache.remove_async(&1).await.unwrap() }),
        Box::pin(async { cache.clear_async().await.unwrap() }),
    ];
    for mut write in writes {
        cache.insert(1, 100);
        let is_done = block_on(smol::future::poll_once(&mut write)).is_some();
        eventually(|| in_store().is_none());
        cache.update(1, |old| Update::Put(old.map_or(1, |it| it + 1)));
        if !is_done {
            block_on(write);
        }
        assert_eq!([cache.peek(&1), in_store()], [is_done.then_some(1); 2]);
    }
}

fn a_batch_stores_nothing_that_failed_or_was_refused(bench: impl Bench) {
    let cache: Cache = bench.builder("f").cache_if(|it| *it != 4).build();
    assert_eq!(cache.try_get_or_insert_many([1, 2], |_| Err::<Vec<_>, _>(())), Err(()));
    assert_eq!(cache.get_or_insert_many([2, 3], doubled), [Some(4), Some(6)]);
    let other: Cache = bench.cache("f");
    assert_eq!(other.get_or_insert_many([1, 2, 3], |_| []), [None, None, Some(6)]);
    assert_eq!([cache.stats().wait_timeouts, other.stats().wait_timeouts], [0; 2]);
}

fn remove_if_judges_the_stored_value(bench: impl Bench) {
    let cache: Cache = bench.cache("f");
    let in_store = |key| stored(&bench.cache::<u32, u32>("f"), key);
    cache.assign((1..5).map(|key| (key, 10)));
    assert_eq!([cache.remove_if(&1, |it| *it == 0), in_store(1)], [None, Some(10)]);
    assert_eq!([cache.remove_if(&1, |it| *it == 10), in_store(1)], [Some(10), None]);

    // With no copy in memory.
    let fresh: Cache = bench.cache("f");
    assert_eq!([fresh.try_remove_if(&2, |it| *it == 0).unwrap(), in_store(2)], [None, Some(10)]);
    let removed = block_on(fresh.remove_if_async(&2, |it| *it == 10)).unwrap();
    assert_eq!([removed, in_store(2), fresh.remove_if(&2, |_| true)], [Some(10), None, None]);

    // Another process has replaced it already.
    fresh.insert(3, 11);
    cache.remove_if(&3, |it| *it == 10);
    assert_eq!([stored(&cache, 3), in_store(3)], [Some(11); 2]);
}

fn twenty_callers_replace_a_token_once(bench: impl Bench) {
    let cache: Cache = bench.cache("f");
    let (issued, start) = (AtomicU32::new(1), Barrier::new(20));
    let token = || cache.get_or_insert_with(0, || issued.fetch_add(1, SeqCst));
    let caller = || {
        let outdated = token();
        start.wait();
        cache.remove_if(&0, |it| *it == outdated);
        token()
    };
    let tokens =
        thread::scope(|scope| [(); 20].map(|()| scope.spawn(caller)).map(|it| it.join().unwrap()));
    assert_eq!((tokens, stored(&bench.cache("f"), 0u32)), ([2; 20], Some(2u32)));
}

fn the_store_gets_the_jittered_lifetime(bench: impl Bench) {
    let open = || -> Cache { bench.builder("f").ttl(secs(1_000_000)).jitter(0.5).build() };
    let (writer, reader) = (open(), open());
    writer.get_or_insert_many(0..10, doubled);
    (10..20).for_each(|key| _ = writer.get_or_insert_with(key, || 0));
    (20..30).for_each(|key| _ = writer.insert(key, 0));
    let lifetimes: Vec<Duration> = (0..30).map(|key| writer.expires_in(&key).unwrap()).collect();
    reader.get_or_insert_many(0..15, |_| []);
    for (key, lifetime) in (0..).zip(&lifetimes) {
        let copy = stored(&reader, key).and(reader.expires_in(&key)).unwrap();
        assert!(copy.abs_diff(*lifetime) < secs(60), "{copy:?} for {lifetime:?}");
    }
    for written_alike in lifetimes.chunks(10) {
        assert!(
            written_alike.iter().map(|it| it.as_secs() / 100).collect::<BTreeSet<_>>().len() > 5
        );
    }
}

fn a_copy_on_the_wall_clock_ends_with_the_stored_entry(bench: impl Bench) {
    let open = |ttl| -> Cache { bench.builder("f").ttl(ttl).clock(WallClock).build() };
    open(secs(100)).insert(1, 1);
    open(Duration::MAX).insert(2, 2);
    let reader = open(Duration::MAX);
    assert_eq!([1, 2].map(|key| stored(&reader, key)), [Some(1), Some(2)]);
    assert!((secs(50)..=secs(100)).contains(&reader.expires_in(&1).unwrap()));
    assert_eq!(reader.expires_in(&2), Some(Duration::MAX));
    open(Duration::from_millis(30)).insert(3, 3);
    eventually(|| stored(&reader, 3).is_none());
}

fn a_write_before_the_first_poll_counts(bench: impl Bench) {
    #[lru_cached(cache = cache, ignore(cache, row), refresh_if = row >= 100)]
    fn read(cache: &Cache, _key: u32, row: u32) -> impl Future<Output = u32> + use<> {
        std::future::ready(row)
    }
    let (cache, other): (Cache, Cache) = (bench.cache("f"), bench.cache("f"));
    for (key, writer) in [(0, &cache), (10, &other)] {
        let (ordinary, refresh) = (read(&cache, key, 1), read(&cache, key + 1, 100));
        writer.insert(key, 2);
        writer.insert(key + 1, 2);
        assert_eq!([block_on(ordinary), block_on(refresh)], [2, 100]);
        let fresh: Cache = bench.cache("f");
        assert_eq!([key, key + 1].map(|key| stored(&fresh, key)), [Some(2); 2], "key {key}");
        assert_ne!(cache.peek(&(key + 1)), Some(100));
    }
}

fn a_job_reads_and_writes_the_store_without_its_caller(bench: impl Bench) {
    type Job = Pin<Box<dyn Future<Output = ()> + Send>>;
    thread_local!(static JOBS: RefCell<Vec<Job>> = const { RefCell::new(Vec::new()) });
    fn queue(job: Job) {
        JOBS.with_borrow_mut(|jobs| jobs.push(job));
    }
    #[lru_cached(cache = cache, ignore(cache), spawn = queue)]
    async fn double(cache: &Cache, key: u32) -> u32 {
        key * 2
    }
    let (cache, other): (Cache, Cache) = (bench.cache("f"), bench.cache("f"));
    other.insert(2, 5);
    for key in [1, 2] {
        assert_eq!(block_on(smol::future::poll_once(double(&cache, key))), None);
    }
    assert_eq!((cache.stats().store_hits, cache.len()), (0, 0), "the callers have asked nothing");
    JOBS.take().into_iter().for_each(block_on);
    assert_eq!([cache.peek(&1), cache.peek(&2), stored(&other, 1)], [Some(2), Some(5), Some(2)]);
    assert_eq!((cache.stats().store_hits, cache.stats().misses), (1, 1));
}

/// The release listed the method in it as `user::Repo::user_cache`.
mod user_cache {
    use std::any::Any;
    use std::cell::Cell;

    use super::Bench;

    thread_local!(pub static STORE: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) });

    pub struct Repo;

    impl Repo {
        #[lru_core::lru_cached(ignore(self), store = *STORE.take().unwrap().downcast::<B::Store>().unwrap())]
        pub fn user<B: Bench>(&self, id: u32) -> u32 {
            id
        }
    }
}

fn entries_stay_under_the_name_that_was_released<B: Bench>(bench: B) {
    let name = format!("stores::upstream::user::Repo::user_cache<{}>", std::any::type_name::<B>());
    bench.cache(&name).insert(1u32, 7u32);
    user_cache::STORE.set(Some(Box::new(bench.open(&Errors::default()))));
    assert_eq!(user_cache::Repo.user::<B>(1), 7);
}
