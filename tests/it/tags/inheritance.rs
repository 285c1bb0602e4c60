//! Every way in which a computation can read a cached value gives it that value's tags.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::Poll;

use lru_core::{EntryOptions, ManualClock, Update, lru_cached, tags};
use smol::future::yield_now;

use super::{Cache, inherits, ready, tagged};
use crate::support::{eventually, poll, ran, runs, secs};

#[test]
fn a_miss_a_hit_and_a_leased_hit() {
    for (hits, shards) in [(0, 1), (1, 1), (200, 1), (200, 4)] {
        let cache = Cache::builder().shards(shards).build();
        (0..hits).for_each(|_| _ = tagged(&cache, 1, "hit", 1));
        inherits("hit", || tagged(&cache, 1, "hit", 1));
        assert_eq!(cache.get(&1), None);
    }
}

#[test]
fn every_method_that_returns_a_value() {
    let reads: [fn(&Cache) -> Option<u32>; 16] = [
        |it| it.get(&1),
        |it| it.peek(&1),
        |it| it.contains_key(&1).then_some(5),
        |it| it.values().next(),
        |it| it.iter().next().map(|it| it.1),
        |it| it.oldest().map(|it| it.1),
        |it| it.find(|_, _| true).map(|it| it.1),
        |it| it.get_or_insert_many([1], |_| [])[0],
        |it| it.update(1, |_| Update::Keep),
        |it| it.update(1, |old| Update::Put(*old.unwrap())),
        |it| it.remove(&1),
        |it| it.remove_if(&1, |_| true),
        |it| it.insert(1, 6),
        |it| it.push(2, 6).map(|it| it.1),
        |it| it.pop_oldest().map(|it| it.1),
        |it| it.drain().next().map(|it| it.1),
    ];
    for (number, read) in reads.into_iter().enumerate() {
        let (cache, tag) = (Cache::new(1), format!("method {number}"));
        cache.insert_with(1, 5, EntryOptions::new().tag(&tag));
        inherits(&tag, || assert_eq!(read(&cache), Some(5)));
    }
}

#[test]
fn a_value_that_is_not_stored_a_failure_a_panic_and_a_cancellation() {
    inherits("unstored", || tagged(&Cache::new(0), 1, "unstored", 1));
    let cache = Cache::new(9);
    inherits("failed", || cache.try_get_or_insert_with(1, || (tags::add("failed"), Err(())).1));
    inherits("panicked", || {
        let body = || {
            tags::add("panicked");
            std::panic::resume_unwind(Box::new(()))
        };
        catch_unwind(AssertUnwindSafe(|| cache.get_or_insert_with(1, body)))
    });
    inherits("cancelled", || {
        let body = async || (tags::add("cancelled"), pending().await).1;
        poll(&mut Box::pin(cache.get_or_insert_with_async(1, body)))
    });
}

#[test]
fn the_answer_or_the_error_of_another_caller() {
    let cache = Cache::builder().limit(0).error_ttl(secs(60)).build();
    for (tag, result) in [("answer", Ok(1)), ("shared error", Err(()))] {
        let body = async || (tags::add(tag), yield_now().await, result).2;
        let mut leader = Box::pin(cache.try_get_or_insert_with_shared_async(1, body));
        assert!(poll(&mut leader).is_pending());
        let (outer, never) = (Cache::new(1), async || -> Result<u32, ()> { unreachable!() });
        let wait = async || cache.try_get_or_insert_with_shared_async(1, never).await.unwrap_or(0);
        let mut waiter = Box::pin(outer.get_or_insert_with_async(0, wait));
        assert!(poll(&mut waiter).is_pending() && poll(&mut leader).is_ready());
        assert!(poll(&mut waiter).is_ready() && outer.len() == 1);
        tags::invalidate(tag);
        assert_eq!(outer.len(), 0);
    }
}

#[test]
fn a_remembered_error_which_is_then_forgotten() {
    #[lru_cached(error_ttl = "1h", tags = ["remembered"])]
    fn fails() -> Result<u8, u8> {
        Err(ran(1))
    }
    assert_eq!((fails(), runs()), (Err(1), 1));
    inherits("remembered", || assert_eq!((fails(), runs()), (Err(1), 0)));
    assert_eq!((fails(), fails(), runs()), (Err(1), Err(1), 1));
}

