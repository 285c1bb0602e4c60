//! Look-ups for sequences whose elements are not in their owned form, such as `&[&str]`.

use std::any::TypeId;
use std::cell::Cell;
use std::hash::{Hash, Hasher};

use crate::table::lookup::Probe;

/// A thread keeps a buffer of up to this many bytes, so that a hit allocates nothing. A longer key takes
/// far longer to hash than to allocate for.
const KEPT_SCRATCH: usize = 16 << 10;

pub struct Each<'a, T, F>(&'a [T], F);

/// A look-up for a `Vec`, from a look-up for each element.
pub fn each<'a, T, Q, F: Fn(&'a T) -> Q>(elements: &'a [T], query: F) -> Each<'a, T, F> {
    Each(elements, query)
}

impl<'a, K: 'static, T, Q: Probe<K>, F: Fn(&'a T) -> Q> Probe<Vec<K>> for Each<'a, T, F> {
    fn feed<H: Hasher>(&self, state: &mut H) {
        vec![(); self.0.len()].hash(state);
        let queries = self.0.iter().map(&self.1);
        if !is_integer::<K>() {
            return queries.for_each(|query| query.feed(state));
        }
        // A slice of integers is hashed in one write, which a hasher may tell from several.
        thread_local!(static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });
        let mut bytes = Bytes(SCRATCH.try_with(Cell::take).unwrap_or_default());
        queries.for_each(|query| query.feed(&mut bytes));
        state.write(&bytes.0);
        if bytes.0.capacity() <= KEPT_SCRATCH {
            bytes.0.clear();
            let _ = SCRATCH.try_with(|scratch| scratch.set(bytes.0));
        }
    }

    fn matches(&self, key: &Vec<K>) -> bool {
        self.pairs_with(key)
    }

    fn to_key(&self) -> Option<Vec<K>> {
        self.0.iter().map(|element| self.1(element).to_key()).collect()
    }
}

impl<'a, T, Q, F: Fn(&'a T) -> Q> Each<'a, T, F> {
    fn pairs_with<K>(&self, keys: &[K]) -> bool
    where
        Q: Probe<K>,
    {
        self.0.len() == keys.len()
            && self.0.iter().zip(keys).all(|(it, key)| self.1(it).matches(key))
    }
}

impl<'a, K: 'static, T, Q: Probe<K>, F: Fn(&'a T) -> Q, const N: usize> Probe<[K; N]>
    for Each<'a, T, F>
{
    fn feed<H: Hasher>(&self, state: &mut H) {
        Probe::<Vec<K>>::feed(self, state);
    }

    fn matches(&self, key: &[K; N]) -> bool {
        self.pairs_with(key)
    }

    fn to_key(&self) -> Option<[K; N]> {
        Probe::<Vec<K>>::to_key(self)?.try_into().ok()
    }
}

fn is_integer<T: 'static>() -> bool {
    macro_rules! ids {
        ($($integer:ty)*) => { [$(TypeId::of::<$integer>()),*] };
    }
    ids!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize).contains(&TypeId::of::<T>())
}

struct Bytes(Vec<u8>);

impl Hasher for Bytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("the bytes go to another hasher")
    }
}
