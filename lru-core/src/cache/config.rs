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
    /// The terms for an entry that may have options of its own.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn terms(&self, key: &K, value: &V, options: Option<&EntryOptions<K, V>>) -> Terms {
        let mut terms = self.settings.common_terms;
        if let Some(EntryOptions { ttl: Some(ttl), idles, .. }) = options {
            (terms.lifetime, terms.has_own_lifetime, terms.idles) =
                (time::nanos(*ttl), true, *idles);
        }
        if !self.settings.has_common_terms {
            self.hooks.apply_rules(key, value, &mut terms);
            self.settings.apply_jitter(&mut terms);
        }
        terms
    }
}
