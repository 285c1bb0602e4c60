use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use lru_core::{SharedCache, lru_cached};

use crate::support::{once, ran, runs};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Square(u32);

#[test]
fn every_receiver() {
    macro_rules! receivers {
        ($($name:ident($this:ident: $ty:ty) = $make:expr;)*) => {
            #[expect(non_local_definitions)]
            #[allow(clippy::boxed_local, clippy::needless_arbitrary_self_type)]
            impl Square {
                $(#[lru_cached] fn $name($this: $ty) -> u32 { ran($this.0 * $this.0) })*
            }
            $(for side in [2, 3] { once(|| $make(Square(side)).$name(), side * side); })*
        };
    }
    receivers! {
        by_value(self: Self) = std::convert::identity;
        by_ref(self: &Self) = std::convert::identity;
        by_box(self: Box<Self>) = Box::new;
        by_rc(self: Rc<Self>) = Rc::new;
        by_arc(self: &Arc<Self>) = Arc::new;
        by_pin(self: Pin<Box<Self>>) = Box::pin;
    }
    assert_eq!(Square::by_rc_cache().peek(&Square(3)), Some(9));
}

impl Square {
    #[lru_cached]
    fn new(side: u32) -> Self {
        ran(Self(side))
    }

    #[lru_cached(key(self))]
    fn doubled(&mut self) -> u32 {
        ran(self.0 * 2)
    }

    #[lru_cached(handle = grown_memo)]
    fn grown(mut self, by: u32) -> Self {
        self.0 += by;
        ran(self)
    }

    #[lru_cached(handle = Self::twin_cache)]
    fn twin() -> &'static str {
        ran("associated")
    }
}

#[lru_cached]
fn twin() -> &'static str {
    struct Inner;
    impl Inner {
        fn new() -> Self {
            Self
        }
    }
    Inner::new();
    ran("free")
}

#[test]
fn associated_functions() {
    once(|| Square::new(2), Square(2));
    once(|| Square(2).grown(1), Square(3));
    once(|| Square(2).doubled(), 4);
    once(twin, "free");
    once(Square::twin, "associated");
    assert_eq!([Square::new_cache().len(), Square::grown_memo().len(), twin_cache().len()], [1; 3]);
}

#[test]
fn output_of_macro_rules() {
    macro_rules! define {
        ($name:ident, $arg:ident: $ty:ty => $ret:ty, $ttl:expr, $seconds:literal, $body:block) => {
            #[lru_cached(ttl = $ttl, idle = $seconds, key($arg))]
            fn $name($arg: $ty) -> $ret $body
        };
    }
    macro_rules! wrap {
        ($item:item) => {
            #[lru_cached]
            $item
        };
    }
    define!(parse, text: &str => Result<u8, Rc<u8>>, "2m", 30, { ran(text.parse().map_err(|_| Rc::new(0))) });
    define!(half, x: f64 => f64, "1s", 5, { ran(x / 2.0) });
    wrap!(
        fn unit(x: &str) -> usize {
            ran(x.len())
        }
    );
    once(|| parse("1"), Ok(1));
    once(|| half(1.0), 0.5);
    once(|| unit("ab"), 2);
    assert_eq!((parse_cache().peek("1"), parse_cache().ttl().unwrap().as_secs()), (Some(1), 120));
}

#[allow(dead_code, non_camel_case_types, unused_macros)]
mod hostile {
    #![no_implicit_prelude]

    struct Some;
    struct None;
    struct Ok;
    struct Err;
    struct Option;
    struct String;
    struct Vec;
    struct Box;
    struct bool;
    struct u64;
    trait Clone {}
    mod core {}
    mod std {}

    pub mod reexport {
        pub use ::lru_core as inner;
    }

    #[reexport::inner::lru_cached(crate = reexport::inner, ttl = 5, refresh_if = x < 0.0, hasher = ::std::hash::RandomState)]
    pub fn sum(
        text: &str,
        x: f64,
        words: &[&str],
        tag: ::core::option::Option<&str>,
    ) -> ::core::result::Result<usize, ()> {
        crate::support::ran(::core::result::Result::Ok(
            text.len() + x as usize + words.len() + tag.map_or(0, str::len),
        ))
    }

    #[::lru_core::lru_cached(local)]
    pub async fn later(n: u8) -> u8 {
        crate::support::ran(n)
    }
}

#[test]
fn a_module_that_shadows_the_prelude() {
    once(|| hostile::sum("a", 2.0, &["b"], None), Ok(4));
    once(|| smol::block_on(hostile::later(1)), 1);
}

#[test]
fn local_caches_hold_rc_and_belong_to_their_thread() {
    #[lru_cached(local, limit = 2)]
    fn stars(n: usize, mark: Rc<str>) -> Rc<str> {
        ran(if n == 0 { "".into() } else { format!("{}{mark}", stars(n - 1, mark.clone())).into() })
    }
    let first = stars(3, "*".into());
    assert!(Rc::ptr_eq(&first, &stars(3, "*".into())));
    assert_eq!(
        (&*first, runs(), stars_cache().len(), stars_cache().stats().hits),
        ("***", 4, 2, 1)
    );
    assert_eq!(std::thread::spawn(|| stars_cache().len()).join().unwrap(), 0);
    assert_eq!(stars_cache().remove((&3, "*")), Some(first));
}

#[test]
fn a_cache_in_a_field_lives_with_its_instance() {
    struct Solver {
        step: u64,
        visited: u32,
        memo: SharedCache<u64, u64>,
    }
    impl Solver {
        #[lru_cached(cache = self.memo)]
        fn ways(&mut self, n: u64) -> u64 {
            self.visited += 1;
            if n < 2 { self.step } else { self.ways(n - 1) + self.ways(n - 2) }
        }

        #[lru_cached(cache = self.memo)]
        fn finish(self, n: u64) -> u64 {
            drop(self);
            n
        }
    }
    for step in [1, 2] {
        let mut solver = Solver { step, visited: 0, memo: SharedCache::new(100) };
        assert_eq!((solver.ways(10), solver.visited, solver.memo.len()), (89 * step, 11, 11));
        assert_eq!(solver.finish(50), 50);
    }
}

#[test]
fn a_cache_in_a_static() {
    static NAMES: LazyLock<SharedCache<String, usize>> = LazyLock::new(|| SharedCache::new(4));
    #[lru_cached(cache = NAMES, cache_if = |n| *n > 0)]
    fn length(name: &str) -> usize {
        ran(name.len())
    }
    once(|| length("ab"), 2);
    assert_eq!((length(""), NAMES.to_string()), (0, "ab:2".into()));
}
