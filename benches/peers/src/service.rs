//! A web service on loopback. Each page lists products, which come from a memoized `async fn`.

use std::convert::Infallible;
use std::io;
use std::net::Ipv4Addr;
use std::pin::Pin;
use std::sync::LazyLock;

use axum::extract::Path;
use axum::routing::get;
use axum::serve::ListenerExt;
use fastrand::Rng;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

use crate::Fast;
use crate::programs::LIMIT;
use crate::work::{mixed_key, slow};

const PRODUCTS_ON_A_PAGE: usize = 50;

pub type Page = Pin<Box<dyn Future<Output = String> + Send>>;

/// A contender's name, and what renders a page from the numbers of its products.
pub type Site = (&'static str, fn(Vec<u64>) -> Page);

/// The upstream. It lets other tasks run, as a real query does, and then takes 10 µs.
pub async fn query(product: u64) -> String {
    tokio::task::yield_now().await;
    line(slow(product))
}

fn line(product: u64) -> String {
    format!("<li>Product {product}</li>\n")
}

pub fn render<F>(products: Vec<u64>, product: impl Fn(u64) -> F + Send + 'static) -> Page
where
    F: Future<Output = String> + Send,
{
    Box::pin(async move {
        let mut page = String::new();
        for number in products {
            page += &product(number).await;
        }
        page
    })
}

fn products(page: u64, miss_percent: u8) -> Vec<u64> {
    let mut random = Rng::with_seed(page);
    (0..PRODUCTS_ON_A_PAGE).map(|_| mixed_key(&mut random, miss_percent)).collect()
}

/// What every site must answer for a page.
pub fn expected(page: u64, miss_percent: u8) -> String {
    products(page, miss_percent).into_iter().map(line).collect()
}

/// Serves until it is dropped.
pub struct Server {
    pub port: u16,
    _runtime: Runtime,
}

impl Server {
    /// Answers `GET /SITE/MISS_PERCENT/PAGE`, where `SITE` is an index into `sites`.
    pub fn start(sites: Vec<Site>) -> io::Result<Self> {
        let runtime = Runtime::new()?;
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
        let port = listener.local_addr()?.port();
        let mut routes = axum::Router::new();
        for (index, (_, render)) in sites.into_iter().enumerate() {
            let page = move |Path((miss_percent, page))| render(products(page, miss_percent));
            routes = routes.route(&format!("/{index}/{{miss_percent}}/{{page}}"), get(page));
        }
        let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
        runtime.spawn(axum::serve(listener, routes).into_future());
        Ok(Self { port, _runtime: runtime })
    }
}

pub fn sites() -> Vec<Site> {
    vec![
        ("cached", |products| render(products, with_cached)),
        ("concurrent_cached", |products| render(products, with_concurrent_cached)),
        ("quick_cache", |products| render(products, with_quick_cache)),
        ("moka", |products| render(products, with_moka)),
    ]
}

#[cached::cached(max_size = 5_000)]
async fn with_cached(product: u64) -> String {
    query(product).await
}

#[cached::concurrent_cached(max_size = 5_000)]
async fn with_concurrent_cached(product: u64) -> String {
    query(product).await
}

async fn with_quick_cache(product: u64) -> String {
    static CACHE: LazyLock<quick_cache::sync::Cache<u64, String>> =
        LazyLock::new(|| quick_cache::sync::Cache::new(LIMIT));
    let compute = async { Ok::<_, Infallible>(query(product).await) };
    let Ok(line) = CACHE.get_or_insert_async(&product, compute).await;
    line
}

async fn with_moka(product: u64) -> String {
    static CACHE: LazyLock<moka::future::Cache<u64, String, Fast>> = LazyLock::new(|| {
        moka::future::Cache::builder().max_capacity(LIMIT as u64).build_with_hasher(Fast::default())
    });
    CACHE.get_with(product, query(product)).await
}
