//! Processes that share their results. Start several at once, and only one computes:
//! `cargo run --features redis --example redis redis://127.0.0.1:6379`.

use std::error::Error;
use std::sync::OnceLock;
use std::time::Duration;
use std::{env, process};

use lru_core::lru_cached;
use lru_core::store::Redis;

static REDIS: OnceLock<Redis> = OnceLock::new();

#[lru_cached(limit = 1_000, ttl = "1m", store = REDIS.get().expect("`main` opens it first"))]
async fn report(region: &str) -> String {
    tokio::time::sleep(Duration::from_secs(1)).await;
    format!("the {region} report, by process {}", process::id())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let url = env::args().nth(1).ok_or("usage: redis URL")?;
    let redis = Redis::open(url)?.prefix("example").on_error(|error| eprintln!("cache: {error}"));
    REDIS.get_or_init(|| redis);
    println!("process {} got {}", process::id(), report("eu").await);
    println!("{}", report_cache().stats());
    Ok(())
}
