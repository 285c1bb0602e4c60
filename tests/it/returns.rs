use std::error::Error;
use std::fmt::{self, Debug};
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use lru_core::{SharedCache, lru_cached};

use crate::support::{once, ran, runs};

#[track_caller]
fn stores_only_ok<T, E>(call: fn(bool) -> Result<T, E>) {
    let outcomes = [true, true, false, false].map(|ok| (call(ok).is_ok(), runs()));
    assert_eq!(outcomes, [(true, 1), (true, 0), (false, 1), (false, 1)]);
}

#[test]
fn errors_are_never_stored() {
    type Hidden = Result<u8, String>;
    type Named<T> = Result<Vec<T>, Rc<str>>;
    macro_rules! cases {
        ($(($($option:tt)*) $ty:ty = $ok:expr, $err:expr;)*) => {$({
            #[lru_cached($($option)*)]
            fn f(ok: bool) -> $ty {
                ran(if ok { Ok($ok) } else { Err($err) })
            }
            stores_only_ok(f);
        })*};
    }
    cases! {
        () Result<u8, Rc<u8>> = 1, Rc::new(1);
        () ::std::result::Result<u8, Box<dyn Error>> = 1, "no".into();
        () io::Result<u8> = 1, io::Error::other("no");
        () fmt::Result = (), fmt::Error;
        () Hidden = 1, String::new();
        (fallible) Named<u8> = vec![1], "no".into();
    }
}

#[test]
fn errors_may_borrow_or_be_opaque() {
    #[lru_cached]
    fn first(text: &str) -> Result<char, &str> {
        ran(text.chars().next().ok_or(text))
    }
    #[lru_cached]
    fn opaque(ok: bool) -> Result<u8, impl Debug> {
        ran(if ok { Ok(1) } else { Err("no") })
    }
    once(|| first("a"), Ok('a'));
    assert_eq!((first(" ".to_owned().trim()), runs()), (Err(""), 1));
    stores_only_ok(opaque);
    let _: &SharedCache<String, char> = first_cache();
}

#[test]
fn errors_are_stored_on_request() {
    #[lru_cached(cache_errors)]
    fn f(n: u8) -> Result<u8, String> {
        ran(Err(n.to_string()))
    }
    once(|| f(1), Err("1".into()));
}

#[test]
fn a_type_that_only_sounds_like_a_result() {
    #[derive(Clone, Debug, PartialEq)]
    struct SearchResult<T>(T);
    #[lru_cached]
    fn f() -> SearchResult<u8> {
        ran(SearchResult(1))
    }
    once(f, SearchResult(1));
}

#[test]
fn question_marks_early_returns_and_coercions() {
    #[lru_cached]
    fn parse(text: &str) -> Result<Arc<dyn Debug + Send + Sync>, Box<dyn Error>> {
        if ran(text.is_empty()) {
            return Ok(Arc::new(()));
        }
        Ok(Arc::new(text.parse::<u8>()?))
    }
    #[lru_cached]
    fn slice(short: bool) -> &'static [u8] {
        if ran(short) {
            return &[1];
        }
        &[1, 2]
    }
    #[lru_cached]
    fn initial(text: &str) -> Option<char> {
        Some(ran(text).chars().next()?.to_ascii_uppercase())
    }
    #[lru_cached]
    fn unit(_n: u8) {
        ran(());
    }
    once(|| format!("{:?}", parse("").unwrap()), "()".into());
    once(|| format!("{:?}", parse("7").unwrap()), "7".into());
    assert!(parse("x").is_err());
    once(|| slice(true), &[1][..]);
    once(|| initial(""), None);
    once(|| unit(1), ());
}
