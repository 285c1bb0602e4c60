//! `per_call`: the cache belongs to one outermost call on one thread.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher, RandomState};
use std::marker::PhantomData;
use std::panic::catch_unwind;
use std::rc::Rc;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use lru_core::{Cause, lru_cached};

use crate::support::{ran, runs};

/// The routes from `(x, y)` to the corner, around the cells that are `true`.
#[lru_cached(per_call, ignore(walls))]
fn routes(walls: &[Vec<bool>], x: usize, y: usize) -> u64 {
    ran(match (x, y) {
        _ if walls[y][x] => 0,
        (0, 0) => 1,
        (0, _) => routes(walls, 0, y - 1),
        (_, 0) => routes(walls, x - 1, 0),
        _ => routes(walls, x - 1, y).wrapping_add(routes(walls, x, y - 1)),
    })
}

#[test]
fn each_key_runs_once_and_no_answer_is_left_for_the_next_input() {
    let mut walls = vec![vec![false; 21]; 21];
    assert_eq!((routes(&walls, 20, 20), runs()), (137_846_528_820, 21 * 21));
    walls[0][1] = true;
    assert_eq!((routes(&walls, 20, 20), runs()), (137_846_528_820 / 2, 21 * 21));
}

#[test]
fn a_large_recursion_agrees_with_a_table() {
    const SIDE: usize = 300;
    let mut random = fastrand::Rng::with_seed(1);
    let walls: Vec<Vec<bool>> =
        (0..SIDE).map(|_| (0..SIDE).map(|_| random.u8(..) < 10).collect()).collect();
    let mut row = vec![0u64; SIDE + 1];
    row[1] = 1;
    for line in &walls {
        for x in 0..SIDE {
            row[x + 1] = if line[x] { 0 } else { row[x + 1].wrapping_add(row[x]) };
        }
    }
    assert_ne!(row[SIDE], 0);
    assert_eq!(routes(&walls, SIDE - 1, SIDE - 1), row[SIDE]);
    assert!(runs() <= SIDE * SIDE);
}

#[test]
fn the_cache_is_dropped_on_return_and_on_unwinding() {
    #[lru_cached(per_call, ignore(token, fail))]
    fn chain(token: &Rc<()>, n: u8, fail: bool) -> Rc<()> {
        if n > 0 {
            chain(token, n - 1, fail);
            assert_eq!(Rc::strong_count(token), usize::from(n) + 1, "the cache holds the rest");
        }
        assert!(!(fail && n == 3), "on purpose");
        ran(token.clone())
    }
    let token = Rc::new(());
    assert!(catch_unwind(|| drop(chain(&token, 5, true))).is_err());
    assert_eq!((Rc::strong_count(&token), runs()), (1, 3));
    chain(&token, 5, false);
    assert_eq!((Rc::strong_count(&token), runs()), (1, 6));
}

#[test]
fn a_panic_that_the_recursion_catches_loses_only_its_own_value() {
    #[lru_cached(per_call)]
    fn step(n: u8) -> u8 {
        match ran(n) {
            0 => 7,
            1 => panic!("on purpose, after {}", step(0)),
            _ => {
                assert!(catch_unwind(|| step(1)).is_err() && catch_unwind(|| step(1)).is_err());
                step(0)
            }
        }
    }
    assert_eq!((step(2), runs()), (7, 4));
}

#[test]
fn threads_do_not_share() {
    #[lru_cached(per_call, ignore(input, both))]
    fn read(input: u8, both: &Barrier, outer: bool) -> u8 {
        if !outer {
            return input;
        }
        read(input, both, false);
        both.wait();
        read(input, both, false)
    }
    let both = &Barrier::new(2);
    let values = thread::scope(|scope| {
        [1, 2].map(|it| scope.spawn(move || read(it, both, true))).map(|it| it.join().unwrap())
    });
    assert_eq!(values, [1, 2]);
}

#[test]
fn each_instantiation_has_its_own_cache() {
    struct Sizes<T>(PhantomData<T>);
    impl<T> Sizes<T> {
        // It names neither `Self` nor, in its key or value, `T`.
        #[lru_cached(per_call)]
        fn total(n: u8) -> usize {
            ran(match n {
                0 => size_of::<T>(),
                _ => Sizes::<T>::total(0) + Sizes::<u8>::total(0) + Sizes::<T>::total(0),
            })
        }
    }
    assert_eq!((Sizes::<u64>::total(1), runs()), (17, 3));

    #[lru_cached(per_call)]
    fn doubled<T: Hash + Eq + Clone + 'static>(items: &[T]) -> Vec<T> {
        ran(if let [_, rest @ ..] = items {
            [doubled(rest), doubled(rest)].concat()
        } else {
            vec![]
        })
    }
    assert_eq!((doubled(&["a"; 40]).len(), runs()), (0, 41));
}

