//! In a process of its own, since it would empty the caches of other tests.

use lru_core::{lru_cached, registry};

#[lru_cached]
fn shared() {}

#[lru_cached(local)]
fn local() {}

#[test]
fn clear_all_empties_every_cache() {
    let lengths =
        || registry::caches().iter().map(|it| (it.name().to_owned(), it.len())).collect::<Vec<_>>();
    shared();
    local();
    assert_eq!(lengths(), [("clear_all::local".into(), 1), ("clear_all::shared".into(), 1)]);
    registry::clear_all();
    assert_eq!((shared_cache().len(), local_cache().len()), (0, 0));
}
