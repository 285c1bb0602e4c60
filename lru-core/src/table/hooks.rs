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

trait Hook<K, V>: Send + Sync {
    fn call(&self, key: &K, value: &V, occasion: Occasion<'_>);
}

impl<K, V, F: Fn(&K, &V, Occasion<'_>) + Send + Sync> Hook<K, V> for F {
    fn call(&self, key: &K, value: &V, occasion: Occasion<'_>) {
        self(key, value, occasion);
    }
}

struct Set<K, V> {
    by_kind: [Option<Arc<dyn Hook<K, V>>>; Kind::Weigher as usize + 1],
    has_on_use: bool,
    /// It is [`Self::run`], which so is compiled only for a cache that has a hook.
    run: fn(&Self, &K, &V, Occasion<'_>) -> bool,
}

impl<K, V> Set<K, V> {
    /// Calls the hooks for an occasion. For an event, it returns whether there is one.
    fn run(&self, key: &K, value: &V, occasion: Occasion<'_>) -> bool {
        let kind = match occasion {
            Occasion::Event(Some(_)) => Kind::OnEvict,
            Occasion::Event(None) => Kind::OnUse,
            Occasion::Storing(terms) => {
                for rule in self.by_kind[Kind::CacheIf as usize..].iter().flatten() {
                    rule.call(key, value, Occasion::Storing(terms));
                }
                return true;
            }
        };
        self.by_kind[kind as usize].as_ref().map(|it| it.call(key, value, occasion)).is_some()
    }
}

impl<K, V> Default for Set<K, V> {
    fn default() -> Self {
        Self { by_kind: Default::default(), has_on_use: false, run: Self::run }
    }
}

impl<K, V> Clone for Set<K, V> {
    fn clone(&self) -> Self {
        Self { by_kind: self.by_kind.clone(), ..*self }
    }
}

/// The hooks of a cache, or of one entry.
pub(crate) struct Hooks<K, V>(Rare<Arc<Set<K, V>>>);

impl<K, V> Hooks<K, V> {
    pub(crate) const NONE: Self = Self(Rare::NONE);

    fn set(&mut self, kind: Kind, hook: impl Fn(&K, &V, Occasion<'_>) + Send + Sync + 'static) {
        let set = Arc::make_mut(self.0.get_or_insert_default());
        set.by_kind[kind as usize] = Some(Arc::new(hook));
        set.has_on_use |= matches!(kind, Kind::OnUse);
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

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The hooks at a position in a column, which may be missing or short.
    #[inline(always)]
    pub(super) fn at(column: &Rare<Vec<Self>>, position: usize) -> Option<&Self> {
        match column.get() {
            Some(column) if position < column.len() => Some(&column.as_slice()[position]),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn has_on_use(&self) -> bool {
        matches!(self.0.get(), Some(set) if set.has_on_use)
    }

    /// Calls `on_evict`, or with no cause `on_use`. Returns whether there is that callback.
    #[inline]
    pub(crate) fn notify(&self, (key, value): &(K, V), cause: Option<Cause>) -> bool {
        matches!(self.0.get(), Some(set) if (set.run)(set, key, value, Occasion::Event(cause)))
    }

    #[inline(always)]
    pub(crate) fn apply_rules(&self, key: &K, value: &V, terms: &mut Terms) {
        if let Some(set) = self.0.get() {
            (set.run)(set, key, value, Occasion::Storing(terms));
        }
    }
}

impl<K, V> Clone for Hooks<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
