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
    /// The terms before any rule or jitter, and whether those leave them so. `complete` sets both.
    pub(crate) common_terms: Terms,
    pub(crate) has_common_terms: bool,
}

impl<K, V> Config<K, V> {
    pub(super) fn new() -> Self {
        let (settings, callbacks) = (Settings::default(), Callbacks::NONE);
        Self {
            common_terms: settings.terms(),
            has_common_terms: true,
            settings,
            cache_if: None,
            ttl_by: None,
            weigher: None,
            callbacks,
        }
    }

    /// Checks the settings against one another, once all are given.
    pub(crate) fn complete(&mut self) {
        let Settings { jitter, ttl, .. } = &self.settings;
        assert!(
            jitter.is_none() || ttl.is_some() || self.ttl_by.is_some(),
            "`jitter` shortens a lifetime, and this cache has none: set `ttl` or `ttl_by`"
        );
        self.has_common_terms = jitter.is_none() && !self.has_rules();
        self.common_terms = self.settings.terms();
    }

    /// Whether user code has a say in the terms.
    #[inline]
    pub(crate) fn has_rules(&self) -> bool {
        !matches!(self, Self { cache_if: None, ttl_by: None, weigher: None, .. })
    }

    /// The terms for an entry that may have options of its own.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn terms(&self, key: &K, value: &V, options: Option<&EntryOptions<K, V>>) -> Terms {
        let mut terms = self.common_terms;
        if let Some(EntryOptions { ttl: Some(ttl), idles, .. }) = options {
            (terms.lifetime, terms.has_own_lifetime, terms.idles) =
                (time::nanos(*ttl), true, *idles);
        }
        if !self.has_common_terms {
            self.apply_rules(key, value, &mut terms);
            self.settings.apply_jitter(&mut terms);
        }
        terms
    }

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
