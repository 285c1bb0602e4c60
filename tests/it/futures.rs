use std::error::Error;
use std::fmt::Debug;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use async_trait::async_trait;
use lru_core::{SharedCache, lru_cached};
use smol::block_on;
use smol::future::yield_now;

use crate::support::{once, ran, runs};

type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

fn send<F: Future + Send>(future: F) -> F::Output {
    block_on(future)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn tasks_of_two_runtimes_share_one_computation() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    #[lru_cached]
    async fn length(text: &str) -> usize {
        RUNS.fetch_add(1, SeqCst);
        for _ in 0..100 {
            yield_now().await;
        }
        text.len()
    }
    let tasks: Vec<_> =
        (0..20).map(|_| (tokio::spawn(length("abc")), smol::spawn(length("abc")))).collect();
    for (tokio, smol) in tasks {
        assert_eq!((tokio.await.unwrap(), smol.await), (3, 3));
    }
    assert_eq!((RUNS.load(SeqCst), length_cache().stats().hits), (1, 39));
}

#[test]
fn the_future_is_send_whenever_the_original_is() {
    struct Sendable(std::cell::Cell<u8>);
    #[lru_cached(ignore(extra))]
    async fn parse(
        text: &str,
        words: &[&str],
        extra: Sendable,
    ) -> Result<&'static str, Box<dyn Error>> {
        yield_now().await;
        Ok(["even", "odd"]
            [(ran(text).parse::<usize>()? + words.len() + usize::from(extra.0.get())) % 2])
    }
    once(|| send(parse("1", &[], Sendable(0.into()))).unwrap(), "odd");
    assert!(send(parse("x", &[], Sendable(0.into()))).is_err());
    let cache = SharedCache::<&str, u8>::new(1);
    assert_eq!(send(cache.try_get_or_insert_with_async("a", async || Ok::<_, Rc<u8>>(1))), Ok(1));
}

#[test]
fn bodies_need_not_be_send() {
    #[lru_cached]
    async fn show(n: u8) -> Arc<dyn Debug + Send + Sync> {
        let held = Rc::new(ran(n));
        yield_now().await;
        if n == 0 {
            return Arc::new("zero");
        }
        Arc::new(*held)
    }
    once(|| format!("{:?}", block_on(show(0))), "\"zero\"".into());
    once(|| format!("{:?}", block_on(show(1))), "1".into());
}

#[test]
fn boxed_recursion() {
    #[lru_cached]
    async fn fib(n: u64) -> u64 {
        ran(if n < 2 { n } else { Box::pin(fib(n - 1)).await + Box::pin(fib(n - 2)).await })
    }
    #[lru_cached]
    fn boxed(n: u64) -> BoxFuture<'static, u64> {
        Box::pin(
            async move { ran(if n < 2 { n } else { boxed(n - 1).await + boxed(n - 2).await }) },
        )
    }
    assert_eq!((send(fib(50)), runs()), (12_586_269_025, 51));
    assert_eq!((send(boxed(50)), runs()), (12_586_269_025, 51));
}

#[test]
fn plain_functions_that_return_futures() {
    #[lru_cached]
    fn detached(text: &str) -> BoxFuture<'static, usize> {
        let text = text.to_owned();
        Box::pin(async move { ran(text.len()) })
    }
    #[lru_cached]
    #[allow(clippy::manual_async_fn)]
    fn opaque(text: &str) -> impl Future<Output = Result<usize, ()>> + Send {
        async move { ran(Ok(text.len())) }
    }
    once(
        || {
            send({
                let text = String::from("ab");
                detached(&text)
            })
        },
        2,
    );
    once(|| send(opaque("abc")), Ok(3));
}

#[test]
fn code_before_a_future_runs_during_the_call_and_only_on_a_miss() {
    #[lru_cached(ignore(extra))]
    fn f(
        text: &str,
        extra: Rc<usize>,
    ) -> impl Future<Output = usize> + Send + Sync + Unpin + use<> {
        std::future::ready(ran(text.len() + *extra))
    }
    let call = f("ab", Rc::new(1));
    assert_eq!((runs(), send(call)), (1, 3));
    assert_eq!((send(f("ab", Rc::new(1))), runs()), (3, 0));
    assert_eq!((f_cache().stats().hits, f_cache().stats().misses), (1, 1));
}

#[test]
fn async_traits() {
    #[async_trait]
    trait Source: Sync {
        async fn load(&self, name: &str, range: (u8, u8)) -> Result<String, Box<dyn Error + Send>>;

        #[lru_cached(ignore(self), handle = false)]
        async fn kind(&self) -> &'static str {
            ran(std::any::type_name::<Self>().rsplit("::").next().unwrap())
        }
    }
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Disk(u8);
    #[async_trait]
    impl Source for Disk {
        #[lru_cached(handle = false)]
        async fn load(
            &self,
            name: &str,
            (from, to): (u8, u8),
        ) -> Result<String, Box<dyn Error + Send>> {
            yield_now().await;
            ran(Ok(format!("{}{name}{from}{to}", self.0)))
        }
    }
    trait Native {
        async fn double(&self) -> u8;
    }
    impl Native for Disk {
        #[lru_cached(handle = false)]
        async fn double(&self) -> u8 {
            ran(self.0 * 2)
        }
    }
    let source: &dyn Source = &Disk(1);
    once(|| send(source.load("a", (2, 3))).unwrap(), "1a23".into());
    once(|| send(Disk(2).load("a", (2, 3))).unwrap(), "2a23".into());
    once(|| send(source.kind()), "Disk");
    once(|| send(Disk(2).double()), 4);
}

#[test]
fn the_body_is_held_once() {
    async fn plain(n: u8) -> u8 {
        let buffer = [n; 16_384];
        yield_now().await;
        std::hint::black_box(&buffer)[0]
    }
    #[lru_cached]
    async fn cached(n: u8) -> u8 {
        plain(n).await
    }
    let cache = SharedCache::new(1);
    for size in
        [size_of_val(&cached(1)), size_of_val(&cache.get_or_insert_with_async(1, || plain(1)))]
    {
        assert!(size < size_of_val(&plain(1)) + 768, "{size}");
    }
}
