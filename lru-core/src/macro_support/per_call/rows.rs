//! A hash that gives neighbouring keys neighbouring buckets.
//!
//! A recursion often walks over a grid of integers, and in a large table each step would wait for main
//! memory. So the low bits of a key's last integer are not mixed, but added to the hash of the rest.
//! That takes a third or more off the time of a recursion over a million keys.

use std::hash::{BuildHasher, Hasher};

use crate::table::lookup::Probe;

/// How many neighbours get their buckets in a row. That many fill a cache line.
pub(super) const ROW: u64 = 16;

#[inline]
pub(super) fn hash<K>(builder: &impl BuildHasher, query: &impl Probe<K>) -> u32 {
    let mut hasher = RowHasher { inner: builder.build_hasher(), last: None };
    query.feed(&mut hasher);
    let column = hasher.last.map_or(0, |last| {
        hasher.inner.write_u64(last / ROW);
        last % ROW
    });
    // Probes grow long unless the rows are spread evenly, which no fast hasher does for every seed.
    let row = hasher.inner.finish().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
    (row + column) as u32
}

struct RowHasher<H> {
    inner: H,
    /// An integer is held back until it is known not to end the key.
    last: Option<u64>,
}

impl<H: Hasher> Hasher for RowHasher<H> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        if let Some(last) = self.last.take() {
            self.inner.write_u64(last);
        }
        self.inner.write(bytes);
    }

    #[inline]
    fn write_u64(&mut self, input: u64) {
        if let Some(last) = self.last {
            self.inner.write_u64(last);
        }
        self.last = Some(input);
    }

    #[inline]
    fn write_u8(&mut self, input: u8) {
        self.write_u64(input.into());
    }

    #[inline]
    fn write_u16(&mut self, input: u16) {
        self.write_u64(input.into());
    }

    #[inline]
    fn write_u32(&mut self, input: u32) {
        self.write_u64(input.into());
    }

    #[inline]
    fn write_usize(&mut self, input: usize) {
        self.write_u64(input as u64);
    }

    /// Only a key's own `Hash` could call this.
    fn finish(&self) -> u64 {
        self.inner.finish() ^ self.last.unwrap_or(0)
    }
}
