//! The feature `tracing`. It has a process of its own, because it sets the global subscriber.
#![cfg(feature = "tracing")]

use std::cell::Cell;
use std::fmt::{Debug, Write};
use std::future::pending;
use std::sync::{LazyLock, Mutex, Once};
use std::time::Duration;
use std::{panic, thread};

use lru_core::{ManualClock, SharedCache, lru_cached};
use smol::block_on;
use smol::future::yield_now;
use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing::{Event, Subscriber, info, info_span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};

#[path = "it/support.rs"]
#[allow(dead_code)]
mod support;
use support::{eventually, poll, secs};

/// A line for each span and event: the spans around it from the outermost in, and then its own text.
static LINES: Mutex<Vec<String>> = Mutex::new(Vec::new());

thread_local! {
    /// The subscriber calls it each time that it hears from this thread.
    static CALLBACK: Cell<fn()> = const { Cell::new(|| ()) };
}

struct Recorder;

/// Returns a function that adds a field to `text`. This crate's name is left out of paths.
fn append(text: &mut String) -> impl FnMut(&Field, &dyn Debug) {
    move |field, value| {
        let value = format!("{value:?}").replace("spans::", "").replace('"', "");
        match field.name() {
            "message" => write!(text, "{value}").unwrap(),
            name => write!(text, " {name}={value}").unwrap(),
        }
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Recorder {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let span = context.span(id).unwrap();
        let parent = span.parent().and_then(|it| it.extensions().get::<String>().cloned());
        let mut line = parent.map_or(String::new(), |it| it + " > ") + span.name();
        attributes.record(&mut append(&mut line));
        span.extensions_mut().insert(line.clone());
        LINES.lock().unwrap().push(line);
        CALLBACK.get()();
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let span = context.event_span(event);
        let mut line =
            span.and_then(|it| it.extensions().get::<String>().cloned()).unwrap_or_default();
        line += ": ";
        event.record(&mut append(&mut line));
        LINES.lock().unwrap().push(line);
        CALLBACK.get()();
    }

    fn on_enter(&self, _: &Id, _: Context<'_, S>) {
        CALLBACK.get()();
    }

    fn on_exit(&self, _: &Id, _: Context<'_, S>) {
        CALLBACK.get()();
    }

    fn on_close(&self, _: Id, _: Context<'_, S>) {
        CALLBACK.get()();
    }
}

/// Runs `action` in a span that stands for its test, and returns the lines within that span.
fn record<T>(action: impl FnOnce() -> T) -> Vec<String> {
    static SETUP: Once = Once::new();
    SETUP.call_once(|| {
        tracing::subscriber::set_global_default(Registry::default().with(Recorder)).unwrap();
    });
    let test = fastrand::u64(..);
    info_span!("test", test).in_scope(action);
    let (lines, prefix) = (LINES.lock().unwrap(), format!("test test={test}"));
    let within = lines.iter().filter_map(|it| it.strip_prefix(&prefix)).skip(1);
    within
        .map(|it| it.trim_start_matches([' ', '>', ':']).replace("lru_cached function=", ""))
        .collect()
}

/// The same, while the subscriber calls `callback`. If that uses a cache whose lock is held, the test hangs.
fn record_calling<T>(callback: fn(), action: impl FnOnce() -> T) -> Vec<String> {
    record(|| {
        CALLBACK.set(callback);
        action();
        CALLBACK.set(|| ());
    })
}

#[test]
fn each_run_of_a_body_has_a_span_and_a_hit_has_none() {
    #[lru_cached]
    fn shared(secret: &str) -> String {
        info!("body");
        secret.to_owned()
    }
    #[lru_cached(local)]
    fn local() {}
    #[lru_cached(per_call)]
    fn per_call(n: u8) -> u8 {
        if n == 0 { 0 } else { per_call(n - 1) + per_call(n - 1) }
    }
    #[lru_cached(bypass_if = true)]
    fn bypassed() {}

    let path = |name| format!("each_run_of_a_body_has_a_span_and_a_hit_has_none::{name}");
    assert_eq!(record(|| shared("secret")), ["shared", "shared: body"].map(path));
    assert_eq!(record(local), [path("local")]);
    assert_eq!(record(|| (shared("secret"), local())), [""; 0]);
    assert_eq!(record(|| per_call(1)), [path("per_call"), vec![path("per_call"); 2].join(" > ")]);
    assert_eq!(record(|| (bypassed(), bypassed())), ["bypassed"; 2].map(path));
}

struct Shop;

impl Shop {
    #[lru_cached(ignore(self))]
    fn price<T: 'static>(&self) {}
}

#[test]
fn the_path_is_that_of_the_registry() {
    assert_eq!(record(|| Shop.price::<u8>()), ["Shop::price<u8>"]);
    assert!(lru_core::registry::caches().iter().any(|it| it.name() == "spans::Shop::price<u8>"));
}

#[lru_cached]
async fn later() {
    yield_now().await;
    info!("body");
}

#[lru_cached]
fn eager() -> impl Future<Output = ()> {
    info!("before");
    async { info!("within") }
}

#[test]
fn an_async_body_is_in_its_span_only_while_it_is_polled() {
    let lines = record(|| {
        let mut call = Box::pin(later());
        assert!(poll(&mut call).is_pending());
        info!("between");
        block_on(call);
        block_on(later());
    });
    assert_eq!(lines, ["later", "between", "later: body"]);
    let twice = || (block_on(eager()), block_on(eager()));
    assert_eq!(record(twice), ["eager", "eager: before", "eager: within"]);
}

#[lru_cached]
fn panics() {
    panic!("secret");
}

#[test]
fn a_panic_leaves_the_span() {
    assert_eq!(record(|| (panic::catch_unwind(panics), info!("after"))), ["panics", "after"]);
}

/// Runs a job on another thread, which is in no span of its own.
fn elsewhere(job: impl FnOnce() + Send + 'static) {
    thread::spawn(job).join().unwrap();
}

#[lru_cached(spawn = |job| elsewhere(|| block_on(job)))]
async fn task_job() {
    info!("body");
}

thread_local!(static CLOCK: ManualClock = ManualClock::new());

fn clock() -> ManualClock {
    CLOCK.with(ManualClock::clone)
}

#[lru_cached(ttl = "1s", stale = "1h", spawn = elsewhere, clock = clock())]
fn thread_job() {}

#[test]
fn a_job_runs_within_the_span_of_its_caller() {
    assert_eq!(record(|| block_on(task_job())), ["task_job", "task_job: body"]);
    thread_job();
    clock().advance(secs(1));
    assert_eq!(record(thread_job), ["thread_job"]);
}

#[lru_cached]
fn used_by_the_subscriber() {}

#[test]
fn a_subscriber_may_call_the_function_whose_span_it_is_told_of() {
    assert_eq!(
        record_calling(used_by_the_subscriber, used_by_the_subscriber),
        ["used_by_the_subscriber"]
    );
}

#[lru_cached(key(), ttl = "1s", stale = "1h", spawn = |job| job(), clock = clock())]
fn refreshed(fails: bool) -> Result<(), &'static str> {
    if fails { Err("secret") } else { Ok(()) }
}

