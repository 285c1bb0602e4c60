use lru_core::lru_cached;

#[lru_cached]
fn mismatched(n: u8) -> String { n }

#[lru_cached]
async fn unknown(text: &str) -> usize { text.lenght() }

#[lru_cached(limit = -1.0)]
fn option() {}

fn main() {
    mismatched(1);
}
