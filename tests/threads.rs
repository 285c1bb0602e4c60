//! The background thread, in a process that has no other.

use std::env;
use std::process::Command;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use lru_core::{LruCache, ManualClock, SharedCache};

const SOON: Duration = Duration::from_millis(5);

fn threads() -> Option<usize> {
    std::fs::read_dir("/proc/self/task").ok().map(Iterator::count)
}

fn there_is_one_and_only_when_it_is_needed() {
    let builder = SharedCache::builder;
    smol::future::block_on(builder().build().get_or_insert_with_async(1, async || 1));
    builder().ttl(SOON).clock(ManualClock::new()).build().insert(1, 1);
    LruCache::builder().clear_after(SOON).build().insert(1, 1);
    assert!(threads().is_none_or(|count| count == 1));

    // They are leaked with an alarm set, which must not hold up the exit.
    for _ in 0..3 {
        Box::leak(Box::new(builder().clear_after(Duration::from_secs(100_000)).build()))
            .insert(1, 1);
    }
    assert!(threads().is_none_or(|count| count == 2));
}

fn without_it_the_next_use_does_the_work() {
    assert!(thread::Builder::new().spawn(|| ()).is_err());
    for builder in [SharedCache::builder().ttl(SOON), SharedCache::builder().clear_after(SOON)] {
        let (cache, value) = (builder.build(), Arc::new(()));
        cache.insert(1, Arc::clone(&value));
        thread::sleep(SOON);
        assert_eq!(Arc::strong_count(&value), 2);
        assert_eq!((cache.get(&2), Arc::strong_count(&value)), (None, 1));
    }
}

fn main() {
    // It has no tests that a runner could list and pick.
    if env::args().any(|it| it == "--list") {
        return;
    }
    if env::var_os("LRU_NO_THREADS").is_some() {
        return without_it_the_next_use_does_the_work();
    }
    there_is_one_and_only_when_it_is_needed();
    let mut child = Command::new(env::current_exe().unwrap());
    child.env("LRU_NO_THREADS", "1").env("RUST_MIN_STACK", (usize::MAX / 4).to_string());
    assert!(child.status().unwrap().success());
}
