//! A look-up as a table takes it, once it has been hashed.

use std::borrow::Borrow;

use super::lookup::Probe;

/// It can be a trait object, so that everything but a hit is compiled once for each key type, and not
/// for each of its borrowed forms.
pub(crate) trait Query<K> {
    fn matches(&self, key: &K) -> bool;

    /// The owned key, for a caller that is to compute. After this the query matches nothing.
    fn take_key(&mut self) -> K {
        unreachable!("this query is only for looking")
    }
}

/// Any form that the key can be borrowed as, itself included.
pub(crate) struct Borrowed<'a, Q: ?Sized>(pub(crate) &'a Q);

impl<K: Borrow<Q>, Q: Eq + ?Sized> Query<K> for Borrowed<'_, Q> {
    #[inline]
    fn matches(&self, key: &K) -> bool {
        key.borrow() == self.0
    }
}

/// A look-up that is only for looking.
pub(crate) struct Looking<'a, Q>(pub(crate) &'a Q);

impl<K, Q: Probe<K>> Query<K> for Looking<'_, Q> {
    #[inline]
    fn matches(&self, key: &K) -> bool {
        self.0.matches(key)
    }
}

/// A look-up that can become the key.
pub(crate) struct Probed<Q>(pub(crate) Option<Q>);

impl<K, Q: Probe<K>> Query<K> for Probed<Q> {
    #[inline]
    fn matches(&self, key: &K) -> bool {
        matches!(&self.0, Some(probe) if probe.matches(key))
    }

    fn take_key(&mut self) -> K {
        self.0.take().and_then(Q::into_key).expect("a caller that may compute can make its key")
    }
}
