use lru_core::lru_cached;

#[lru_cached]
fn mutable(log: &mut Vec<u8>) -> usize { log.len() }

#[lru_cached]
fn opaque(name: impl AsRef<str>) -> usize { name.as_ref().len() }

#[lru_cached]
fn dynamic(shown: &dyn std::fmt::Display) -> String { shown.to_string() }

#[lru_cached]
fn borrowing(chars: std::str::Chars<'_>) -> usize { chars.count() }

#[lru_cached(ignore(a))]
fn half((a, b): (u8, u8)) -> u8 { a + b }

#[lru_cached(key(a))]
fn untyped((a, b): (u8, u8)) -> u8 { a + b }

#[lru_cached(cache = SIZES)]
fn shared<T>() -> usize { size_of::<T>() }

struct Counter(u8);

impl Counter {
    #[lru_cached]
    fn bump(&mut self) -> u8 { self.0 += 1; self.0 }
}

fn main() {
    mutable(&mut vec![]);
    mutable_cache().clear();
}
