//! A web service on loopback, in front of a slow upstream. It goes through a burst, writes, impatient
//! clients and an outage, and prints how many calls reached the upstream each time.
//!
//! `cargo run --example service --features tags`

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use axum::extract::Path;
use axum::http::StatusCode;
use axum::routing::get;
use lru_core::{ManualClock, lru_cached, tags};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

// The upstream: a database that takes 200 ms to answer, or to fail.

static ROWS: Mutex<BTreeMap<String, String>> = Mutex::new(BTreeMap::new());
static IS_DOWN: AtomicBool = AtomicBool::new(false);
static CALLS: AtomicUsize = AtomicUsize::new(0);

async fn query(product: &str) -> Result<String, StatusCode> {
    CALLS.fetch_add(1, Relaxed);
    sleep(Duration::from_millis(200)).await;
    if IS_DOWN.load(Relaxed) {
        return Err(StatusCode::SERVICE_UNAVAILABLE);
    }
    ROWS.lock().unwrap().get(product).cloned().ok_or(StatusCode::NOT_FOUND)
}

// The service.

/// Lets `main` skip minutes. A real service has no `clock` option.
static CLOCK: LazyLock<ManualClock> = LazyLock::new(ManualClock::new);

#[lru_cached(
    tags = [format!("product:{product}")],
    limit = 1_000,
    ttl = "1m",
    jitter = 0.1,         // prices that were loaded together do not expire together
    stale = "1h",         // an old price is better than a wait or an error
    error_ttl = "2s",     // a failing upstream gets one call for each product in this time
    spawn = tokio::spawn, // a client that hangs up does not cancel the query
    clock = CLOCK.clone(),
)]
async fn price(product: &str) -> Result<String, StatusCode> {
    query(product).await
}

/// A page with the prices of some products, as in `tea+cocoa`. It inherits their tags.
#[lru_cached(ttl = "1m", clock = CLOCK.clone())]
async fn menu(products: &str) -> Result<String, StatusCode> {
    let mut prices = Vec::new();
    for product in products.split('+') {
        prices.push(price(product).await?);
    }
    Ok(prices.join(" "))
}

async fn read_menu(Path(products): Path<String>) -> Result<String, StatusCode> {
    menu(&products).await
}

async fn read(Path(product): Path<String>) -> Result<String, StatusCode> {
    price(&product).await
}

async fn write(Path(product): Path<String>, body: String) {
    ROWS.lock().unwrap().insert(product.clone(), body);
    // The writer does not have to know which functions have used the row.
    tags::invalidate(format!("product:{product}"));
}

// The clients.

/// Returns the body of the response, or its status if the body is empty.
async fn request(at: SocketAddr, method: &str, path: &str, body: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect(at).await?;
    let head = format!("{method} /{path} HTTP/1.0\r\nContent-Length: {}", body.len());
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).await?;
    let mut response = String::new();
    stream.read_to_string(&mut response).await?;
    let (head, body) = response.split_once("\r\n\r\n").unwrap_or_default();
    let status = head.split(' ').nth(1).unwrap_or_default();
    Ok(if body.is_empty() { status } else { body }.to_owned())
}

/// Sends 50 requests at once, and checks that each gets the `expected` answer.
async fn burst(at: SocketAddr, product: &'static str, expected: &str) -> io::Result<String> {
    let clients: JoinSet<_> = (0..50).map(|_| request(at, "GET", product, "")).collect();
    for response in clients.join_all().await {
        assert_eq!(response?, expected);
    }
    Ok(format!("50 got {expected}"))
}

/// Sends 50 requests, 10 ms apart. Each client hangs up after 150 ms, sooner than a query ends.
async fn impatient(at: SocketAddr, product: &'static str) -> String {
    let mut clients = JoinSet::new();
    for _ in 0..50 {
        clients.spawn(timeout(Duration::from_millis(150), request(at, "GET", product, "")));
        sleep(Duration::from_millis(10)).await;
    }
    let served = clients.join_all().await.iter().filter(|it| matches!(it, Ok(Ok(_)))).count();
    format!("{served} of 50 served")
}

/// Asks for each menu, and checks its text and how many of them had to be rendered.
async fn rendered(
    at: SocketAddr,
    menus: [&str; 3],
    texts: [&str; 3],
    expected: u64,
) -> io::Result<String> {
    menu_cache().reset_stats();
    for (menu, text) in menus.into_iter().zip(texts) {
        assert_eq!(request(at, "GET", menu, "").await?, text);
    }
    assert_eq!(menu_cache().stats().misses, expected);
    Ok(format!("{expected} of 3 rendered"))
}

/// Prints a row, and checks the number of upstream calls since the last one.
fn report(situation: &str, outcome: &str, expected_calls: usize) {
    let calls = CALLS.swap(0, Relaxed);
    println!("{situation:<32}{outcome:<18}{calls}");
    assert_eq!(calls, expected_calls);
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let server = listener.local_addr()?;
    let routes = axum::Router::new()
        .route("/{product}", get(read).put(write))
        .route("/menus/{products}", get(read_menu));
    tokio::spawn(axum::serve(listener, routes).into_future());
    for (product, price) in [("tea", "3.50"), ("coffee", "4.20"), ("cocoa", "2.90")] {
        request(server, "PUT", product, price).await?;
    }

    println!("{:<32}{:<18}upstream calls", "situation", "clients");
    report("a burst", &burst(server, "tea", "3.50").await?, 1);

    request(server, "PUT", "tea", "3.80").await?;
    report("a burst after a write", &burst(server, "tea", "3.80").await?, 1);

    let outcome = impatient(server, "coffee").await;
    assert_eq!(request(server, "GET", "coffee", "").await?, "4.20");
    report("impatient clients", &outcome, 1);

    request(server, "PUT", "juice", "2.00").await?;
    let menus = ["menus/tea+juice", "menus/coffee+juice", "menus/tea+coffee"];
    report(
        "three menus",
        &rendered(server, menus, ["3.80 2.00", "4.20 2.00", "3.80 4.20"], 3).await?,
        1,
    );
    request(server, "PUT", "juice", "2.20").await?;
    report(
        "the same after one write",
        &rendered(server, menus, ["3.80 2.20", "4.20 2.20", "3.80 4.20"], 2).await?,
        1,
    );

    IS_DOWN.store(true, Relaxed);
    CLOCK.advance(Duration::from_secs(120));
    let outcome = burst(server, "tea", "3.80").await?;
    // No client has waited for the refresh, so it is still running.
    while price_cache().stats().refresh_errors == 0 {
        sleep(Duration::from_millis(10)).await;
    }
    report("an outage, with an old price", &outcome, 1);
    report("the same, within error_ttl", &burst(server, "tea", "3.80").await?, 0);
    report("an outage, with no old price", &burst(server, "cocoa", "503").await?, 1);

    IS_DOWN.store(false, Relaxed);
    CLOCK.advance(Duration::from_secs(3));
    report("the upstream is back", &burst(server, "cocoa", "2.90").await?, 1);

    println!("\n{}", price_cache().stats());
    Ok(())
}
