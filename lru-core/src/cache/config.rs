//! All of a cache's fixed settings, with the user code among them.

use super::entry_options::EntryOptions;
use crate::engine::{Settings, Terms};
use crate::expiry::time;
use crate::table::Hooks;

#[derive(Clone)]
pub(crate) struct Config<K, V> {
    pub(crate) settings: Settings,
    pub(crate) hooks: Hooks<K, V>,
}

impl<K, V> Config<K, V> {
    /// The terms for an entry with options of its own.
    #[inline]
    pub(crate) fn terms(&self, key: &K, value: &V, options: &EntryOptions<K, V>) -> Terms {
        let mut terms = Terms { idles: options.idles, ..self.settings.common_terms };
        if let Some(ttl) = options.ttl {
            (terms.lifetime, terms.has_own_lifetime) = (time::nanos(ttl), true);
        }
        if !self.settings.has_common_terms {
            self.hooks.apply_rules(key, value, &mut terms);
            self.settings.apply_jitter(&mut terms);
        }
        terms
    }

    /// The terms for an entry with no options, unless they are the common ones.
    #[inline]
    pub(super) fn own_terms(&self, key: &K, value: &V) -> Option<Terms> {
        (!self.settings.has_common_terms).then(|| self.terms(key, value, &EntryOptions::new()))
    }
}
