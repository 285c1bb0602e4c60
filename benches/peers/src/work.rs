//! The bodies of the memoized functions, and the keys of a program.

use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use fastrand::Rng;

/// How many keys the hits are spread over.
pub const HOT_KEYS: u64 = 1_000;

/// One of the hot keys, or at `miss_percent` of the calls a key that has never been used.
#[inline]
pub fn mixed_key(random: &mut Rng, miss_percent: u8) -> u64 {
    if random.u8(..100) < miss_percent { random.u64(HOT_KEYS..) } else { random.u64(..HOT_KEYS) }
}

/// The body in a tight loop: one multiplication.
#[inline]
pub fn body(n: u64) -> u64 {
    black_box(n).wrapping_mul(3)
}

/// 40 bytes on the heap.
#[inline]
pub fn text(n: u64) -> String {
    ["even ", "odd  "][body(n) as usize % 2].repeat(8)
}

/// A hundred multiplications, each of which needs the one before.
#[inline(never)]
pub fn arithmetic(n: u64) -> u64 {
    (0..100).fold(black_box(n), |x, _| (x ^ (x >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

/// A value of 32 KiB, which every call clones.
#[inline(never)]
pub fn large_value(n: u64) -> Vec<u8> {
    vec![n as u8 | 1; 32 << 10]
}

/// A body of 10 µs.
#[inline(never)]
pub fn slow(n: u64) -> u64 {
    keep_busy(Duration::from_micros(10));
    n
}

/// Lets time pass without giving up the core.
pub fn keep_busy(time: Duration) {
    let started = Instant::now();
    while started.elapsed() < time {}
}

/// The cheapest executor there is, so that only the future is measured.
#[inline]
pub fn spin<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
    }
}
