//! `cache_if` runs after the body, and sees the arguments as they were passed.

use std::cell::Cell;
use std::pin::Pin;

use lru_core::lru_cached;
use smol::block_on;

use crate::support::{once, ran, runs};

fn count_down(n: &mut u64) -> u64 {
    ran(std::mem::take(n))
}

#[test]
fn an_argument_that_the_body_changes() {
    #[lru_cached(cache_if = |_| n > 10)]
    fn blocking(mut n: u64) -> u64 {
        count_down(&mut n)
    }
    #[lru_cached(cache_if = |_| n > 10)]
    async fn later(mut n: u64) -> u64 {
        count_down(&mut n)
    }
    #[lru_cached(cache_if = |_| n > 10)]
    fn eager(mut n: u64) -> impl Future<Output = u64> {
        let value = count_down(&mut n);
        async move { value }
    }
    #[lru_cached(cache_if = |_| n > 10)]
    fn keyed_pattern((mut n, _): (u64, u8)) -> u64 {
        count_down(&mut n)
    }
    #[lru_cached(key(n: u64 = n), cache_if = move |_| n > 10 && on)]
    fn other_pattern((mut n, on): (u64, bool)) -> u64 {
        count_down(&mut n) + u64::from(!on)
    }
    let all: [fn(u64) -> u64; 5] = [
        blocking,
        |n| block_on(later(n)),
        |n| block_on(eager(n)),
        |n| keyed_pattern((n, 0)),
        |n| other_pattern((n, true)),
    ];
    for function in all {
        once(|| function(11), 11);
        assert_eq!((function(10), function(10), runs()), (10, 10, 2));
    }
}

#[test]
fn an_argument_that_the_body_consumes() {
    fn consume(name: String) -> usize {
        ran(name.into_bytes().len())
    }
    #[lru_cached(cache_if = |_| name != "tmp")]
    fn blocking(name: String) -> usize {
        consume(name)
    }
    #[lru_cached(cache_if = |_| format!("{name}!") != "tmp!")]
    async fn later(name: String) -> usize {
        consume(name)
    }
    #[lru_cached(cache_if = |_| name != "tmp")]
    fn boxed(name: String) -> Pin<Box<dyn Future<Output = usize> + Send>> {
        Box::pin(async move { consume(name) })
    }
    #[lru_cached(cache_if = |_| name != "tmp")]
    fn eager(name: String) -> impl Future<Output = usize> + Send {
        std::future::ready(consume(name))
    }
    #[lru_cached(cache_if = |_| name != "tmp")]
    fn advanced(mut name: &str) -> usize {
        consume(std::mem::take(&mut name).to_owned())
    }
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Name(String);
    impl Name {
        #[lru_cached(cache_if = |_| self.0 != "tmp")]
        async fn length(self) -> usize {
            consume(self.0)
        }
    }
    let all: [fn(String) -> usize; 6] = [
        blocking,
        |it| block_on(later(it)),
        |it| block_on(boxed(it)),
        |it| block_on(eager(it)),
        |it| advanced(&it),
        |it| block_on(Name(it).length()),
    ];
    for function in all {
        once(|| function("ab".into()), 2);
        assert_eq!((function("tmp".into()), function("tmp".into()), runs()), (3, 3, 2));
    }
}

#[test]
fn only_a_miss_clones_and_only_what_is_used() {
    struct Counted<'a>(&'a Cell<u32>);
    impl Clone for Counted<'_> {
        fn clone(&self) -> Self {
            self.0.set(self.0.get() + 1);
            Self(self.0)
        }
    }
    #[lru_cached(key(), cache_if = |value| *value < 9 && used.0.get() < 9)]
    fn one(used: Counted<'_>, value: Counted<'_>) -> u32 {
        ran(value.0.get() + 1)
    }
    let (used, shadowed) = (Cell::new(0), Cell::new(0));
    once(|| one(Counted(&used), Counted(&shadowed)), 1);
    assert_eq!((used.get(), shadowed.get()), (1, 0));
}

#[test]
fn an_argument_that_is_not_clone_stays_usable() {
    struct Request {
        keep: bool,
        body: String,
    }
    #[lru_cached(key(), cache_if = |_| request.keep && log.len() == 1)]
    fn length<T>(request: Request, log: &mut Vec<T>, entry: T) -> usize {
        log.push(entry);
        ran(request.body.into_bytes().len())
    }
    let call = |keep| length(Request { keep, body: "ab".into() }, &mut Vec::new(), ());
    assert_eq!((call(false), call(false), runs()), (2, 2, 2));
    once(|| call(true), 2);
}
