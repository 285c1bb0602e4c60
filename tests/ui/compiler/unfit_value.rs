use lru_core::lru_cached;

struct Report;

#[lru_cached]
fn not_clone(_id: u8) -> Result<Report, ()> { Ok(Report) }

#[lru_cached]
fn not_send(id: u8) -> std::rc::Rc<u8> { id.into() }

type Loaded = std::io::Result<u8>;

#[lru_cached]
async fn alias() -> Loaded { Ok(1) }

fn main() {
    not_send(1);
    not_send_cache();
}