#[test]
fn a_stale_value_which_is_then_gone() {
    let clock = ManualClock::new();
    let cache = Cache::builder().ttl(secs(1)).stale(secs(99)).clock(clock.clone()).build();
    tagged(&cache, 1, "stale after a failure", 5);
    tagged(&cache, 2, "stale during a refresh", 6);
    clock.advance(secs(2));
    let fail = |key| cache.try_get_or_insert_with(key, || Err(()));
    inherits("stale after a failure", || assert_eq!(fail(1), Ok(5)));
    let mut refresh = Box::pin(cache.get_or_insert_with_async(2, pending));
    assert!(poll(&mut refresh).is_pending());
    inherits("stale during a refresh", || assert_eq!(fail(2), Ok(6)));
    drop(refresh);
    assert_eq!([fail(1), fail(2)], [Err(()); 2]);
}

#[test]
fn a_batch_gives_its_tags_to_the_keys_that_it_loads() {
    let cache = Cache::new(9);
    tagged(&cache, 1, "batch hit", 1);
    let load = |keys: Vec<u32>| keys.into_iter().map(|it| (tags::add("batch load"), (it, it)).1);
    inherits("batch hit", || cache.get_or_insert_many([1, 2, 3], load));
    assert_eq!(cache.keys().collect::<Vec<_>>(), [2, 3]);
    cache.insert(1, 1);
    inherits("batch load", || cache.get_or_insert_many([1, 4], load));
    assert_eq!(cache.keys().collect::<Vec<_>>(), [1]);
    inherits("batch omits", || cache.get_or_insert_many([5], |_| (tags::add("batch omits"), []).1));
}

#[test]
fn an_update_keeps_the_tags_of_the_old_value_and_loses_to_an_invalidation() {
    let cache = Cache::new(9);
    for tag in ["update old", "update new"] {
        tagged(&cache, 1, "update old", 1);
        assert_eq!(cache.update(1, |_| (tags::add("update new"), Update::Put(2)).1), Some(2));
        tags::invalidate(tag);
        assert_eq!(cache.get(&1), None);
    }
    for decision in [Update::Put(2), Update::Keep] {
        tagged(&cache, 1, "update old", 1);
        assert_eq!(cache.update(1, |_| (tags::invalidate("update old"), decision).1), None);
        assert_eq!(cache.get(&1), None);
    }
}

#[test]
fn every_kind_of_function() {
    #[lru_cached(local, tags = [tag])]
    fn local(tag: &str) -> u8 {
        ran(1)
    }
    #[lru_cached(shards = 4, tags = [7, tag, 'x'])]
    fn owned(tag: String) -> u8 {
        ran((drop(tag), 1).1)
    }
    #[lru_cached(tags = [format!("{one}{other}")])]
    async fn task((one, other): (String, String)) -> u8 {
        ran((one, other, 1).2)
    }
    #[lru_cached(tags = [tag])]
    #[allow(clippy::manual_async_fn)]
    fn lazy(tag: String) -> impl Future<Output = u8> {
        async { ran(1) }
    }
    #[lru_cached(tags = [tag])]
    fn eager(tag: &str) -> Pin<Box<dyn Future<Output = u8> + Send>> {
        let value = ran(1);
        Box::pin(async move { value })
    }
    #[lru_cached]
    fn early_code(tag: &str) -> Pin<Box<dyn Future<Output = u8> + Send>> {
        tags::add(tag);
        Box::pin(async { ran(1) })
    }
    #[lru_cached(spawn = ready)]
    fn early_code_in_a_job(tag: &str) -> Pin<Box<dyn Future<Output = u8> + Send>> {
        tags::add(tag);
        Box::pin(async { ran(1) })
    }
    struct Table(String);
    impl Table {
        #[lru_cached(key(name: String = self.0.clone()), tags = [self.0])]
        fn method(&self) -> u8 {
            ran(1)
        }
    }
    let calls: [fn(&str) -> u8; 8] = [
        local,
        |tag| owned(tag.into()),
        |tag| ready(task((tag.into(), String::new()))),
        |tag| ready(lazy(tag.into())),
        |tag| ready(eager(tag)),
        |tag| ready(early_code(tag)),
        |tag| ready(early_code_in_a_job(tag)),
        |tag| Table(tag.into()).method(),
    ];
    for (number, call) in calls.into_iter().enumerate() {
        let tag = format!("kind {number}");
        inherits(&tag, || assert_eq!((call(&tag), runs()), (1, 1)));
        assert_eq!((call(&tag), runs()), (1, 1), "{tag}");
        inherits(&tag, || assert_eq!((call(&tag), runs()), (1, 0)));
    }
    // A future that has its value already is awaited within another computation.
    ready(eager("handed on"));
    let future = eager("handed on");
    inherits("handed on", || ready(future));
}

