//! The serde forms of both caches.

use std::hash::Hash;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::lru::LruCache;
use super::mode::Mode;
use super::shared::SharedCache;

#[derive(Serialize, Deserialize)]
struct Entry<K, V> {
    key: K,
    value: V,
}

fn write<T: Serializer>(
    entries: impl Iterator<Item = (impl Serialize, impl Serialize)>,
    serializer: T,
) -> Result<T::Ok, T::Error> {
    // Collected first, since some formats need the length before the entries.
    entries.map(|(key, value)| Entry { key, value }).collect::<Vec<_>>().serialize(serializer)
}

/// `[{"key":..,"value":..},..]`, oldest first. Settings and deadlines are not written.
impl<K: Serialize, V: Serialize, S> Serialize for LruCache<K, V, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        write(self.iter(), serializer)
    }
}

/// The same form as [`LruCache`] has.
impl<K: Serialize + Clone, V: Serialize + Clone, S, M: Mode> Serialize for SharedCache<K, V, S, M> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        write(self.iter(), serializer)
    }
}

/// Reads what either cache writes. As with [`FromIterator`], the limit is the number of entries.
impl<'de, K: Deserialize<'de> + Hash + Eq, V: Deserialize<'de>> Deserialize<'de>
    for LruCache<K, V>
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Entries(LruCache::new(usize::MAX)))
    }
}

/// Reads entry by entry, so that memory follows the input and not the length that it claims.
struct Entries<K, V>(LruCache<K, V>);

impl<'de, K: Deserialize<'de> + Hash + Eq, V: Deserialize<'de>> serde::de::Visitor<'de>
    for Entries<K, V>
{
    type Value = LruCache<K, V>;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a list of entries, each with a `key` and a `value`")
    }

    fn visit_seq<A: serde::de::SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let mut cache = self.0;
        while let Some(Entry { key, value }) = list.next_element()? {
            cache.insert(key, value);
        }
        cache.set_limit(cache.len());
        Ok(cache)
    }
}