#[lru_cached(key(), ttl = "1s", stale = "1h", error_ttl = "1s", spawn = |job| job(), clock = clock())]
fn remembered(fails: bool) -> Result<(), &'static str> {
    if fails { Err("secret") } else { Ok(()) }
}

#[lru_cached(ttl = "1s", stale = "1h", spawn = drop, clock = clock())]
fn dropped() {}

#[test]
fn a_failed_refresh_is_an_event() {
    let event = |name| format!("background refresh failed function={name}");
    assert_eq!((refreshed(false), remembered(false), dropped()), (Ok(()), Ok(()), ()));
    clock().advance(secs(1));
    let lines = record_calling(|| _ = refreshed_cache().stats(), || refreshed(true));
    assert_eq!(lines, ["refreshed".into(), event("refreshed")]);
    let lines = record_calling(|| _ = remembered_cache().stats(), || remembered(true));
    assert_eq!(lines, ["remembered".into(), event("remembered")]);
    assert_eq!(record_calling(|| _ = dropped_cache().stats(), dropped), [event("dropped")]);
}

#[lru_cached(key(), max_wait = "1ms")]
async fn stuck(hangs: bool) {
    if hangs {
        pending::<()>().await;
    }
}

#[lru_cached(max_wait = "1ms", spawn = std::mem::forget)]
async fn never_started() {}

