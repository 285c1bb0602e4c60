//! What the model test in `lru-core` leaves out: text forms, extremes and the system clock.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use lru_core::{Cause, EntryOptions, LruCache, ManualClock, SharedCache, TickClock, ticks};

use crate::support::{eventually, secs};

const AGES: [(&str, u8); 3] = [("adam", 29), ("john", 26), ("angela", 24)];
const JSON: &str =
    r#"[{"key":"adam","value":29},{"key":"john","value":26},{"key":"angela","value":24}]"#;

/// Runs the statements once with `$type` as each cache type.
macro_rules! on_both {
    ($type:ident => $($body:tt)*) => {
        { use LruCache as $type; $($body)* }
        #[allow(unused_mut)]
        { use SharedCache as $type; $($body)* }
    };
}

#[test]
fn text_forms() {
    on_both! { Cache =>
        let mut cache = Cache::default();
        cache.assign(AGES);
        assert_eq!((cache.limit(), cache.to_string()), (256, "adam:29 < john:26 < angela:24".into()));
        assert_eq!(format!("{cache:?}"), r#"{"adam": 29, "john": 26, "angela": 24}"#);
        assert_eq!(serde_json::to_string(&cache).unwrap(), JSON);
        assert_eq!((cache.get("adam").is_some(), cache.get("eve")), (true, None));
        assert_eq!(cache.stats().to_string(), "1 hits, 1 misses (50.0% hit), 0 evictions, 0 expirations");
    }
}

#[test]
fn collections_and_json() {
    let mut cache: LruCache<&str, u8> = serde_json::from_str(JSON).unwrap();
    assert_eq!((cache.limit(), cache.to_string()), (3, LruCache::from(AGES).to_string()));
    *cache.get_mut("adam").unwrap() += 1;
    cache.extend([("eve", 1)]);
    assert_eq!(
        cache.into_iter().rev().collect::<Vec<_>>(),
        [("eve", 1), ("adam", 30), ("angela", 24)]
    );
    for bad in ["", "{}", "[1]", r#"[{"key":"a"}]"#, r#"[{"key":"a","value":256}]"#, &JSON[..30]] {
        assert!(serde_json::from_str::<LruCache<String, u8>>(bad).is_err(), "{bad}");
    }
}

#[test]
fn a_claimed_length_allocates_nothing() {
    struct Liar;
    impl Iterator for Liar {
        type Item = u8;
        fn next(&mut self) -> Option<u8> {
            None
        }
        fn size_hint(&self) -> (usize, Option<usize>) {
            (usize::MAX, Some(usize::MAX))
        }
    }
    let input = serde::de::value::SeqDeserializer::<_, serde::de::value::Error>::new(Liar);
    assert_eq!(<LruCache<u8, u8> as serde::Deserialize>::deserialize(input).unwrap().len(), 0);
}

#[test]
fn extremes() {
    on_both! { Cache =>
        for (span, stored) in [(Duration::ZERO, 0), (Duration::MAX, 1), (secs(u64::MAX / 2), 1)] {
            let builder = || Cache::builder().limit(usize::MAX);
            for builder in [builder().ttl(span), builder().idle(span), builder().clear_after(span)] {
                let mut cache = builder.build();
                assert_eq!(cache.get_or_insert_with(1, || 2).to_owned(), 2);
                assert_eq!((cache.len(), cache.remaining()), (stored, usize::MAX - stored));
            }
        }
        let mut cache = Cache::builder().max_weight(u64::MAX).weigher(|_: &u8, weight: &u64| *weight).build();
        cache.assign([(1, u64::MAX - 1), (2, 1)]);
        assert_eq!(cache.weight(), u64::MAX);
        assert_eq!((cache.push(3, u64::MAX), cache.len()), (Some((1, u64::MAX - 1)), 1));

        let clock = ManualClock::new();
        let mut cache = Cache::builder().ttl(secs(1)).clock(clock.clone()).build();
        cache.insert(1, 1);
        cache.insert_with(2, 2, EntryOptions::new().never_expires());
        (0..2).for_each(|_| clock.advance(Duration::MAX));
        assert_eq!((cache.contains_key(&1), cache.expires_in(&2)), (false, Some(Duration::MAX)));
    }
}

#[test]
fn a_clock_that_steps_back_revives_nothing() {
    on_both! { Cache =>
        let tick = Arc::new(AtomicU64::new(100));
        let reader = Arc::clone(&tick);
        let mut cache = Cache::builder().ttl(ticks(10)).clock(TickClock::new(move || reader.load(SeqCst))).build();
        cache.insert(1, 1);
        tick.store(110, SeqCst);
        assert!(!cache.contains_key(&1));
        tick.store(0, SeqCst);
        cache.insert(2, 2);
        assert_eq!((cache.contains_key(&1), cache.expires_in(&2)), (false, Some(ticks(10))));
    }
}

#[test]
fn no_single_call_pays_for_a_mass_expiry() {
    on_both! { Cache =>
        let (clock, left) = (ManualClock::new(), Arc::new(AtomicUsize::new(0)));
        let counter = Arc::clone(&left);
        let builder = Cache::builder().limit(10_000).ttl(secs(1)).clock(clock.clone());
        let mut cache = builder.on_evict(move |_, _, _| _ = counter.fetch_add(1, SeqCst)).build();
        cache.assign((0..10_000).map(|n| (n, n)));
        clock.advance(secs(1));
        cache.insert(0, 0);
        assert_eq!((cache.peek(&9_999), cache.weight(), cache.iter().count()), (None, 1, 1));
        let released = left.load(SeqCst);
        assert!((1..1_000).contains(&released), "{released}");
        assert_eq!(released + cache.purge_expired(), 10_000);
    }
}

#[test]
fn a_lease_never_serves_an_expired_entry() {
    let cache = SharedCache::builder().ttl(Duration::from_millis(120)).build();
    let started = Instant::now();
    cache.insert(1, 1);
    let expired = Instant::now() + Duration::from_millis(120);
    let mut asked = Instant::now();
    while cache.get(&1).is_some() {
        assert!(asked < expired);
        asked = Instant::now();
    }
    assert!(started.elapsed() > Duration::from_millis(60), "the entry left before its time");
}

#[test]
fn the_timer_releases_what_nobody_asks_for() {
    let soon = Duration::from_millis(20);
    let builder = SharedCache::<u32, Arc<()>>::builder;
    for (builder, options, cause) in [
        (builder().ttl(soon), EntryOptions::new(), Cause::Expired),
        (builder().idle(soon), EntryOptions::new(), Cause::Expired),
        (builder().ttl(secs(1000)), EntryOptions::new().ttl(soon), Cause::Expired),
        (builder().clear_after(soon), EntryOptions::new(), Cause::Cleared),
    ] {
        let ((tell, told), value) = (mpsc::channel(), Arc::new(()));
        let cache =
            builder.limit(1000).on_evict(move |_, _, cause| tell.send(cause).unwrap()).build();
        (0..500).for_each(|n| _ = cache.insert_with(n, Arc::clone(&value), options.clone()));
        eventually(|| Arc::strong_count(&value) == 1);
        assert_eq!(told.try_iter().collect::<Vec<_>>(), [cause; 500]);
    }
}

#[test]
fn the_timer_outlives_a_panic_and_keeps_no_cache_alive() {
    let value = Arc::new(());
    let cache = SharedCache::builder()
        .ttl(Duration::from_millis(1))
        .on_evict(|_, _, _| panic!("on purpose"))
        .build();
    for _ in 0..2 {
        cache.insert(1, Arc::clone(&value));
        eventually(|| Arc::strong_count(&value) == 1);
    }
    let cache = SharedCache::builder().clear_after(secs(1000)).build();
    cache.insert(1, Arc::clone(&value));
    drop(cache);
    assert_eq!(Arc::strong_count(&value), 1);
}
