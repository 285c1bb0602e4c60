use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use lru_core::lru_cached;
use tracing::span::{Attributes, Id, Record};

use crate::support::{once, ran};

#[test]
#[deny(warnings)]
fn other_attributes_stay_on_the_function() {
    /// Docs.
    #[inline]
    #[lru_cached]
    #[must_use]
    #[deprecated = "only the function is"]
    #[expect(unused_variables)]
    fn old(n: u8) -> u8 {
        #![allow(unused_mut)]
        let mut unused = 1;
        ran(n)
    }
    #[lru_cached]
    #[cfg(not(test))]
    fn absent(_: Missing) {}

    #[lru_cached]
    #[expect(dead_code)]
    fn never_called() {}

    #[lru_cached]
    unsafe extern "C" fn raw(n: u8) -> u8 {
        ran(unsafe { n.unchecked_add(1) })
    }
    #[expect(deprecated)]
    once(|| old(1), 1);
    assert_eq!(old_cache().len(), 1);
    once(|| unsafe { raw(1) }, 2);
}

#[test]
fn instrument_applies_once_above_or_below() {
    static SPANS: AtomicU64 = AtomicU64::new(0);
    struct Counter;
    impl tracing::Subscriber for Counter {
        fn enabled(&self, metadata: &tracing::Metadata<'_>) -> bool {
            metadata.target() != "lru_core"
        }
        fn new_span(&self, _: &Attributes<'_>) -> Id {
            Id::from_u64(SPANS.fetch_add(1, SeqCst) + 1)
        }
        fn record(&self, _: &Id, _: &Record<'_>) {}
        fn record_follows_from(&self, _: &Id, _: &Id) {}
        fn event(&self, _: &tracing::Event<'_>) {}
        fn enter(&self, _: &Id) {}
        fn exit(&self, _: &Id) {}
    }
    #[tracing::instrument]
    #[lru_cached]
    fn above(text: &str) -> usize {
        ran(text.len())
    }
    #[lru_cached]
    #[tracing::instrument(skip(text), fields(sum = a + b))]
    async fn below(text: &str, a: u8, b: u8) -> Result<usize, ()> {
        ran(Ok(text.len() + usize::from(a + b)))
    }
    tracing::subscriber::with_default(Counter, || {
        once(|| above("a"), 1);
        assert_eq!(SPANS.swap(0, SeqCst), 1, "above, it traces the body");
        once(|| smol::block_on(below("a", 1, 1)), Ok(3));
        assert_eq!(SPANS.load(SeqCst), 2, "below, it traces each call");
    });
}

#[test]
fn a_recursion_5000_deep_fits_a_main_stack() {
    #[lru_cached(limit = 16)]
    fn depth(n: u32, label: &str) -> Result<u32, String> {
        if n == 0 { Ok(0) } else { Ok(depth(n - 1, label)? + 1) }
    }
    let main = std::thread::Builder::new().stack_size(8 << 20);
    assert_eq!(main.spawn(|| depth(5_000, "a")).unwrap().join().unwrap(), Ok(5_000));
}