#[test]
fn methods_need_no_handle_and_may_change_self() {
    trait Count {
        fn ways(&mut self, rest: &str) -> u64;
    }
    struct Towels(Vec<&'static str>, u32);
    impl Count for Towels {
        #[lru_cached(per_call, ignore(self), hasher = RandomState)]
        fn ways(&mut self, rest: &str) -> u64 {
            self.1 += 1;
            let tails = self.0.clone().into_iter().filter_map(|it| rest.strip_prefix(it));
            tails.map(|it| self.ways(it)).sum::<u64>() + u64::from(rest.is_empty())
        }
    }
    let mut towels = Towels(vec!["a", "aa"], 0);
    assert_eq!((towels.ways(&"a".repeat(50)), towels.1), (20_365_011_074, 51));
}

#[test]
fn errors_and_refused_values_are_not_stored() {
    macro_rules! twice {
        ($($option:tt)*) => {{
            #[lru_cached(per_call, $($option)*)]
            fn step(mut n: u8) -> Result<u8, u8> {
                match std::mem::take(&mut n) {
                    0 => ran(Err(0)),
                    n @ (1 | 2) => ran(Ok(n)),
                    _ => Ok([0, 1, 2, 0, 1, 2].map(step).into_iter().flatten().sum()),
                }
            }
            assert_eq!(step(3), Ok(6));
            runs()
        }};
    }
    assert_eq!([twice!(), twice!(limit = 9)], [4, 4]);
    assert_eq!([twice!(cache_errors), twice!(cache_errors, limit = 9)], [3, 3]);
    assert_eq!([twice!(cache_if = |it| *it > 1), twice!(cache_if = |_| true)], [5, 4]);
}

#[test]
fn conditions_see_the_arguments() {
    #[lru_cached(per_call, bypass_if = n > 1, cache_if = |_| n == 1)]
    fn skipping(mut n: u8) -> u8 {
        match std::mem::take(&mut n) {
            2 => [0, 1, 0, 1].map(skipping).iter().sum(),
            n => ran(n),
        }
    }
    assert_eq!((skipping(2), runs()), (2, 3), "a call that bypasses the cache still owns it");

    macro_rules! refreshing {
        ($($option:tt)*) => {{
            #[lru_cached(per_call, key(outer), refresh_if = force, $($option)*)]
            fn read(outer: bool, value: u32, force: bool) -> u32 {
                let calls = [(1, false), (2, false), (3, true), (4, false)];
                let digit = |sum, (value, force)| sum * 10 + read(false, value, force);
                if outer { calls.into_iter().fold(0, digit) } else { value }
            }
            read(true, 0, false)
        }};
    }
    assert_eq!([refreshing!(), refreshing!(limit = 9)], [1133, 1133]);
}

#[test]
fn a_bound_evicts_and_may_depend_on_the_outermost_call() {
    static EVICTED: AtomicU64 = AtomicU64::new(0);
    #[lru_cached(per_call, ignore(room), limit = room, on_evict = |_, _, cause| {
        assert_eq!(cause, Cause::Capacity);
        EVICTED.fetch_add(1, SeqCst);
    })]
    fn fib(room: usize, n: u64) -> u64 {
        ran(if n < 2 { n } else { fib(room, n - 1) + fib(room, n - 2) })
    }
    assert_eq!((fib(3, 20), runs(), EVICTED.swap(0, SeqCst)), (6765, 21, 17));
    assert_eq!((fib(0, 10), runs(), EVICTED.swap(0, SeqCst)), (55, 177, 0));

    #[lru_cached(per_call, max_weight = 5, weigher = |_, text| text.len() as u64)]
    fn text(len: usize) -> String {
        if len == 0 { [5, 5, 6, 6].map(text).concat() } else { ran("a".repeat(len)) }
    }
    assert_eq!((text(0).len(), runs()), (22, 3));
}

#[test]
fn a_callback_alone_sets_no_bound() {
    thread_local!(static USES: Cell<u32> = const { Cell::new(0) });
    #[lru_cached(per_call, on_use = |_, _| USES.set(USES.get() + 1))]
    fn sum(n: u32) -> u32 {
        if n == 0 { (1..=1000).chain(1..=1000).map(sum).sum() } else { ran(1) }
    }
    assert_eq!((sum(0), runs(), USES.get()), (2000, 1000, 2000));
}

#[test]
fn options_keys_and_drops_may_call_the_function() {
    #[lru_cached(per_call, limit = sized(0), on_use = |_, _| assert_eq!(sized(0), 4))]
    fn sized(n: usize) -> usize {
        if n == 0 { 4 } else { sized(n - 1) + sized(n - 1) }
    }
    assert_eq!(sized(40), 4 << 40);

    #[derive(Clone, PartialEq, Eq)]
    struct Key(u8);
    impl Hash for Key {
        fn hash<H: Hasher>(&self, state: &mut H) {
            state.write_u8(if self.0 == 0 { 0 } else { depth(&Key(0)) });
        }
    }
    impl Drop for Key {
        fn drop(&mut self) {
            assert!(self.0 == 0 || depth(&Key(0)) == 0);
        }
    }
    #[lru_cached(per_call)]
    fn depth(key: &Key) -> u8 {
        key.0.checked_sub(1).map_or(0, |it| depth(&Key(it)).max(depth(&Key(it))) + 1)
    }
    assert_eq!(depth(&Key(60)), 60);
}

#[test]
fn it_caches_while_a_thread_exits() {
    static ANSWER: AtomicU64 = AtomicU64::new(0);
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            ANSWER.store(routes(&vec![vec![false; 31]; 31], 30, 30), SeqCst);
        }
    }
    thread_local!(static LAST: RefCell<Option<Last>> = const { RefCell::new(None) });
    let work = || {
        LAST.set(Some(Last));
        routes(&[vec![false]], 0, 0)
    };
    thread::spawn(work).join().unwrap();
    assert_eq!(ANSWER.load(SeqCst), 118_264_581_564_861_424);
}

#[test]
fn it_is_not_in_the_registry() {
    routes(&[vec![false]], 0, 0);
    assert!(lru_core::registry::get("it::per_call::routes").is_none());
}

#[cfg(feature = "testing")]
#[test]
fn bypass_turns_it_off() {
    let walls = vec![vec![false; 3]; 3];
    assert_eq!((lru_core::testing::bypass(|| routes(&walls, 2, 2)), runs()), (6, 19));
}
