//! Another process with tagged functions over a table of files. It takes its orders line by line.

use std::env::var;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{fs, io};

use lru_core::{EntryOptions, lru_cached, tags};

use super::Site;
use crate::support::{ran, runs};

/// Makes the next body wait for an order after it has read its row.
static HOLDS: AtomicBool = AtomicBool::new(false);

fn next_order() -> Option<String> {
    io::stdin().lines().next().map(Result::unwrap)
}

fn store<S: Site>() -> S::Store {
    S::at(&var("LRU_STORE").unwrap())
}

fn read_row(id: &str) -> String {
    let row = fs::read_to_string(format!("{}/{id}", var("LRU_TABLE").unwrap()));
    if HOLDS.swap(false, SeqCst) {
        println!("reply: holding");
        next_order();
    }
    ran(row.unwrap_or("empty".into()))
}

#[lru_cached(store = store::<S>(), version = var("LRU_VERSION").unwrap_or_default(), tags = [format!("row:{id}"), "rows"])]
fn stored<S: Site>(id: &str) -> String {
    read_row(id)
}

#[lru_cached(limit = 999)]
fn in_memory(id: &str) -> String {
    let row = read_row(id);
    tags::add(format!("row:{id}"));
    row
}

#[lru_cached(ttl = "1h", store = store::<S>())]
fn page<S: Site>(of: &str, id: &str) -> String {
    ran(match of {
        "stored" => stored::<S>(id),
        "memory" => in_memory(id),
        _ => (0..300).fold(String::new(), |_, n| in_memory(&n.to_string())),
    })
}

/// A call's reply is its value, and the number of bodies that ran.
pub fn serve<S: Site>() {
    if var("LRU_UNCONNECTED").is_err() {
        tags::connect(store::<S>());
    }
    let cache = || stored_cache::<S>();
    while let Some(order) = next_order() {
        let called = |value: String| format!("{value} {}", runs());
        let reply = match order.split(' ').collect::<Vec<_>>()[..] {
            ["stored", id] => called(stored::<S>(id)),
            ["memory", id] => called(in_memory(id)),
            ["page", of, id] => called(page::<S>(of, id)),
            ["batch", ref ids @ ..] => {
                let row =
                    |id: String| (tags::add(format!("row:{id}")), (id.clone(), read_row(&id))).1;
                let ids = ids.iter().map(ToString::to_string);
                let rows = cache().get_or_insert_many(ids, |ids| ids.into_iter().map(row));
                called(rows.into_iter().flatten().collect::<Vec<_>>().join(","))
            }
            ["insert", id, value] => {
                let options = EntryOptions::new().tag(format!("row:{id}"));
                format!("{:?}", cache().insert_with(id.into(), value.into(), options))
            }
            ["invalidate", tag] => match smol::block_on(tags::invalidate_async(tag)) {
                Ok(()) => "done".into(),
                Err(error) => format!("{:?}", error.kind()),
            },
            ["flood"] => {
                (0..20_000).filter(|n| tags::try_invalidate(n).is_err()).count().to_string()
            }
            ["hold"] => HOLDS.swap(true, SeqCst).to_string(),
            ["forget"] => std::iter::from_fn(|| cache().pop_oldest()).count().to_string(),
            ["copies"] => {
                (cache().len() + in_memory_cache().len() + page_cache::<S>().len()).to_string()
            }
            ["errors"] => cache().stats().store_errors.to_string(),
            _ => panic!("unknown order {order}"),
        };
        println!("reply: {reply}");
    }
}
