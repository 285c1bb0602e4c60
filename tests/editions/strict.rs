//! The attribute under the strictest lints, from a renamed crate, in editions 2018 to 2024.
#![forbid(unsafe_code)]
#![deny(warnings, missing_docs, unused_qualifications, unused_results, rust_2018_idioms)]
#![deny(clippy::pedantic, clippy::nursery)]

use std::future::Future;
use std::num::ParseIntError;
use std::pin::Pin;
use std::rc::Rc;

use memo::lru_cached;

/// Patterns, floats and nested references.
#[lru_cached(crate = memo, limit = 10, ttl = "1m", bypass_if = a == 0)]
#[must_use]
pub fn mixed((a, b): (usize, usize), scale: f64, words: &[&str], _tag: Option<&str>) -> String {
    format!("{}", scale * f64::from(u8::from(a + b > words.len())))
}

/// A `Result`.
///
/// # Errors
///
/// If `text` is no number.
#[lru_cached(crate = memo, cache_if = |n| *n > 0)]
pub fn parse(text: &str) -> Result<u32, ParseIntError> {
    Ok(text.parse::<u32>()? + 1)
}

/// An `async fn`.
#[lru_cached(crate = memo)]
pub async fn later(text: &str) -> usize {
    std::future::ready(text.len()).await
}

/// A boxed future.
#[lru_cached(crate = memo)]
#[must_use]
pub fn boxed(n: u32) -> Pin<Box<dyn Future<Output = u32> + Send>> {
    Box::pin(async move { n + 1 })
}

/// A generic function.
#[lru_cached(crate = memo)]
#[must_use]
pub fn name<T: ?Sized>() -> String {
    std::any::type_name::<T>().to_owned()
}

/// A cache per thread.
#[lru_cached(crate = memo, local)]
#[must_use]
pub fn shared(text: &str) -> Rc<str> {
    text.into()
}

/// No value.
#[lru_cached(crate = memo)]
pub fn warm(n: u32) {
    drop(private(n));
}

#[lru_cached(crate = memo)]
fn private(n: u32) -> String {
    n.to_string()
}

/// A type with a method.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Word(pub String);

impl Word {
    /// A method.
    #[lru_cached(crate = memo, key(text: &str = &self.0, times))]
    #[must_use]
    pub fn repeated(&self, times: usize) -> Self {
        Self(self.0.repeat(times))
    }
}

#[test]
fn each_is_memoized() {
    for _ in 0..2 {
        assert_eq!(mixed((1, 2), 1.5, &["a"], None), "1.5");
        assert_eq!(parse("1"), Ok(2));
        assert_eq!(name::<str>(), "str");
        assert_eq!(&*shared("a"), "a");
        assert_eq!(Word("a".into()).repeated(2).0, "aa");
    }
    let hits = [
        mixed_cache().stats().hits,
        parse_cache().stats().hits,
        name_cache::<str>().stats().hits,
        shared_cache().stats().hits,
        Word::repeated_cache().stats().hits,
    ];
    assert_eq!(hits, [1; 5]);
}

/// Arguments that `cache_if` sees as they were passed.
#[lru_cached(crate = memo, cache_if = |_| n > 1 && !text.is_empty(), ttl = std::time::Duration::MAX)]
pub async fn filtered(mut n: usize, text: String) -> usize {
    n += std::future::ready(text.into_bytes().len()).await;
    n
}

/// Code before a future.
#[lru_cached(crate = memo, cache_if = |_| !word.0.is_empty())]
pub fn eager(word: Word) -> impl Future<Output = Word> {
    std::future::ready(word)
}

/// A cache for each outermost call.
#[lru_cached(crate = memo, per_call, ignore(steps), bypass_if = n == 0)]
#[must_use]
pub fn stairs(steps: &[u8], n: u8) -> u64 {
    let rests = steps.iter().filter_map(|step| n.checked_sub(*step));
    rests.map(|rest| stairs(steps, rest)).sum::<u64>().max(1)
}

/// A body that runs apart, and whose errors are shared.
///
/// # Errors
///
/// If the text is no number.
#[lru_cached(crate = memo, spawn = drop, error_ttl = 1)]
pub async fn detached(text: &str, extra: Option<&u8>) -> Result<u8, ParseIntError> {
    std::future::ready(text.parse().map(|it: u8| it + extra.unwrap_or(&0))).await
}

/// The same for a thread.
#[lru_cached(crate = memo, spawn = std::thread::spawn)]
#[must_use]
pub fn detached_blocking(word: &Word, mut n: usize) -> usize {
    n += word.0.len();
    n
}

/// A function with twins.
///
/// # Errors
///
/// If the text is no number.
#[lru_cached(crate = memo, uncached = twins_raw, prime = twins_fresh, refresh_if = force, ignore(force))]
pub async fn twins(text: &str, (a, mut b): (u8, u8), force: bool) -> Result<u8, ParseIntError> {
    b += std::future::ready(text.parse::<u8>()?).await;
    Ok(a + b + u8::from(force))
}

impl Word {
    /// A job with a copy of `self`, and an argument that has no name.
    #[lru_cached(crate = memo, spawn = drop, ignore(_), uncached = length_raw)]
    pub async fn length(&self, _: String, extra: usize) -> usize {
        std::future::ready(self.0.len() + extra).await
    }

    /// The same for a thread.
    #[lru_cached(crate = memo, spawn = std::thread::spawn, prime = joined_fresh)]
    #[must_use]
    pub fn joined(&self, mut other: String) -> String {
        other.push_str(&self.0);
        other
    }
}
