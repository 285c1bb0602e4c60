use lru_core::lru_cached;

struct Report;

#[lru_cached]
fn not_clone(_id: u8) -> Result<Report, ()> { Ok(Report) }

#[lru_cached]
fn not_send(id: u8) -> std::rc::Rc<u8> { id.into() }

type Loaded = std::io::Result<u8>;

#[lru_cached]
async fn alias() -> Loaded { Ok(1) }

#[lru_cached(bypass_if = id == 0)]
fn bypassed(id: u8) -> Report { Report }

#[lru_cached]
fn deferred(_name: &str) -> std::pin::Pin<Box<dyn Future<Output = Report>>> { Box::pin(async { Report }) }

#[lru_cached(per_call)]
fn recursive(_id: u8) -> Report { Report }

fn main() {
    not_send(1);
    not_send_cache();
}
