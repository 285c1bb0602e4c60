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
        DefaultHasher(self.0.build_hasher())
    }
}

/// Keeps the choice of algorithm out of the public interface.
#[derive(Clone)]
pub struct DefaultHasher(foldhash::fast::FoldHasher<'static>);

macro_rules! forward {
    ($($method:ident($input:ty))*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward! {
        write(&[u8]) write_u8(u8) write_u16(u16) write_u32(u32) write_u64(u64) write_u128(u128)
        write_usize(usize)
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}