#[lru_cached(ttl = "1s", stale = "1h", max_wait = "1ms", spawn = std::mem::forget, clock = clock())]
fn never_refreshed() {}

#[test]
fn a_wait_that_max_wait_ends_is_an_event() {
    let event = |name| format!("max_wait ended a wait function={name}");
    let mut leader = Box::pin(stuck(true));
    assert!(poll(&mut leader).is_pending());
    let lines = record_calling(|| _ = stuck_cache().stats(), || block_on(stuck(false)));
    assert_eq!(lines, [event("stuck"), "stuck".into()]);

    let lines = record_calling(|| _ = never_started_cache().stats(), || block_on(never_started()));
    assert_eq!(lines, [event("never_started"), "never_started".into()]);

    never_refreshed();
    clock().advance(secs(1));
    let timeouts = || never_refreshed_cache().stats().wait_timeouts;
    let until_overdue = || eventually(|| (never_refreshed(), timeouts() > 0).1);
    let lines = record_calling(|| _ = never_refreshed_cache().stats(), until_overdue);
    assert_eq!(lines, [event("never_refreshed")]);
}

#[test]
fn a_cache_with_no_name_has_events_and_no_spans() {
    static CACHE: LazyLock<SharedCache<(), ()>> =
        LazyLock::new(|| SharedCache::builder().max_wait(Duration::from_millis(1)).build());
    let mut leader = Box::pin(CACHE.get_or_insert_with_async((), pending));
    assert!(poll(&mut leader).is_pending());
    let wait = || block_on(CACHE.get_or_insert_with_async((), async || ()));
    assert_eq!(record_calling(|| _ = CACHE.stats(), wait), ["max_wait ended a wait"]);
}

#[lru_cached]
fn wide(calls: u32, is_outermost: bool) {
    if is_outermost {
        (0..calls).for_each(|n| wide(n, false));
    }
}

#[test]
fn the_recursion_notice_is_an_event() {
    let mut lines = record_calling(|| _ = wide_cache().limit(), || wide(100_300, true));
    lines.retain(|it| it.contains(": "));
    assert_eq!(lines, ["wide: recursion does not fit in the default limit function=wide"]);
}

#[cfg(feature = "custom-store")]
mod store {
    use std::io;

    use lru_core::store::{Custom, Storage};

    use super::*;

    struct Broken;

    impl Storage for Broken {
        type Version = ();

        fn get(&self, _: &str) -> io::Result<Option<(Vec<u8>, ())>> {
            Err(io::Error::other("secret"))
        }

        fn put(&self, _: &str, _: &[u8], _: Option<Duration>, _: Option<&()>) -> io::Result<bool> {
            Err(io::Error::other("secret"))
        }
    }

    #[lru_cached(store = Custom::new(Broken))]
    fn stored(secret: &str) -> String {
        secret.to_owned()
    }

    #[test]
    fn an_error_is_an_event_without_its_text() {
        let lines = record_calling(|| _ = stored_cache().stats(), || stored("secret"));
        assert_eq!(lines, ["store error function=store::stored kind=Unavailable", "store::stored"]);
    }
}
