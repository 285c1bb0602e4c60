use lru_core::lru_cached;

#[lru_cached]
unsafe fn raw() {}

fn main() {
    raw();
}
