use lru_core::lru_cached;

struct Square;

trait Shape {
    #[lru_core::lru_cached(ignore(self))]
    fn size(&self) -> u8 { 1 }
}

impl Square {
    #[lru_core::lru_cached(ignore(self))]
    fn size(&self) -> u8 { 2 }
}

// It would use the cache of the inherent method.
impl Shape for Square {
    #[lru_cached(ignore(self))]
    fn size(&self) -> u8 { 3 }
}

fn main() {
    Shape::size(&Square);
    Square.size();
}
