use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use lru_core::{Cause, ManualClock, TickClock, lru_cached, ticks};

use crate::support::{once, ran, runs, secs};

#[test]
fn the_limit_is_evaluated_once_at_first_use() {
    #[lru_cached(limit = ran(2))]
    fn f(n: u8) -> u8 {
        n
    }
    #[lru_cached]
    fn bare() {}
    #[lru_cached(limit = 0)]
    fn nothing() {
        ran(());
    }
    bare();
    assert_eq!(runs(), 0);
    assert_eq!(([1, 2, 1, 3].map(f), runs()), ([1, 2, 1, 3], 1));
    assert_eq!((f_cache().to_string(), bare_cache().limit()), ("1:1 < 3:3".into(), 256));
    assert_eq!(([nothing(), nothing()].len(), runs()), (2, 2));
}

#[test]
fn every_form_of_span() {
    const LONG: Duration = Duration::MAX;
    #[lru_cached(ttl = "1.5 hours", idle = 30, clear_after = LONG)]
    fn f() {}
    f();
    let cache = f_cache();
    assert_eq!(
        [cache.ttl(), cache.idle(), cache.clear_after()],
        [secs(5400), secs(30), LONG].map(Some)
    );
}

#[test]
fn a_lifetime_starts_when_the_value_is_stored() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    #[lru_cached(ttl = "10s", clock = CLOCK.clone(), ttl_by = |n, _| (*n > 0).then(|| secs(*n)))]
    fn slow(n: u64) -> u64 {
        CLOCK.advance(secs(100));
        ran(n)
    }
    for (n, lifetime) in [(0, 10), (3, 3)] {
        once(|| slow(n), n);
        CLOCK.advance(secs(lifetime) - Duration::from_nanos(1));
        assert_eq!((slow(n), runs()), (n, 0));
        CLOCK.advance(Duration::from_nanos(1));
        assert_eq!((slow(n), runs()), (n, 1));
    }
}

#[test]
fn idle_slides_on_game_ticks() {
    static TICK: AtomicU64 = AtomicU64::new(u64::MAX / 2);
    #[lru_cached(idle = ticks(3), clock = TickClock::new(|| TICK.load(SeqCst)))]
    fn f() {
        ran(());
    }
    let after = |ticks| {
        TICK.fetch_add(ticks, SeqCst);
        f();
        runs()
    };
    assert_eq!([0, 2, 2, 2, 3].map(after), [1, 0, 0, 0, 1]);
}

#[test]
fn weights_and_callbacks() {
    static LEFT: Mutex<Vec<(usize, Cause)>> = Mutex::new(Vec::new());
    #[lru_cached(
        max_weight = 10,
        weigher = |_, text| text.len() as u64,
        on_evict = |n, _, cause| LEFT.lock().unwrap().push((*n, cause)),
        hasher = std::hash::RandomState,
    )]
    fn text(n: usize) -> String {
        "x".repeat(n)
    }
    assert_eq!([4, 5, 11, 3].map(|n| text(n).len()), [4, 5, 11, 3]);
    assert_eq!((text_cache().weight(), text_cache().limit()), (8, usize::MAX));
    assert_eq!(*LEFT.lock().unwrap(), [(4, Cause::Capacity)]);
}

#[test]
fn conditions() {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    #[lru_cached(key(id: u8 = id.unwrap()), bypass_if = id.is_none(), refresh_if = fresh, cache_if = Option::is_some)]
    fn next(id: Option<u8>, fresh: bool) -> Option<u64> {
        ran((id != Some(0)).then(|| NEXT.fetch_add(1, SeqCst)))
    }
    once(|| next(Some(1), false), Some(1));
    assert_eq!([next(None, false), next(Some(1), true), next(Some(1), false)], [2, 3, 3].map(Some));
    assert_eq!((next(Some(0), false), next(Some(0), false), runs()), (None, None, 4));
    assert_eq!((next_cache().stats().hits, next_cache().stats().misses), (2, 4));
}
