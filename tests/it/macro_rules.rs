//! Functions that a `macro_rules!` writes: a fragment keeps its precedence, and a name its hygiene.

use lru_core::lru_cached;
use smol::block_on;

use crate::support::{once, ran};

fn apart(job: impl Future<Output = ()> + Send + 'static) {
    std::thread::spawn(|| block_on(job));
}

#[test]
fn an_expression_keeps_its_precedence_in_a_body() {
    macro_rules! check {
        ($sum:expr, $negative:expr, $choice:expr) => {
            #[lru_cached]
            fn plain(n: i32) -> i32 {
                n * $sum
            }
            #[lru_cached(per_call)]
            fn per_call(n: i32) -> i32 {
                n * $sum
            }
            #[lru_cached]
            async fn later((n,): (i32,)) -> i32 {
                n * $sum
            }
            #[lru_cached(spawn = apart)]
            async fn spawned(n: i32) -> String {
                format!("{}", n * $sum)
            }
            #[lru_cached]
            fn with_attribute(n: i32) -> i32 {
                #![allow(unused_mut)]
                let mut product = n * $sum * $negative.abs();
                $choice * product
            }
            assert_eq!([plain(3), per_call(3), block_on(later((3,))), with_attribute(3)], [6; 4]);
            assert_eq!(block_on(spawned(3)), "6");
        };
    }
    check!(1 + 1, -1i32, if cfg!(test) { 1 } else { 0 });
}

#[test]
fn an_expression_keeps_its_precedence_beside_self_in_a_job() {
    #[derive(Clone, PartialEq, Eq, Hash)]
    struct Three(i32);
    trait Double {
        fn in_trait(&self) -> String;
    }
    macro_rules! methods {
        ($sum:expr) => {
            impl Three {
                #[lru_cached(spawn = std::thread::spawn)]
                fn inherent(&self) -> String {
                    format!("{} {}", self.0 * $sum, stringify!($sum))
                }
            }
            impl Double for Three {
                #[lru_cached(spawn = std::thread::spawn, handle = false)]
                fn in_trait(&self) -> String {
                    let product = self.0 * $sum;
                    format!("{product} {}", self.0 * $sum)
                }
            }
        };
    }
    methods!(1 + 1);
    assert_eq!([Three(3).inherent(), Three(3).in_trait()], ["6 1 + 1", "6 6"]);
}

#[test]
fn an_expression_keeps_its_precedence_in_options_and_types() {
    macro_rules! check {
        ($sum:expr, $object:ty) => {
            #[lru_cached(
                                                limit = 10 * $sum,
                                                ttl = std::time::Duration::from_secs(10 * $sum),
                                                clock = lru_core::ManualClock::new(),
                                                key(double: usize = n * $sum),
                                                bypass_if = n * $sum == 2,
                                                cache_if = |value| value * $sum != 4,
                                            )]
            fn f(n: usize, _array: [u8; 2 * $sum], _object: &$object) -> usize {
                n
            }
            assert_eq!([1, 2, 3].map(|n| f(n, [0; 4], &0)), [1, 2, 3]);
            assert_eq!((f_cache().limit(), f_cache().to_string()), (20, "6:3".into()));
            assert_eq!(f_cache().expires_in(&6).unwrap().as_secs(), 20);
            assert_eq!(f_cache().stats().misses, 2);
        };
    }
    check!(1 + 1, dyn std::fmt::Debug + Send);
}

#[test]
fn arguments_of_one_name_are_told_apart() {
    macro_rules! check {
        ($outer:ident) => {
            #[lru_cached(cache_if = |_| n == 1 && $outer == 2)]
            fn both(mut n: u8, mut $outer: u8) -> u8 {
                ran(std::mem::take(&mut n) * 10 + std::mem::take(&mut $outer))
            }
            once(|| both(1, 2), 12);

            #[lru_cached(cache_if = |n| *n == $outer)]
            fn beside_a_closure(mut $outer: u8) -> u8 {
                ran(std::mem::take(&mut $outer))
            }
            once(|| beside_a_closure(5), 5);

            #[lru_cached(ignore(n))]
            fn ignoring(n: u8, $outer: u8) -> u8 {
                $outer + n / 100
            }
            #[lru_cached(key($outer))]
            fn keyed(n: u8, $outer: u8) -> u8 {
                $outer + n / 100
            }
            assert_eq!([ignoring(0, 1), ignoring(0, 2), keyed(0, 1), keyed(0, 2)], [1, 2, 1, 2]);
        };
    }
    check!(n);
}
