//! `transient`: an error of the other kind goes to its own caller only, and removes the old value.

use std::cell::RefCell;
use std::error::Error;
use std::sync::LazyLock;
use std::task::Poll::{Pending, Ready};

use lru_core::{ManualClock, SharedCache, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{poll, ran, runs, secs};

type Reply = Result<u8, u16>;

fn is_outage(status: &u16) -> bool {
    *status >= 500
}

/// For a function with `ttl = 1` and `stale`, whose body returns the argument.
#[track_caller]
fn check(clock: &ManualClock, call: impl Fn(Reply) -> Reply) {
    assert_eq!(call(Ok(1)), Ok(1));
    clock.advance(secs(1));
    let replies = [Err(503), Err(403), Err(503), Ok(2)];
    assert_eq!(replies.map(call), [Ok(1), Err(403), Err(503), Ok(2)]);
}

#[test]
fn stale_hides_only_a_transient_error() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    macro_rules! each {
        ($($option:tt)*) => {{
            #[lru_cached(key(), transient = is_outage, $($option)*)]
            fn blocking(reply: Reply) -> Result<u8, u16> {
                reply
            }
            #[lru_cached(key(), transient = |it| *it >= 500, fallible, $($option)*)]
            async fn later(reply: Reply) -> Reply {
                reply
            }
            #[lru_cached(key(), transient = is_outage, $($option)*)]
            fn eager(reply: Reply) -> impl Future<Output = Result<u8, u16>> {
                std::future::ready(reply)
            }
            check(&CLOCK, blocking);
            CLOCK.advance(secs(99));
            check(&CLOCK, |it| block_on(later(it)));
            CLOCK.advance(secs(99));
            check(&CLOCK, |it| block_on(eager(it)));
        }};
    }
    static GIVEN: LazyLock<SharedCache<(), u8>> =
        LazyLock::new(|| SharedCache::builder().ttl(secs(1)).stale(secs(9)).clock(&*CLOCK).build());
    each!(ttl = 1, stale = 9, clock = &*CLOCK);
    each!(ttl = 1, stale = 9, clock = &*CLOCK, local);
    each!(ttl = 1, stale = 9, clock = &*CLOCK, shards = 2);
    each!(cache = GIVEN);
}

#[test]
fn error_ttl_shares_only_a_transient_error() {
    #[lru_cached(key(), error_ttl = "1h", transient = is_outage)]
    async fn load(reply: Reply) -> Result<u8, u16> {
        yield_now().await;
        ran(reply)
    }
    let [mut leader, mut waiter] = [Err(403), Err(503)].map(|it| Box::pin(load(it)));
    assert_eq!([poll(&mut leader), poll(&mut waiter)], [Pending; 2]);
    assert_eq!(poll(&mut leader), Ready(Err(403)));
    assert_eq!((block_on(waiter), runs()), (Err(503), 2), "the waiter runs its own body");
    assert_eq!((block_on(load(Ok(1))), runs()), (Err(503), 0));
}

#[test]
fn a_refresh_in_the_background_removes_the_old_value() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    thread_local!(static JOB: RefCell<Option<Box<dyn FnOnce() + Send>>> = const { RefCell::new(None) });
    #[lru_cached(key(), ttl = 1, stale = 9, clock = &*CLOCK, spawn = |job| JOB.set(Some(job)), transient = is_outage)]
    fn load(reply: Reply) -> Result<u8, u16> {
        reply
    }
    assert_eq!(load(Ok(1)), Ok(1));
    CLOCK.advance(secs(1));
    for status in [503, 403] {
        assert_eq!(load(Err(status)), Ok(1));
        JOB.take().unwrap()();
    }
    assert_eq!((load(Err(503)), load_cache().stats().refresh_errors), (Err(503), 2));
}

#[test]
fn a_forced_refresh_removes_a_fresh_value() {
    #[lru_cached(key(), prime = reload, transient = is_outage)]
    fn load(reply: Reply) -> Result<u8, u16> {
        reply
    }
    assert_eq!([load(Ok(1)), reload(Err(503)), load(Ok(2))], [Ok(1), Err(503), Ok(1)]);
    assert_eq!([reload(Err(403)), load(Ok(2))], [Err(403), Ok(2)]);
}

#[test]
fn it_sees_the_arguments_as_passed_and_needs_no_bounds_on_the_error() {
    #[lru_cached(key(), prime = reload, transient = |error| !text.is_empty() && error.source().is_none())]
    async fn parse(mut text: String) -> Result<u8, Box<dyn Error>> {
        Ok(std::mem::take(&mut text).parse()?)
    }
    fn run(future: impl Future<Output = Result<u8, Box<dyn Error>>> + Send) -> Option<u8> {
        block_on(future).ok()
    }
    assert_eq!(run(parse("1".into())), Some(1));
    assert_eq!((run(reload("x".into())), parse_cache().len()), (None, 1));
    assert_eq!((run(reload(String::new())), parse_cache().len()), (None, 0));
}
