//! The text forms of both caches.

use std::fmt::{self, Debug, Display, Formatter};

use super::lru::LruCache;
use super::mode::Mode;
use super::shared::SharedCache;

fn chain(
    entries: impl Iterator<Item = (impl Display, impl Display)>,
    f: &mut Formatter<'_>,
) -> fmt::Result {
    for (position, (key, value)) in entries.enumerate() {
        let separator = if position == 0 { "" } else { " < " };
        write!(f, "{separator}{key}:{value}")?;
    }
    Ok(())
}

/// `adam:29 < john:26`, oldest first.
impl<K: Display, V: Display, S> Display for LruCache<K, V, S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        chain(self.iter(), f)
    }
}

/// `adam:29 < john:26`, oldest first.
impl<K: Display + Clone, V: Display + Clone, S, M: Mode> Display for SharedCache<K, V, S, M> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        chain(self.iter(), f)
    }
}

impl<K: Debug, V: Debug, S> Debug for LruCache<K, V, S> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: Debug + Clone, V: Debug + Clone, S, M: Mode> Debug for SharedCache<K, V, S, M> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}
