//! A web service on loopback. A burst of requests reaches its slow upstream once, and a write
//! invalidates what was cached.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use axum::extract::Path;
use axum::http::StatusCode;
use axum::routing::get;
use lru_core::lru_cached;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

static UPSTREAM: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());
static UPSTREAM_CALLS: AtomicUsize = AtomicUsize::new(0);

#[lru_cached(limit = 1_000, ttl = "5m")]
async fn price(product: &str) -> Result<String, StatusCode> {
    UPSTREAM_CALLS.fetch_add(1, Relaxed);
    tokio::time::sleep(Duration::from_millis(200)).await;
    UPSTREAM.lock().unwrap().get(product).cloned().ok_or(StatusCode::NOT_FOUND)
}

async fn read(Path(product): Path<String>) -> Result<String, StatusCode> {
    price(&product).await
}

async fn write(Path(product): Path<String>, body: String) {
    UPSTREAM.lock().unwrap().insert(product.clone(), body);
    price_cache().remove(&product);
}

async fn request(server: SocketAddr, method: &str, body: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect(server).await?;
    let head = format!("{method} /prices/tea HTTP/1.0\r\nContent-Length: {}", body.len());
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).await?;
    let mut response = String::new();
    stream.read_to_string(&mut response).await?;
    Ok(response.split_once("\r\n\r\n").unwrap_or_default().1.to_owned())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let server = listener.local_addr()?;
    let routes = axum::Router::new().route("/prices/{product}", get(read).put(write));
    tokio::spawn(axum::serve(listener, routes).into_future());

    for (writes, new_price) in (1..).zip(["3.50", "3.80"]) {
        request(server, "PUT", new_price).await?;
        let burst: JoinSet<_> = (0..50).map(|_| request(server, "GET", "")).collect();
        for response in burst.join_all().await {
            assert_eq!(response?, new_price);
        }
        println!(
            "50 requests got {new_price}; upstream calls so far: {}",
            UPSTREAM_CALLS.load(Relaxed)
        );
        assert_eq!(UPSTREAM_CALLS.load(Relaxed), writes);
    }
    Ok(())
}
