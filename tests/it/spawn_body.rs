//! `spawn` does not change what a body means.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, LazyLock, Mutex, Weak};
use std::thread;

use lru_core::{ManualClock, lru_cached};
use smol::block_on;
use tracing::span::{Attributes, Id, Record};
use tracing::{Level, event, info};

use crate::support::{poll, secs};

fn apart(job: impl Future<Output = ()> + Send + 'static) {
    thread::spawn(|| block_on(job));
}

/// The fields of the events that `action` emits, as `name=value`.
fn fields(action: impl FnOnce()) -> String {
    struct Recorder(Arc<Mutex<Vec<String>>>);
    impl tracing::Subscriber for Recorder {
        fn enabled(&self, _: &tracing::Metadata<'_>) -> bool {
            true
        }
        fn new_span(&self, _: &Attributes<'_>) -> Id {
            Id::from_u64(1)
        }
        fn record(&self, _: &Id, _: &Record<'_>) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn event(&self, event: &tracing::Event<'_>) {
            if event.metadata().target() == module_path!() {
                event.record(&mut |name: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                    self.0.lock().unwrap().push(format!("{name}={value:?}"));
                });
            }
        }
        fn enter(&self, _: &Id) {}
        fn exit(&self, _: &Id) {}
    }
    let all = Arc::default();
    tracing::subscriber::with_default(Recorder(Arc::clone(&all)), action);
    all.lock().unwrap().join(" ")
}

#[test]
fn macros_see_self_as_it_is_written() {
    macro_rules! spelled {
        ($format:literal, $value:expr) => {
            format!($format) + stringify!($value)
        };
    }
    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    struct Api {
        id: u8,
    }
    trait Traced {
        fn in_trait(&self);
    }
    impl Api {
        #[lru_cached(spawn = thread::spawn)]
        fn blocking(&self) {
            info!(self.id, ?self);
            event!(Level::INFO, "{self:?}");
        }

        #[lru_cached(spawn = apart)]
        async fn later<T: Default + ToString>(&self, (a, _): (u8, u8), unused: &str) -> String {
            spelled!("{a} ", self.id) + &T::default().to_string()
        }
    }
    impl Traced for Api {
        #[lru_cached(spawn = thread::spawn, handle = false)]
        fn in_trait(&self) {
            tracing::info!(self.id, ?self);
            event!(Level::INFO, "{self:?}");
            info!(%self.id, self.next = self.id + 1, "{}", self.id);
        }
    }
    let (api, expected) = (Api { id: 7 }, "self.id=7 self=Api { id: 7 } message=Api { id: 7 }");
    assert_eq!(fields(|| api.blocking()), expected);
    assert_eq!(fields(|| api.in_trait()), format!("{expected} message=7 self.id=7 self.next=8"));
    assert_eq!(block_on(api.later::<u8>((1, 2), "")), "1 self.id0");
}

/// It is not `Clone`, and its `Weak` tells whether it has been dropped.
struct Permit(#[expect(dead_code)] Arc<()>);

fn permit() -> (Permit, Weak<()>) {
    let shared = Arc::new(());
    let witness = Arc::downgrade(&shared);
    (Permit(shared), witness)
}

#[test]
fn an_argument_that_the_body_does_not_name_outlives_it() {
    struct Borrowing<'a>(#[expect(dead_code)] Permit, #[expect(dead_code)] &'a u8);

    #[lru_cached(spawn = apart, key())]
    async fn unnamed(_: Permit, witness: Weak<()>) -> usize {
        witness.strong_count()
    }
    #[lru_cached(spawn = apart, key())]
    async fn skipped((_, witness): (Permit, Weak<()>)) -> usize {
        witness.strong_count()
    }
    #[lru_cached(spawn = apart, key())]
    async fn borrowing(_named: Borrowing<'_>, _: Borrowing<'_>, both: [Weak<()>; 2]) -> usize {
        both.iter().map(Weak::strong_count).sum()
    }
    let (first, witness) = permit();
    assert_eq!(block_on(unnamed(first, witness)), 1);
    assert_eq!(block_on(skipped(permit())), 1);
    let ((a, one), (b, other)) = (permit(), permit());
    assert_eq!(block_on(borrowing(Borrowing(a, &0), Borrowing(b, &0), [one, other])), 2);
}

#[test]
fn a_job_keeps_an_unnamed_argument_after_its_caller_has_left() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    thread_local!(static JOB: RefCell<Option<Box<dyn FnOnce()>>> = const { RefCell::new(None) });

    #[lru_cached(key(), spawn = |job| JOB.set(Some(Box::new(|| block_on(job)))))]
    async fn cancelled(_: Permit, witness: Weak<()>) -> usize {
        witness.strong_count()
    }
    let (held, witness) = permit();
    assert!(poll(&mut Box::pin(cancelled(held, witness.clone()))).is_pending());
    JOB.take().unwrap()();
    assert_eq!((cancelled_cache().peek(()), witness.strong_count()), (Some(1), 0));

    #[lru_cached(key(), ttl = 1, stale = 9, clock = &*CLOCK, spawn = |job| JOB.set(Some(job)))]
    fn refreshed(_: Permit, witness: Weak<()>) -> usize {
        witness.strong_count()
    }
    refreshed_cache().insert((), 9);
    CLOCK.advance(secs(1));
    let (held, witness) = permit();
    assert_eq!(refreshed(held, witness.clone()), 9);
    JOB.take().unwrap()();
    assert_eq!((refreshed_cache().peek(()), witness.strong_count()), (Some(1), 0));
}

#[test]
fn an_unnamed_argument_needs_no_bounds() {
    struct Hidden<'a>(#[expect(dead_code)] &'a u8);

    #[lru_cached(spawn = apart, ignore(_))]
    async fn later<T: Send>(_: Rc<u8>, _: T, _: &Rc<u8>, n: u8) -> u8 {
        n
    }
    #[lru_cached(spawn = thread::spawn, ignore(_))]
    fn blocking(_: Rc<u8>, _: Hidden, _: impl Send, n: u8) -> u8 {
        n
    }
    let local = 0;
    assert_eq!(block_on(later(Rc::new(0), Hidden(&local), &Rc::new(0), 1)), 1);
    assert_eq!(blocking(Rc::new(0), Hidden(&local), Hidden(&local), 2), 2);
}

#[test]
fn a_return_type_may_bind_its_own_lifetimes() {
    #[lru_cached(spawn = thread::spawn)]
    fn trimmer() -> for<'a> fn(&'a str) -> &'a str {
        str::trim
    }
    assert_eq!(trimmer()(" a "), "a");
}

#[no_implicit_prelude]
mod bare {
    mod diagnostic {}

    #[::lru_core::lru_cached(spawn = super::apart, ignore(_))]
    pub async fn count(words: &[&str], n: usize, _: super::Permit) -> ::std::io::Result<usize> {
        ::core::result::Result::Ok(words.len() + n)
    }

    #[::lru_core::lru_cached(spawn = ::std::thread::spawn, cache_if = |_| n > 0)]
    pub fn blocking(text: ::core::option::Option<&str>, n: usize) -> usize {
        text.map_or(0, str::len) + n
    }
}

#[test]
fn the_expansion_needs_no_prelude() {
    assert_eq!(block_on(bare::count(&["a"], 1, permit().0)).unwrap(), 2);
    assert_eq!(bare::blocking(Some("ab"), 1), 3);
}
