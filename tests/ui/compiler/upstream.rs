use lru_core::lru_cached;
use std::rc::Rc;

struct Pool(u8);

#[lru_cached(spawn = tokio::spawn, ignore(pool))]
async fn not_clone(pool: &Pool, id: u8) -> u8 { pool.0 + id }

#[lru_cached(spawn = tokio::spawn, ignore(count))]
async fn not_send(count: Rc<u8>) -> u8 { count.pow(2) }

#[lru_cached(spawn = std::thread::spawn, ignore(text))]
fn object(text: &dyn ToString) -> String { text.to_string() }

impl Pool {
    #[lru_cached(spawn = std::thread::spawn, ignore(self))]
    fn method(&self) -> u8 { self.0 }
}

#[lru_cached(error_ttl = "2s")]
fn error(path: &str) -> std::io::Result<String> { std::fs::read_to_string(path) }

#[lru_cached(error_ttl = "2s", spawn = tokio::spawn)]
async fn boxed_error(text: &str) -> Result<u8, Box<dyn std::error::Error>> { Ok(text.parse()?) }

#[lru_cached(spawn = tokio::spawn)]
async fn unsent_error(text: &str) -> Result<u8, Box<dyn std::error::Error>> { Ok(text.parse()?) }

#[lru_cached(spawn = tokio::spawn)]
async fn unfit_value() -> Rc<u8> { Rc::new(1) }

fn main() {}
