use lru_core::lru_cached;

#[lru_cached]
const fn constant() -> u8 { 1 }

trait Shape {
    #[lru_cached]
    fn area(&self) -> u8;
}

#[lru_cached]
struct Square;

impl Shape for Square {
    #[lru_cached(sise = 1, handle = false)]
    fn area(&self) -> u8 { constant() }
}

fn main() {
    Square.area();
}
