use lru_core::lru_cached;

struct Database(std::cell::RefCell<u8>);

#[lru_cached]
fn query(id: u8, db: &Database) -> u8 { id + *db.0.borrow() }

#[lru_cached]
async fn counted(name: std::rc::Rc<str>) -> usize { name.len() }

impl Database {
    #[lru_cached(local)]
    fn size(&self) -> u8 { *self.0.borrow() }
}

#[lru_cached(per_call, limit = 9)]
fn recursive(_db: &Database) -> u8 { 1 }

fn main() {
    query(1, &Database(0.into()));
    query_cache();
}
