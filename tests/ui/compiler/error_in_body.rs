use lru_core::lru_cached;

#[lru_cached]
fn mismatched(n: u8) -> String { n }

#[lru_cached]
async fn unknown(text: &str) -> usize { text.lenght() }

#[lru_cached(limit = -1.0)]
fn option() {}

#[lru_cached]
fn immutable(text: String) -> String { text.push('a'); text }

#[lru_cached(key(id: u64 = user.0))]
fn part(user: (u8,)) {}

fn main() {
    mismatched(1);
}
