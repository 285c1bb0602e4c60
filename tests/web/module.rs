//! A WebAssembly module for `test.cjs` to call. A body returns its `run`, so that the caller sees which
//! call computed the value.

// Without the feature, each lifetime here gets the warning that the time stands still.
#![cfg_attr(not(feature = "web"), allow(deprecated))]

use std::cell::RefCell;
use std::future::{pending, poll_fn};
use std::panic;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use lru_core::{LruCache, ManualClock, SharedCache, Update, WallClock, lru_cached, registry};
use wasm_bindgen::prelude::wasm_bindgen;

const SECOND: Duration = Duration::from_secs(1);

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = console)]
    fn error(message: &str);

    #[wasm_bindgen(js_name = passTime)]
    fn pass_time();
}

#[wasm_bindgen(start)]
fn print_panics() {
    panic::set_hook(Box::new(|panic| error(&panic.to_string())));
}

#[wasm_bindgen]
pub fn with_ttl(run: u32) -> u32 {
    #[lru_cached(key(), ttl = "1s")]
    fn cached(run: u32) -> u32 {
        run
    }
    cached(run)
}

#[wasm_bindgen]
pub fn with_wall_clock(run: u32) -> u32 {
    #[lru_cached(key(), ttl = "1s", clock = WallClock)]
    fn cached(run: u32) -> u32 {
        run
    }
    cached(run)
}

#[wasm_bindgen]
pub fn with_error_ttl(run: u32) -> u32 {
    #[lru_cached(key(), error_ttl = "1s")]
    fn cached(run: u32) -> Result<(), u32> {
        Err(run)
    }
    cached(run).unwrap_err()
}

#[wasm_bindgen]
pub fn with_shards_and_jitter(run: u32) -> u32 {
    thread_local! {
        static CACHE: SharedCache<(), u32> =
            SharedCache::builder().shards(0).ttl(SECOND).jitter(0.1).build();
    }
    CACHE.with(|cache| cache.get_or_insert_with((), || run))
}

#[wasm_bindgen]
pub fn with_one_owner(run: u32) -> u32 {
    thread_local! {
        static CACHE: RefCell<LruCache<(), u32>> =
            RefCell::new(LruCache::builder().clear_after(SECOND).build());
    }
    CACHE.with_borrow_mut(|cache| *cache.get_or_insert_with((), || run))
}

fn poll<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    pin!(future).poll(&mut Context::from_waker(Waker::noop()))
}

#[wasm_bindgen]
pub fn tasks_share_a_computation() {
    let (cache, mut polls) = (SharedCache::new(8), 0);
    let slow = poll_fn(|_| {
        polls += 1;
        if polls > 1 { Poll::Ready(1) } else { Poll::Pending }
    });
    let mut leader = pin!(cache.get_or_insert_with_async((), || slow));
    let mut waiter = pin!(cache.get_or_insert_with_async((), async || 2));
    assert_eq!([poll(&mut leader), poll(&mut waiter)], [Poll::Pending; 2]);
    assert_eq!([poll(&mut leader), poll(&mut waiter)], [Poll::Ready(1); 2]);
}

#[wasm_bindgen]
pub fn a_blocking_call_does_not_wait_for_a_task() {
    let cache = SharedCache::new(8);
    let mut task = pin!(cache.get_or_insert_with_async((), pending));
    assert!(poll(&mut task).is_pending());
    assert_eq!(cache.get_or_insert_with((), || 2), 2);
}

#[wasm_bindgen]
pub fn a_blocking_call_does_not_wait_for_a_queued_job() {
    thread_local! {
        static CLOCK: ManualClock = ManualClock::new();
        static JOBS: RefCell<Vec<Box<dyn FnOnce() + Send>>> = RefCell::default();
    }
    #[lru_cached(
        key(),
        ttl = "1s",
        stale = "1s",
        clock = CLOCK.with(ManualClock::clone),
        spawn = |job| JOBS.with_borrow_mut(|jobs| jobs.push(job)),
    )]
    fn cached(run: u32) -> u32 {
        run
    }
    let a_second_later = |run| {
        CLOCK.with(|clock| clock.advance(SECOND));
        cached(run)
    };
    // The second call queues a refresh, and at the third the old value has gone.
    assert_eq!([1, 2, 3].map(a_second_later), [1, 1, 3]);
    JOBS.take().into_iter().for_each(|job| job());
    assert_eq!(cached(4), 2);
}

#[wasm_bindgen]
pub fn the_rest_needs_no_thread_or_clock() {
    #[lru_cached(profile)]
    fn shared(n: u64) -> u64 {
        if n < 2 { n } else { shared(n - 1) + shared(n - 2) }
    }
    #[lru_cached(per_call)]
    fn per_call(n: u64) -> u64 {
        if n < 2 { n } else { per_call(n - 1) + per_call(n - 2) }
    }
    assert_eq!([shared(50), per_call(50)], [12_586_269_025; 2]);
    assert!(registry::report().to_string().contains("shared"));

    let counts = SharedCache::builder().shards(4).build();
    let count = || counts.update((), |old| Update::Put(old.map_or(1, |it| it + 1)));
    assert_eq!([count(), count()], [Some(1), Some(2)]);
}

/// Calls `pass_time` while a task waits for one that never ends. Returns whether the waiter, when it is next
/// polled, computes for itself.
#[wasm_bindgen]
pub fn max_wait_runs_out() -> bool {
    let cache = SharedCache::builder().max_wait(SECOND).build();
    let mut leader = pin!(cache.get_or_insert_with_async((), pending));
    let mut waiter = pin!(cache.get_or_insert_with_async((), async || ()));
    assert_eq!([poll(&mut leader), poll(&mut waiter)], [Poll::Pending; 2]);
    pass_time();
    poll(&mut waiter).is_ready()
}
