//! All of a cache's fixed settings, with the user code among them.

use std::sync::Arc;

use super::entry_options::EntryOptions;
use crate::engine::{Settings, Terms};
use crate::expiry::time;
use crate::table::Callbacks;

/// A `cache_if`, `ttl_by` or `weigher`. One type for all three is less code for each key and value type.
pub(super) type Rule<K, V> = Arc<dyn Fn(&K, &V, &mut Terms) + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Config<K, V> {
    pub(crate) settings: Settings,
    pub(super) cache_if: Option<Rule<K, V>>,
    pub(super) ttl_by: Option<Rule<K, V>>,
    pub(super) weigher: Option<Rule<K, V>>,
    pub(crate) callbacks: Callbacks<K, V>,
}

impl<K, V> Config<K, V> {
    pub(super) fn new() -> Self {
        let (settings, callbacks) = (Settings::default(), Callbacks::NONE);
        Self { settings, cache_if: None, ttl_by: None, weigher: None, callbacks }
    }

    /// Whether the terms differ from one entry to the next.
    #[inline]
    pub(crate) fn has_rules(&self) -> bool {
        !matches!(self, Self { cache_if: None, ttl_by: None, weigher: None, .. })
    }

    /// The terms for an entry with options of its own.
    #[inline]
    pub(crate) fn terms(&self, key: &K, value: &V, options: &EntryOptions<K, V>) -> Terms {
        let mut terms = Terms { idles: options.idles, ..self.settings.terms() };
        if let Some(ttl) = options.ttl {
            (terms.lifetime, terms.has_own_lifetime) = (time::nanos(ttl), true);
        }
        self.apply_rules(key, value, &mut terms);
        terms
    }

    #[inline]
    pub(crate) fn apply_rules(&self, key: &K, value: &V, terms: &mut Terms) {
        if let Some(cache_if) = &self.cache_if {
            cache_if(key, value, terms);
        }
        if let (true, false, Some(ttl_by)) =
            (terms.is_accepted, terms.has_own_lifetime, &self.ttl_by)
        {
            ttl_by(key, value, terms);
        }
        if let (true, Some(weigher)) = (terms.is_accepted, &self.weigher) {
            weigher(key, value, terms);
        }
    }
}
