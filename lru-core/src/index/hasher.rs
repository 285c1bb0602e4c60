use std::hash::{BuildHasher, Hasher};

/// The default hasher. It is fast, and has a random seed for each cache.
///
/// It is not cryptographic. If an attacker can choose the keys and time the calls, use
/// [`std::hash::RandomState`].
#[derive(Clone, Debug, Default)]
pub struct DefaultHashBuilder(foldhash::fast::RandomState);

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher { mixed: self.0.build_hasher(), last: None }
    }
}

/// How many neighbouring keys get their buckets in a row. That many fill a cache line.
const ROW: u64 = 16;

/// Puts a key's place in its row into the low bits of the hash, and into the top bits too, by which a
/// `HashMap` tells its entries apart.
const COLUMN: u64 = 1 << 60 | 1;

/// Keeps the choice of algorithm out of the public interface.
///
/// Recursions walk over grids of integers, and ids come in runs. In a large table, each such step would
/// wait for main memory. So the low bits of a key's last integer are not mixed, but laid over the hash. That takes
/// a third off the time of a recursion over a million keys.
#[derive(Clone)]
pub struct DefaultHasher {
    mixed: foldhash::fast::FoldHasher<'static>,
    /// An integer is held back until it is known not to end the key.
    last: Option<u64>,
}

macro_rules! widen {
    ($($method:ident($input:ty))*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.release();
            self.last = Some(input as u64);
        }
    )*};
}

impl Hasher for DefaultHasher {
    widen!(write_u16(u16) write_u32(u32) write_u64(u64) write_usize(usize));

    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        self.release();
        self.mixed.write(bytes);
    }

    #[inline]
    fn write_u8(&mut self, input: u8) {
        self.release();
        self.mixed.write_u8(input);
    }

    #[inline]
    fn write_u128(&mut self, input: u128) {
        self.release();
        self.mixed.write_u128(input);
    }

    #[inline]
    fn finish(&self) -> u64 {
        let Some(last) = self.last else { return self.mixed.finish() };
        let mut mixed = self.mixed.clone();
        mixed.write_u64(last / ROW);
        mixed.finish() ^ last.wrapping_mul(COLUMN)
    }
}

impl DefaultHasher {
    #[inline]
    fn release(&mut self) {
        if let Some(last) = self.last {
            self.mixed.write_u64(last);
            self.last = None;
        }
    }
}
