//! A function's first call: options that call the function, and the name that it is listed under.

use std::panic::catch_unwind;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use lru_core::{lru_cached, registry};
use smol::block_on;

use crate::support::{once, ran, runs};

#[test]
fn options_may_call_their_own_function() {
    #[lru_cached(limit = direct("size"))]
    fn direct(name: &str) -> usize {
        ran(name.len())
    }
    #[lru_cached(limit = local("size"), local)]
    fn local(name: &str) -> usize {
        ran(name.len())
    }
    fn through() -> usize {
        block_on(later("size"))
    }
    #[lru_cached(limit = through())]
    async fn later(name: &str) -> usize {
        ran(name.len())
    }
    #[lru_cached(limit = generic::<T>("size"))]
    fn generic<T>(name: &str) -> usize {
        ran(name.len() * size_of::<T>())
    }
    let all: [fn(&str) -> usize; 4] = [direct, local, |it| block_on(later(it)), generic::<u8>];
    for call in all {
        assert_eq!((call("ab"), call("ab"), runs()), (2, 2, 2));
        once(|| call("size"), 4);
    }
    let limits = [direct_cache().limit(), local_cache().limit(), later_cache().limit()];
    assert_eq!((limits, generic_cache::<u8>().limit()), ([4; 3], 4));
    let name = "it::setup::options_may_call_their_own_function::direct";
    assert_eq!(registry::caches().iter().filter(|it| it.name().starts_with(name)).count(), 1);
}

#[test]
#[cfg(feature = "testing")]
fn so_they_may_in_a_sandbox() {
    #[lru_cached(limit = setting("size"))]
    fn setting(name: &str) -> usize {
        ran(name.len())
    }
    let _sandbox = lru_core::testing::Sandbox::enter();
    assert_eq!((setting("ab"), setting("ab"), runs(), setting_cache().limit()), (2, 2, 2, 4));
}

#[test]
fn two_threads_may_evaluate_options_that_call_each_other() {
    static BOTH_EVALUATING: Barrier = Barrier::new(2);
    #[lru_cached(limit = (BOTH_EVALUATING.wait(), right(3)).1)]
    fn left(n: usize) -> usize {
        n
    }
    #[lru_cached(limit = (BOTH_EVALUATING.wait(), left(4)).1)]
    fn right(n: usize) -> usize {
        n
    }
    let threads = [thread::spawn(|| left(1)), thread::spawn(|| right(2))];
    crate::support::eventually(|| threads.iter().all(|it| it.is_finished()));
    assert_eq!(threads.map(|it| it.join().unwrap()), [1, 2]);
    assert_eq!((left_cache().limit(), right_cache().limit()), (3, 4));
    assert_eq!((left_cache().peek(&1), right_cache().peek(&2)), (Some(1), Some(2)));
}

#[test]
fn other_callers_wait_for_the_options_and_a_panic_lets_one_try_again() {
    static TRIES: AtomicUsize = AtomicUsize::new(0);
    fn limit() -> usize {
        (0..100).for_each(|_| thread::yield_now());
        assert!(TRIES.fetch_add(1, SeqCst) > 0, "on purpose");
        f(9)
    }
    #[lru_cached(limit = limit())]
    fn f(n: usize) -> usize {
        n
    }
    let start = Barrier::new(8);
    let call = || (start.wait(), catch_unwind(|| f(1)).ok()).1;
    let values =
        thread::scope(|scope| [(); 8].map(|()| scope.spawn(call)).map(|it| it.join().unwrap()));
    assert_eq!((values.iter().flatten().count(), TRIES.load(SeqCst)), (7, 2));
    assert_eq!((f_cache().stats().hits, f_cache().stats().misses), (6, 1));
}

/// Its name is that of an accessor within it.
mod user_cache {
    use lru_core::lru_cached;

    pub struct Repo;

    impl Repo {
        #[lru_cached(ignore(self))]
        pub fn user(&self) {}
    }

    pub struct Local;

    impl Local {
        #[lru_cached(ignore(self), local)]
        pub fn user<T: ?Sized>(&self) {}
    }
}

#[test]
fn a_module_that_is_named_like_the_accessor_keeps_its_name() {
    type Argument = dyn Fn(u8) -> user_cache::Repo;
    user_cache::Repo.user();
    user_cache::Local.user::<Argument>();
    let listed: Vec<String> = registry::caches().iter().map(|it| it.name().to_owned()).collect();
    let arguments = format!("<{}>", std::any::type_name::<Argument>());
    for (owner, arguments) in [("Repo", ""), ("Local", &arguments)] {
        let name = format!("it::setup::user_cache::{owner}::user{arguments}");
        let former = format!("it::setup::user::{owner}::user_cache{arguments}");
        assert!(listed.contains(&name) && !listed.contains(&former), "{name} in {listed:#?}");
        for cache in [&name, &former].map(|it| registry::get(it).unwrap()) {
            assert_eq!((cache.name(), cache.len()), (&*name, 1));
        }
    }
}
