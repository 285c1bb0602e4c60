use lru_core::lru_cached;

#[lru_cached]
fn borrowed(text: &str) -> &str { text }

#[lru_cached]
fn nested<'a>(text: &'a str) -> Result<Vec<std::borrow::Cow<'a, str>>, ()> { Ok(vec![text.into()]) }

#[lru_cached]
fn opaque(n: u8) -> impl Iterator<Item = u8> { 0..n }

#[lru_cached]
fn elided(text: &str) -> std::borrow::Cow<str> { text.into() }

fn main() {
    borrowed("a");
}
