//! The user's closures that get a key and a value: two callbacks, and three rules for a new entry.
//!
//! They all have one type, so that there is little to compile for each key and value type.

use std::sync::Arc;

use super::panics::Panics;
use crate::engine::{Settings, Terms};
use crate::eviction::Cause;
use crate::index::Index;

/// The position of a hook. The rules are in the order in which they are asked.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    OnEvict,
    OnUse,
    CacheIf,
    TtlBy,
    Weigher,
}

const KINDS: usize = Kind::Weigher as usize + 1;

enum Occasion<'a> {
    /// An entry has left for a cause, or with none it was used.
    Event(Option<Cause>),
    Storing(&'a mut Terms),
}

trait Hook<K, V>: Send + Sync {
    fn call(&self, key: &K, value: &V, occasion: Occasion<'_>);
}

impl<K, V, F: Fn(&K, &V, Occasion<'_>) + Send + Sync> Hook<K, V> for F {
    fn call(&self, key: &K, value: &V, occasion: Occasion<'_>) {
        self(key, value, occasion);
    }
}

struct ByKind<K, V>([Option<Arc<dyn Hook<K, V>>>; KINDS]);

impl<K, V> Default for ByKind<K, V> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<K, V> Clone for ByKind<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// The hooks of a cache, or of one entry.
pub(crate) struct Hooks<K, V>(Option<Arc<ByKind<K, V>>>);

impl<K, V> Hooks<K, V> {
    pub(crate) const NONE: Self = Self(None);

    fn set(&mut self, kind: Kind, hook: impl Fn(&K, &V, Occasion<'_>) + Send + Sync + 'static) {
        Arc::make_mut(self.0.get_or_insert_default()).0[kind as usize] = Some(Arc::new(hook));
    }

    pub(crate) fn set_on_evict(&mut self, call: impl Fn(&K, &V, Cause) + Send + Sync + 'static) {
        let hook = move |key: &K, value: &V, occasion: Occasion<'_>| {
            if let Occasion::Event(Some(cause)) = occasion {
                call(key, value, cause);
            }
        };
        self.set(Kind::OnEvict, hook);
    }

    pub(crate) fn set_on_use(&mut self, call: impl Fn(&K, &V) + Send + Sync + 'static) {
        self.set(Kind::OnUse, move |key, value, _| call(key, value));
    }

    pub(crate) fn set_rule(
        &mut self,
        kind: Kind,
        rule: impl Fn(&K, &V, &mut Terms) + Send + Sync + 'static,
    ) {
        let hook = move |key: &K, value: &V, occasion: Occasion<'_>| {
            if let Occasion::Storing(terms @ Terms { is_accepted: true, .. }) = occasion {
                rule(key, value, terms);
            }
        };
        self.set(kind, hook);
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The hooks of the entry at `index`, unless the `column` ends before it.
    pub(super) fn at(column: &[Self], index: Index) -> Option<&Self> {
        if (index as usize) < column.len() { Some(&column[index as usize]) } else { None }
    }

    #[inline]
    fn get(&self, position: usize) -> &Option<Arc<dyn Hook<K, V>>> {
        if let Some(hooks) = &self.0 { &hooks.0[position] } else { &None }
    }

    #[inline]
    pub(crate) fn has_on_use(&self) -> bool {
        self.get(Kind::OnUse as usize).is_some()
    }

    /// Calls `on_evict`, or with no cause `on_use`. Returns whether there is that callback.
    #[inline]
    pub(crate) fn notify(&self, key: &K, value: &V, cause: Option<Cause>) -> bool {
        let kind = if cause.is_some() { Kind::OnEvict } else { Kind::OnUse };
        let Some(hook) = self.get(kind as usize) else { return false };
        hook.call(key, value, Occasion::Event(cause));
        true
    }

    /// Calls an entry's own callback, or else that of the `cache`.
    #[inline]
    pub(super) fn notify_or(
        &self,
        cache: &Self,
        key: &K,
        value: &V,
        cause: Option<Cause>,
        panics: &mut Panics,
    ) {
        if !(self.is_empty() && cache.is_empty()) {
            panics.catch(|| _ = self.notify(key, value, cause) || cache.notify(key, value, cause));
        }
    }

    /// The terms for an entry that is inserted: the `given` ones, after the rules and any jitter.
    #[inline]
    pub(crate) fn terms(&self, settings: &Settings, mut given: Terms, pair: &(K, V)) -> Terms {
        if settings.has_rules {
            self.apply_rules(&pair.0, &pair.1, &mut given);
        }
        settings.apply_jitter(&mut given);
        given
    }

    pub(crate) fn apply_rules(&self, key: &K, value: &V, terms: &mut Terms) {
        for position in Kind::CacheIf as usize..KINDS {
            if let Some(rule) = self.get(position) {
                rule.call(key, value, Occasion::Storing(terms));
            }
        }
    }
}

impl<K, V> Clone for Hooks<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
