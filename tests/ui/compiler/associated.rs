use lru_core::lru_cached;

#[lru_core::lru_cached]
fn side(n: u8) -> u8 { n }

struct Square;

impl Square {
    #[lru_cached]
    fn side(n: u8) -> u8 { n }
}

struct Stack<T>(T);

impl<T: Clone + Send + Sync + 'static> Stack<T> {
    #[lru_cached]
    fn empty() -> Vec<T> { Vec::new() }
}

trait Shape { fn area(&self) -> u8; }

impl Shape for Square {
    #[lru_cached(ignore(self))]
    fn area(&self) -> u8 { 1 }
}

fn main() {
    Square::side(1);
}