#[test]
fn a_call_that_goes_around_the_cache() {
    #[lru_cached(tags = ["around"], bypass_if = skip, uncached = direct, prime = reload)]
    fn row(skip: bool) -> u8 {
        1
    }
    inherits("around", || row(true));
    inherits("around", || direct(false));
    inherits("around", || reload(false));
    assert!(row_cache().is_empty());
}

#[test]
fn tags_are_evaluated_only_before_the_body() {
    #[lru_cached(tags = [ran("evaluated")])]
    fn row() -> usize {
        runs()
    }
    assert_eq!((row(), row(), runs()), (1, 1, 0));
}

#[test]
fn a_spawned_job() {
    #[lru_cached(spawn = |job| smol::spawn(job).detach(), tags = [tag])]
    async fn task(tag: &str, fails: bool) -> Result<u8, ()> {
        if fails { Err(()) } else { Ok(1) }
    }
    inherits("job", || smol::block_on(task("job", false)));
    inherits("job", || smol::block_on(task("job", true)));
    assert!(task_cache().is_empty());

    static CLOCK: std::sync::LazyLock<ManualClock> = std::sync::LazyLock::new(ManualClock::new);
    #[lru_cached(key(), ttl = 1, stale = 99, clock = CLOCK.clone(), spawn = std::thread::spawn, tags = [tag])]
    fn thread(tag: &str) -> String {
        tag.into()
    }
    inherits("first run", || thread("first run"));
    thread("old run");
    CLOCK.advance(secs(2));
    inherits("old run", || assert_eq!(thread("new run"), "old run"));
    eventually(|| !thread_cache().is_empty());
    tags::invalidate("new run");
    assert!(thread_cache().is_empty());
}

#[test]
fn per_call_passes_tags_on_and_drops_what_is_invalid() {
    macro_rules! check {
        ($($option:tt)*) => {{
            #[lru_cached(per_call, $($option)*)]
            fn walk(level: u8) -> u8 {
                if level == 0 {
                    return ran((tags::add("per call"), 0).1);
                }
                assert_eq!((walk(0), runs()), (0, 1));
                inherits("per call", || assert_eq!((walk(0), runs()), (0, 0)));
                assert_eq!((walk(0), walk(0), runs()), (0, 0, 1));
                1
            }
            assert_eq!(walk(1), 1);
            inherits("per call", || (walk(0), runs()));
        }};
    }
    check!();
    check!(limit = 10);

    #[lru_cached(per_call, tags = [format!("per call {n}")])]
    fn count(n: u8) -> u8 {
        if n == 0 { 0 } else { count(n - 1) + 1 }
    }
    inherits("per call 0", || count(5));

    // A sibling that has no tag stays, whether it comes before the one that has or after it.
    #[lru_cached(per_call)]
    fn siblings(n: u8) -> u8 {
        match n {
            0 => {
                let call_all = || ([1, 2, 3].map(siblings), runs()).1;
                assert_eq!(call_all(), 4);
                tags::invalidate("sibling");
                call_all() as u8
            }
            2 => ran(siblings(4)),
            4 => ran((tags::add("sibling"), 0).1),
            _ => ran(0),
        }
    }
    assert_eq!(siblings(0), 2);
    inherits("per call 5", || count(5));
}

#[test]
fn tasks_that_share_a_thread_keep_their_tags_apart() {
    let cache = Cache::new(9);
    let task = |key| {
        Box::pin(cache.get_or_insert_with_async(key, async move || {
            tags::add(format!("task {key} early"));
            yield_now().await;
            tags::add(format!("task {key} late"));
            key
        }))
    };
    let mut tasks = [task(0), task(1), task(2)];
    assert!(tasks.iter_mut().all(|it| poll(it).is_pending()));
    tags::add("between the tasks");
    cache.get_or_insert_with(3, || 3);
    assert_eq!(tasks.each_mut().map(poll), [0, 1, 2].map(Poll::Ready));
    ["task 0 early", "task 2 late", "between the tasks"].iter().for_each(tags::invalidate);
    assert_eq!(cache.keys().collect::<Vec<_>>(), [3, 1]);
}
