use std::sync::Arc;
use std::time::Duration;

use lru_core::{LruCache, SharedCache};

fn known_types(mut names: LruCache<u32, String>, pages: SharedCache<u32, String>) {
    names.put(1, "ann".into());
    names.peek_lru();
    pages.pop(&1);
    pages.try_get_with(1, || Err("offline"));
    pages.invalidate_entries_if(|key, _| *key == 1);
    SharedCache::<u32, u32>::builder().max_capacity(10_000);
}

fn types_not_yet_inferred() {
    SharedCache::builder().max_capacity(10_000);
    SharedCache::builder().time_to_live(Duration::from_secs(1));
    LruCache::new(2).put(1, "ann");
}

fn behind_a_pointer(names: &mut LruCache<u32, String>, pages: Arc<SharedCache<u32, String>>) {
    names.cache_set(1, "ann".into());
    pages.entry_count();
}

fn a_typo_is_not_led_to_a_hidden_method(pages: SharedCache<u32, String>) {
    pages.pop_lr();
}

fn main() {}
