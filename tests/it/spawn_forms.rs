//! `spawn` on every form of function and argument.

use std::borrow::Cow;
use std::fmt::Display;
use std::hash::Hash;
use std::path::Path;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::thread;

use async_trait::async_trait;
use lru_core::{ManualClock, SharedCache, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{eventually, ran, runs, secs};

/// Runs a job on a thread of its own.
fn apart(job: impl Future<Output = ()> + Send + 'static) {
    thread::spawn(|| block_on(job));
}

/// Asserts that a call returns `expected` twice, with no body on this thread.
#[track_caller]
fn twice<F: Future<Output: PartialEq + std::fmt::Debug> + Send>(
    mut call: impl FnMut() -> F,
    expected: F::Output,
) {
    assert_eq!([&block_on(call()), &block_on(call())], [&expected; 2]);
    assert_eq!(runs(), 0);
}

#[test]
fn borrowed_arguments_keep_their_types() {
    #[lru_cached(spawn = apart)]
    async fn plain(text: &str, bytes: &[u8], path: &Path, n: &u8, fixed: &'static str) -> String {
        yield_now().await;
        let typed: (&str, &[u8], &Path, &u8, &'static str) = (text, bytes, path, n, fixed);
        ran(format!("{typed:?}"))
    }
    twice(|| plain("a", &[1], Path::new("b"), &2, "c"), r#"("a", [1], "b", 2, "c")"#.into());
    assert_eq!(plain_cache().stats().hits, 1);

    #[lru_cached(spawn = apart)]
    async fn nested<'a>(
        words: &[&'a str],
        tag: Option<&'a str>,
        pairs: Vec<(&str, String)>,
        both: [Option<&f64>; 2],
        cow: Cow<'_, str>,
        double: &&str,
    ) -> String {
        let typed: (&[&str], Option<&str>, Vec<(&str, String)>) = (words, tag, pairs);
        ran(format!("{typed:?} {both:?} {} {}", cow.into_owned(), *double))
    }
    twice(
        || nested(&["a"], Some("b"), vec![("c", "d".into())], [Some(&0.5), None], "e".into(), &"f"),
        r#"(["a"], Some("b"), [("c", "d")]) [Some(0.5), None] e f"#.into(),
    );
}

#[test]
fn patterns_and_mutable_arguments() {
    #[lru_cached(spawn = apart, ignore(c, d, _), cache_if = |_| n > 1 && a > 0 && c > 0)]
    async fn sum(mut n: u8, (a, &b): (u8, &u8), [c, mut d]: [u8; 2], _: &Path) -> u8 {
        d += std::mem::take(&mut n);
        ran(a + b + c + d)
    }
    twice(|| sum(2, (1, &1), [1, 1], Path::new("")), 6);
    twice(|| sum(1, (1, &1), [1, 1], Path::new("")), 5);
    assert_eq!(sum_cache().len(), 1, "`cache_if` sees what was passed");
}

#[derive(Debug, Default)]
struct Pool {
    clones: Arc<AtomicUsize>,
}

impl Clone for Pool {
    fn clone(&self) -> Self {
        self.clones.fetch_add(1, SeqCst);
        Self { clones: Arc::clone(&self.clones) }
    }
}

impl Pool {
    fn query(&self, id: u8) -> u8 {
        ran(id * 2)
    }

    #[lru_cached(spawn = apart, ignore(self, other))]
    async fn later(&self, other: &Self, id: u8) -> u8 {
        self.query(id) + other.query(0)
    }

    #[lru_cached(spawn = apart, ignore(self))]
    fn eager(&self, id: u8) -> impl Future<Output = u8> + use<> {
        std::future::ready(self.query(id))
    }

    #[lru_cached(spawn = thread::spawn, ignore(self))]
    fn blocking(&self, id: u8) -> u8 {
        self.query(id)
    }
}

#[test]
fn a_hit_copies_nothing_and_a_miss_keeps_no_copy() {
    let calls: [fn(&Pool) -> u8; 3] =
        [|it| block_on(it.later(it, 4)), |it| block_on(it.eager(4)), |it| it.blocking(4)];
    for call in calls {
        let pool = Pool::default();
        assert_eq!(call(&pool), 8);
        eventually(|| Arc::strong_count(&pool.clones) == 1);
        assert_ne!(pool.clones.swap(0, SeqCst), 0);
        assert_eq!((call(&pool), pool.clones.load(SeqCst)), (8, 0));
    }
}

#[test]
fn every_kind_of_receiver() {
    #[derive(Clone, Debug, PartialEq, Eq, Hash)]
    struct Name(String);
    impl Name {
        #[lru_cached(spawn = apart, cache_if = |_| !self.0.is_empty())]
        async fn borrowed(&self) -> String {
            struct Inner(u8);
            impl Inner {
                fn get(&self) -> u8 {
                    self.0
                }
            }
            self::ran(format!("{self:?} {} {}", self.0, Inner(1).get()))
        }

        #[lru_cached(spawn = apart)]
        async fn owned(mut self) -> String {
            self.0.push('!');
            ran(self.0)
        }
    }
    let name = Name("a".into());
    twice(|| name.borrowed(), r#"Name("a") a 1"#.into());
    twice(|| name.clone().owned(), "a!".into());

    /// It is not `Clone`.
    struct Service {
        calls: AtomicUsize,
        memo: SharedCache<u8, usize>,
    }
    impl Service {
        fn start(&self, job: impl Future<Output = ()> + Send + 'static) {
            apart(job);
        }

        #[lru_cached(spawn = |job| self.start(job), cache = self.memo)]
        async fn shared(self: &Arc<Self>, n: u8) -> usize {
            ran(self.calls.fetch_add(n.into(), SeqCst))
        }

        #[lru_cached(spawn = |job| self.start(job), key())]
        async fn counted(self: Arc<Self>) -> usize {
            ran(self.calls.fetch_add(1, SeqCst))
        }

        #[lru_cached(spawn = |job| self.start(job), ignore(self))]
        async fn unused(&self, n: u8) -> u8 {
            ran(n)
        }
    }
    let service = Arc::new(Service { calls: 0.into(), memo: SharedCache::new(9) });
    twice(|| service.shared(5), 0);
    twice(|| Arc::clone(&service).counted(), 5);
    twice(|| service.unused(1), 1);
    assert_eq!((service.memo.len(), service.calls.load(SeqCst)), (1, 6));
}

#[test]
fn generic_functions_and_impls() {
    #[lru_cached(spawn = apart)]
    async fn show<T, const N: usize>(item: &T) -> String
    where
        T: Display
            + ToOwned<Owned: Hash + Eq + Clone + Send + Sync>
            + Hash
            + Eq
            + Sync
            + ?Sized
            + 'static,
    {
        ran(item.to_string().repeat(N))
    }
    twice(|| show::<str, 2>("a"), "aa".into());
    twice(|| show::<u8, 3>(&1), "111".into());

    #[derive(Clone)]
    struct Holder<T>(T);
    impl<T: Display + Clone + Send + Sync + 'static> Holder<T> {
        #[lru_cached(spawn = apart, key(), handle = false)]
        async fn text(&self, end: impl Display + Clone + Send + 'static) -> String {
            ran(format!("{}{end}", self.0))
        }
    }
    twice(|| Holder(1).text('!'), "1!".into());
    twice(|| Holder("a").text('?'), "a?".into());
}

#[test]
fn functions_that_return_a_future() {
    type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

    #[lru_cached(spawn = apart)]
    fn boxed<'a>(first: &'a str, second: &'a str) -> BoxFuture<'a, String> {
        Box::pin(async move { ran([first, second].concat()) })
    }
    #[lru_cached(spawn = apart)]
    fn borrowing(text: &str) -> BoxFuture<'_, usize> {
        let trimmed = ran(text.trim());
        Box::pin(async move { trimmed.len() })
    }
    #[lru_cached(spawn = apart, bypass_if = text.is_empty(), cache_if = |_| text != "no")]
    fn lasting(text: &str) -> impl Future<Output = usize> + use<> {
        std::future::ready(ran(text.len()))
    }
    twice(|| boxed("a", "b"), "ab".into());
    twice(|| borrowing(" a "), 1);
    twice(|| lasting(&String::from("abc")), 3);
    twice(|| lasting("no"), 2);
    assert_eq!((block_on(lasting("")), runs(), lasting_cache().len()), (0, 1, 1));
}

#[test]
fn async_traits() {
    #[async_trait]
    trait Boxed {
        async fn load(
            &self,
            name: &str,
            range: (u8, u8),
        ) -> Result<String, Box<dyn std::error::Error + Send>>;
    }
    trait Native {
        async fn size(&self, name: &str) -> usize;
    }
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Disk(usize);
    #[async_trait]
    impl Boxed for Disk {
        #[lru_cached(spawn = apart, handle = false)]
        async fn load(
            &self,
            name: &str,
            (from, to): (u8, u8),
        ) -> Result<String, Box<dyn std::error::Error + Send>> {
            ran(Ok(format!("{}{name}{from}{to}", self.0)))
        }
    }
    impl Native for Disk {
        #[lru_cached(spawn = apart, handle = false)]
        async fn size(&self, name: &str) -> usize {
            ran(self.0 + name.len())
        }
    }
    let disk: &(dyn Boxed + Sync) = &Disk(1);
    twice(|| async { disk.load("a", (2, 3)).await.ok() }, Some("1a23".into()));
    twice(|| Disk(1).size("ab"), 3);
}

#[test]
fn recursion_on_each_runtime() {
    macro_rules! fib {
        ($spawn:expr, $block_on:expr) => {{
            #[lru_cached(spawn = $spawn, limit = 100)]
            async fn fib(n: u64) -> u64 {
                if n < 2 { n } else { Box::pin(fib(n - 1)).await + other(n - 2).await }
            }
            async fn other(n: u64) -> u64 {
                fib(n).await
            }
            assert_eq!($block_on(fib(90)), 2_880_067_194_370_816_120);
            assert_eq!(fib_cache().stats().misses, 91);
        }};
    }
    let single = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let multiple = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    fib!(tokio::spawn, |it| single.block_on(it));
    fib!(tokio::spawn, |it| multiple.block_on(it));
    fib!(|job| smol::spawn(job).detach(), block_on);
    fib!(apart, block_on);
}

#[test]
fn a_blocking_function_moves_what_is_not_clone() {
    static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);
    struct Row(u8);
    #[lru_cached(spawn = thread::spawn, ignore(row), ttl = 1, stale = 9, clock = &*CLOCK)]
    fn read(name: &str, row: Row) -> Result<String, std::rc::Rc<str>> {
        ran(Ok(format!("{name}{}", row.0)))
    }
    assert_eq!((read("a", Row(1)), runs()), (Ok("a1".into()), 1));
    CLOCK.advance(secs(1));
    assert_eq!((read("a", Row(2)), runs()), (Ok("a1".into()), 0));
    eventually(|| read_cache().peek("a").as_deref() == Some("a2"));
}
