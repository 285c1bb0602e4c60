//! `uncached` and `prime`, on every form of function.

use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use async_trait::async_trait;
use lru_core::{SharedCache, lru_cached};
use smol::block_on;

use crate::support::{ran, runs};

/// A number that is one more each time. It has a `static` that the attribute cannot see.
macro_rules! next {
    () => {{
        static NEXT: AtomicU32 = AtomicU32::new(1);
        NEXT.fetch_add(1, SeqCst)
    }};
}

/// For a body that returns 1, 2, 3 and so on: calls the function and its twins, written as expressions.
macro_rules! check {
    ($cached:expr, $uncached:expr, $prime:expr) => {
        assert_eq!([$uncached, $cached, $uncached, $cached, $prime, $cached], [1, 2, 3, 2, 4, 4]);
    };
}

fn apart(job: impl Future<Output = ()> + Send + 'static) {
    std::thread::spawn(|| block_on(job));
}

#[test]
fn free_functions() {
    #[lru_cached(uncached = raw, prime = fresh, ignore(log, c, _))]
    fn plain(text: &str, (a, mut b): (u8, u8), log: &mut Vec<u8>, [c]: [u8; 1], _: Rc<u8>) -> u32 {
        b += a + c;
        log.push(b);
        next!()
    }
    let (log, rc) = (&mut Vec::new(), || Rc::new(0));
    check!(
        plain("a", (1, 2), log, [3], rc()),
        raw("a", (1, 2), log, [3], rc()),
        fresh("a", (1, 2), log, [3], rc())
    );
    assert_eq!((&log[..], plain_cache().stats().hits), (&[6; 4][..], 2));
    assert_eq!(plain_cache().stats().misses, 2, "`uncached` is not counted");

    #[lru_cached(local, uncached = local_raw, prime = local_fresh)]
    fn local<T: Default + Into<u32>, const N: u32>(_n: u8) -> Rc<u32> {
        Rc::new(next!() + T::default().into() + N)
    }
    check!(*local::<u8, 0>(1), *local_raw::<u8, 0>(1), *local_fresh::<u8, 0>(1));

    #[lru_cached(uncached = unsafe_raw, prime = unsafe_fresh)]
    unsafe fn risky(n: u32) -> u32 {
        unsafe { n.unchecked_add(next!()) }
    }
    unsafe {
        check!(risky(0), unsafe_raw(0), unsafe_fresh(0));
    }
}

#[test]
fn futures() {
    macro_rules! each {
        ($($send:ident)?; $($option:tt)*) => {{
            #[lru_cached(uncached = a_raw, prime = a_fresh, $($option)*)]
            async fn a(text: &str) -> Result<u32, std::num::ParseIntError> {
                Ok(next!() + text.parse::<u32>()?)
            }
            #[lru_cached(uncached = b_raw, prime = b_fresh, $($option)*)]
            fn b(text: &str) -> Pin<Box<dyn Future<Output = u32> $(+ $send)? + '_>> {
                Box::pin(async move { next!() + text.len() as u32 })
            }
            #[lru_cached(uncached = c_raw, prime = c_fresh, $($option)*)]
            fn c(text: &str) -> impl Future<Output = u32> + use<> {
                std::future::ready(next!() + text.len() as u32)
            }
            block_on(async {
                check!(a("0").await.unwrap(), a_raw("0").await.unwrap(), a_fresh("0").await.unwrap());
                check!(b("").await, b_raw("").await, b_fresh("").await);
                check!(c("").await, c_raw("").await, c_fresh("").await);
            });
        }};
    }
    each!(Send;);
    each!(; local);
    each!(Send; spawn = apart);
}

#[test]
fn methods() {
    #[derive(Clone, Default)]
    struct Api(u32);
    impl Api {
        #[lru_cached(key(), uncached = get_raw, prime = get_fresh)]
        fn get(&mut self) -> u32 {
            self.0 += 1;
            self.0
        }

        #[lru_cached(key(), spawn = apart, uncached = later_raw, prime = later_fresh)]
        async fn later(&self) -> u32 {
            next!() + self.0
        }

        #[lru_cached(handle = Self::bare_cache, uncached = bare_raw, prime = bare_fresh)]
        fn bare() -> u32 {
            next!()
        }
    }
    let mut api = Api(0);
    check!(block_on(api.later()), block_on(api.later_raw()), block_on(api.later_fresh()));
    check!(api.get(), api.get_raw(), api.get_fresh());
    check!(Api::bare(), Api::bare_raw(), Api::bare_fresh());
}

#[test]
fn traits() {
    trait Count: Clone + Send + Sync + 'static {
        fn get(&self) -> u32;
        fn get_raw(&self) -> u32;
        fn get_fresh(&self) -> u32;

        #[lru_cached(key(), spawn = apart, uncached = default_raw, prime = default_fresh)]
        async fn default(&self) -> u32 {
            next!() + self.zero()
        }

        fn zero(&self) -> u32 {
            0
        }
    }
    #[derive(Clone)]
    struct Api(&'static (SharedCache<(), u32>, AtomicU32));
    impl Count for Api {
        #[lru_cached(cache = self.0.0, uncached = get_raw, prime = get_fresh)]
        fn get(&self) -> u32 {
            self.0.1.fetch_add(1, SeqCst)
        }
    }
    #[async_trait]
    trait Boxed {
        #[lru_cached(key(), uncached = boxed_raw, prime = boxed_fresh)]
        async fn boxed(&self, text: &str) -> u32 {
            next!() + text.len() as u32
        }
    }
    impl Boxed for Api {}
    let api = Api(Box::leak(Box::new((SharedCache::new(1), AtomicU32::new(1)))));
    check!(api.get(), api.get_raw(), api.get_fresh());
    check!(block_on(api.default()), block_on(api.default_raw()), block_on(api.default_fresh()));
    check!(block_on(api.boxed("")), block_on(api.boxed_raw("")), block_on(api.boxed_fresh("")));
}

#[test]
fn a_static_in_the_body_is_shared_even_without_an_accessor() {
    #[lru_cached(handle = false, uncached = raw)]
    fn count() -> u32 {
        static NEXT: AtomicU32 = AtomicU32::new(1);
        NEXT.fetch_add(1, SeqCst)
    }
    assert_eq!([raw(), count(), raw(), count()], [1, 2, 3, 2]);
}

#[test]
fn the_calls_within_an_uncached_body_are_cached() {
    #[lru_cached(per_call, uncached = fib_raw)]
    fn fib(n: u64) -> u64 {
        ran(if n < 2 { n } else { fib(n - 1) + fib(n - 2) })
    }
    assert_eq!((fib_raw(20), runs()), (6765, 1 + 20 + 19));
}

#[test]
fn prime_obeys_the_options_for_what_is_stored() {
    struct Reply(Result<u8, u8>);
    #[lru_cached(key(), prime = fresh, cache_if = |_| reply.0 != Ok(0), bypass_if = reply.0 == Ok(9))]
    fn read(reply: Reply) -> Result<u8, u8> {
        reply.0
    }
    assert_eq!((fresh(Reply(Ok(0))), read_cache().len()), (Ok(0), 0));
    let primed = [Ok(1), Err(2), Ok(9)].map(|it| fresh(Reply(it)));
    assert_eq!((primed, read(Reply(Ok(3)))), ([Ok(1), Err(2), Ok(9)], Ok(1)));
}
