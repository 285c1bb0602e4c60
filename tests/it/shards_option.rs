//! The attribute's `shards`.

use lru_core::{SharedCache, lru_cached};

use crate::support::{ran, runs};

#[test]
fn it_is_passed_to_the_builder() {
    #[lru_cached(limit = 1_000, shards = 2 * 2)]
    fn four(n: u32) -> u32 {
        ran(n)
    }
    #[lru_cached(shards, limit = 100_000)]
    async fn chosen(n: u32) -> u32 {
        n
    }
    assert_eq!((0..1_000).chain(0..1_000).map(four).sum::<u32>(), 999_000);
    assert_eq!((four_cache().shards(), runs()), (4, 1_000));

    let built = SharedCache::<u32, u32>::builder().limit(100_000).shards(0).build();
    assert_eq!((smol::block_on(chosen(1)), chosen_cache().shards()), (1, built.shards()));
}
