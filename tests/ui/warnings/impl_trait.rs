#![deny(warnings)]
#![allow(dead_code)]
use lru_core::lru_cached;
use lru_core::lru_cached as correct;

trait Row {
    fn id(&self) -> u32;
    fn table(&self) -> &'static str;
}

#[lru_cached(key(id: u32 = row.id()))]
fn shared(row: &impl Row) -> String { format!("{}/{}", row.table(), row.id()) }

#[correct(key(id: u32 = row.id()))]
fn named<R: Row>(row: &R) -> &'static str { row.table() }

#[correct(key(id: u32 = row.id()), handle = false)]
fn no_accessor(row: &impl Row) -> &'static str { row.table() }

#[correct(key(id: u32 = row.id(), table: &str = row.table()))]
fn whole_key(row: &impl Row) -> String { format!("{}/{}", row.table(), row.id()) }

#[correct(key(id: u32 = row.id(), ty: &str = std::any::type_name_of_val(row)))]
fn type_in_key(row: &impl Row) -> &'static str { row.table() }

#[correct(key(path: &std::path::Path = path.as_ref()))]
fn conversion(path: impl AsRef<std::path::Path> + Send) -> bool { std::fs::metadata(path).is_ok() }

fn main() {}
