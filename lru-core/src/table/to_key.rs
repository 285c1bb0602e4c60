//! Borrowed forms from which the owned key can always be made.

use std::borrow::Borrow;
use std::hash::Hasher;

use super::lookup::{Lookup, Probe};

/// A [`Lookup`] that can also make the key `K`, as `get_or_insert_with_ref` needs. It is sealed.
///
/// That is a reference whose [`ToOwned`] form converts [`Into`] the key, such as `&str` for `String`,
/// `Box<str>` or `Arc<str>`. Tuples and `Option`s of them work too.
#[diagnostic::on_unimplemented(
    message = "the key `{K}` cannot be made from `{Self}`",
    label = "pass a reference such as `&7` or `\"eu\"`, or a tuple of them"
)]
pub trait ToKey<K>: Lookup<K> + Convert<K> {}

#[diagnostic::do_not_recommend]
impl<K, Q: Lookup<K> + Convert<K>> ToKey<K> for Q {}

pub trait Convert<K> {
    fn convert(&self) -> K;
}

impl<K: Borrow<Q>, Q: ToOwned<Owned: Into<K>> + ?Sized> Convert<K> for &Q {
    fn convert(&self) -> K {
        Q::to_owned(self).into()
    }
}

impl<K, Q: Convert<K>> Convert<Option<K>> for Option<Q> {
    fn convert(&self) -> Option<K> {
        self.as_ref().map(Q::convert)
    }
}

/// A look-up that never fails to make its key.
pub(crate) struct Converting<Q>(pub(crate) Q);

impl<K, Q: ToKey<K>> Probe<K> for Converting<Q> {
    #[inline]
    fn feed<H: Hasher>(&self, state: &mut H) {
        self.0.feed(state);
    }

    #[inline]
    fn matches(&self, key: &K) -> bool {
        self.0.matches(key)
    }

    fn to_key(&self) -> Option<K> {
        Some(self.0.convert())
    }
}
