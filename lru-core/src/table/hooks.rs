//! The user's closures that get a key and a value: two callbacks, and three rules for a new entry.
//!
//! They all have one type, so that there is little to compile for each key and value type.

use std::sync::Arc;

use super::drops::Rare;
use crate::engine::{Cause, Terms};

/// The position of a hook. The rules are in the order in which they are asked.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    OnEvict,
    OnUse,
    CacheIf,
    TtlBy,
    Weigher,
}

enum Occasion<'a> {
    /// An entry has left for a cause, or with none it was used.
    Event(Option<Cause>),
    Storing(&'a mut Terms),
}

type Hook<K, V> = Arc<dyn Fn(&K, &V, Occasion<'_>) + Send + Sync>;

type ByKind<K, V> = [Option<Hook<K, V>>; Kind::Weigher as usize + 1];

/// The hooks of a cache, or of one entry.
pub(crate) struct Hooks<K, V>(Rare<Arc<ByKind<K, V>>>);

impl<K, V> Hooks<K, V> {
    pub(crate) const NONE: Self = Self(Rare::NONE);

    fn set(&mut self, kind: Kind, hook: Hook<K, V>) {
        Arc::make_mut(self.0.get_or_insert_default())[kind as usize] = Some(hook);
    }

    pub(crate) fn set_on_evict(&mut self, call: impl Fn(&K, &V, Cause) + Send + Sync + 'static) {
        let hook = move |key: &K, value: &V, occasion: Occasion<'_>| {
            if let Occasion::Event(Some(cause)) = occasion {
                call(key, value, cause);
            }
        };
        self.set(Kind::OnEvict, Arc::new(hook));
    }

    pub(crate) fn set_on_use(&mut self, call: impl Fn(&K, &V) + Send + Sync + 'static) {
        self.set(Kind::OnUse, Arc::new(move |key, value, _| call(key, value)));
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
        self.set(kind, Arc::new(hook));
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The hooks at a position in a column, which may be missing or short.
    #[inline]
    pub(super) fn at(column: &Rare<Vec<Self>>, position: usize) -> Option<&Self> {
        match column.get() {
            Some(column) if position < column.len() => Some(&column[position]),
            _ => None,
        }
    }

    pub(crate) fn has(&self, kind: Kind) -> bool {
        matches!(self.0.get(), Some(hooks) if hooks[kind as usize].is_some())
    }

    /// Returns whether there is such a hook.
    #[inline(never)]
    fn call(&self, kind: Kind, key: &K, value: &V, occasion: Occasion<'_>) -> bool {
        let Some(hooks) = self.0.get() else { return false };
        let Some(hook) = &hooks[kind as usize] else { return false };
        hook(key, value, occasion);
        true
    }

    /// Calls `on_evict`, or with no cause `on_use`. Returns whether there is that callback.
    #[inline]
    pub(crate) fn notify(&self, (key, value): &(K, V), cause: Option<Cause>) -> bool {
        let kind = if cause.is_some() { Kind::OnEvict } else { Kind::OnUse };
        self.call(kind, key, value, Occasion::Event(cause))
    }

    #[inline]
    pub(crate) fn apply_rules(&self, key: &K, value: &V, terms: &mut Terms) {
        let Some(hooks) = self.0.get() else { return };
        // An end that the compiler cannot know keeps it from repeating the call.
        let mut rules = std::hint::black_box(&hooks[Kind::CacheIf as usize..]);
        while let [rule, rest @ ..] = rules {
            if let Some(rule) = rule {
                rule(key, value, Occasion::Storing(terms));
            }
            rules = rest;
        }
    }
}

impl<K, V> Clone for Hooks<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
