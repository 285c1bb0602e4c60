//! Borrowed forms of a key.

use std::any::Any;
use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, Hasher};
use std::marker::PhantomData;
use std::sync::Arc;

use equivalent::Equivalent;

use super::to_key::Convert;

/// A borrowed form of the key `K`, which the methods of [`SharedCache`](crate::SharedCache) accept.
/// This trait is sealed.
///
/// | If `K` is | Pass |
/// |---|---|
/// | `u64` | `&7` |
/// | `String` | `"eu"`, `&owned` |
/// | `(String, u64)` | `("eu", &7)`, `&owned` |
/// | `Option<String>` | `Some("eu")`, `None::<&str>`, `&owned` |
/// | anything else | [`ByRef(&borrowed)`](ByRef) |
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a borrowed form of the key `{K}`",
    label = "pass a reference such as `&7` or `\"eu\"`, or a tuple of them",
    note = "for any other type that the key is `Borrow` of or `Equivalent` to, write `lru_core::ByRef(&value)`"
)]
pub trait Lookup<K>: Probe<K> {}

#[diagnostic::do_not_recommend]
impl<K, Q: Probe<K>> Lookup<K> for Q {}

/// What a cache does with a look-up.
pub trait Probe<K>: Sized {
    /// Feeds `state` exactly as the owned key would.
    fn feed<H: Hasher>(&self, state: &mut H);

    fn matches(&self, key: &K) -> bool;

    /// The owned key, if its type is one that this look-up knows how to make.
    fn to_key(&self) -> Option<K>;

    /// The owned key, for a call that is to compute. Such a call has a look-up that can make it.
    fn into_key(self) -> K {
        self.to_key().expect("a caller that may compute can make its key")
    }
}

/// Lets a hasher take a look-up as it would the key.
#[inline]
pub(crate) fn hash<K>(hasher: &impl BuildHasher, query: &impl Probe<K>) -> u64 {
    struct Fed<'a, K, Q>(&'a Q, PhantomData<K>);

    impl<K, Q: Probe<K>> Hash for Fed<'_, K, Q> {
        #[inline]
        fn hash<H: Hasher>(&self, state: &mut H) {
            self.0.feed(state);
        }
    }
    hasher.hash_one(Fed(query, PhantomData))
}

impl<K, Q> Probe<K> for &Q
where
    K: Borrow<Q> + 'static,
    Q: Hash + Eq + ToOwned<Owned: 'static> + ?Sized,
{
    #[inline]
    fn feed<H: Hasher>(&self, state: &mut H) {
        Q::hash(self, state);
    }

    #[inline]
    fn matches(&self, key: &K) -> bool {
        key.borrow() == *self
    }

    #[inline]
    fn to_key(&self) -> Option<K> {
        let mut owned = Some(Q::to_owned(self));
        cast(&mut owned).or_else(|| {
            let text: String = cast(&mut owned)?;
            let shared = Arc::<str>::from(text.as_str());
            cast(&mut Some(shared)).or_else(|| cast(&mut Some(text.into_boxed_str())))
        })
    }
}

/// Takes the value if `T` and `U` are one type.
#[inline]
fn cast<T: 'static, U: 'static>(value: &mut Option<T>) -> Option<U> {
    (value as &mut dyn Any).downcast_mut::<Option<U>>()?.take()
}

/// A key that the caller has already made.
pub struct Owned<K>(pub K);

impl<K: Hash + Eq + Clone> Probe<K> for Owned<K> {
    #[inline]
    fn feed<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }

    #[inline]
    fn matches(&self, key: &K) -> bool {
        self.0 == *key
    }

    fn to_key(&self) -> Option<K> {
        Some(self.0.clone())
    }

    #[inline]
    fn into_key(self) -> K {
        self.0
    }
}

/// A key that the caller keeps, and that is cloned on a miss.
pub(crate) struct Cloned<'a, K>(pub(crate) &'a K);

impl<K: Hash + Eq + Clone> Probe<K> for Cloned<'_, K> {
    fn feed<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }

    fn matches(&self, key: &K) -> bool {
        self.0 == key
    }

    fn to_key(&self) -> Option<K> {
        Some(self.0.clone())
    }

    fn into_key(self) -> K {
        self.0.clone()
    }
}

/// A [`Lookup`] from any `Q` that is [`Equivalent`] to the key and hashes as the key does. That includes
/// every `Q` for which the key is `Borrow<Q>`.
///
/// ```
/// use lru_core::{ByRef, Equivalent, SharedCache};
///
/// #[derive(Clone, PartialEq, Eq, Hash)]
/// struct Page(String, u32);
///
/// #[derive(Hash)]
/// struct PageRef<'a>(&'a str, u32);
///
/// impl Equivalent<Page> for PageRef<'_> {
///     fn equivalent(&self, key: &Page) -> bool {
///         self.0 == key.0 && self.1 == key.1
///     }
/// }
///
/// let pages = SharedCache::new(100);
/// pages.insert(Page("home".into(), 1), "<p>");
/// assert_eq!(pages.get(ByRef(&PageRef("home", 1))), Some("<p>"));
/// ```
///
/// It cannot make the key, which a store needs. So with a store, `remove` takes the key from the entry in
/// memory. If there is none, it empties the cache's whole store.
#[derive(Debug)]
pub struct ByRef<'a, Q: ?Sized>(pub &'a Q);

impl<Q: ?Sized> Clone for ByRef<'_, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: ?Sized> Copy for ByRef<'_, Q> {}

impl<K, Q: Hash + Equivalent<K> + ?Sized> Probe<K> for ByRef<'_, Q> {
    #[inline]
    fn feed<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }

    #[inline]
    fn matches(&self, key: &K) -> bool {
        self.0.equivalent(key)
    }

    fn to_key(&self) -> Option<K> {
        None
    }
}

impl<K, Q: Probe<K>> Probe<Option<K>> for Option<Q> {
    #[inline]
    fn feed<H: Hasher>(&self, state: &mut H) {
        self.as_ref().map(drop).hash(state);
        if let Some(query) = self {
            query.feed(state);
        }
    }

    #[inline]
    fn matches(&self, key: &Option<K>) -> bool {
        match (self, key) {
            (Some(query), Some(key)) => query.matches(key),
            (query, key) => query.is_none() && key.is_none(),
        }
    }

    fn to_key(&self) -> Option<Option<K>> {
        self.as_ref().map_or(Some(None), |query| query.to_key().map(Some))
    }
}

macro_rules! tuples {
    ([$($key:ident $query:ident $at:tt)*] $($rest:tt)*) => {
        #[allow(unused_variables)]
        impl<$($key, $query: Probe<$key>),*> Probe<($($key,)*)> for ($($query,)*) {
            #[inline]
            fn feed<H: Hasher>(&self, state: &mut H) {
                $(self.$at.feed(state);)*
            }

            #[inline]
            fn matches(&self, key: &($($key,)*)) -> bool {
                true $(&& self.$at.matches(&key.$at))*
            }

            #[inline]
            fn to_key(&self) -> Option<($($key,)*)> {
                Some(($(self.$at.to_key()?,)*))
            }
        }

        impl<$($key, $query: Convert<$key>),*> Convert<($($key,)*)> for ($($query,)*) {
            #[allow(clippy::unused_unit)]
            fn convert(&self) -> ($($key,)*) {
                ($(self.$at.convert(),)*)
            }
        }

        tuples!(@next [$($key $query $at)*] $($rest)*);
    };
    (@next [$($done:tt)*] $key:ident $query:ident $at:tt $($rest:tt)*) => {
        tuples!([$($done)* $key $query $at] $($rest)*);
    };
    (@next [$($done:tt)*]) => {};
}

tuples! {
    [] K0 Q0 0 K1 Q1 1 K2 Q2 2 K3 Q3 3 K4 Q4 4 K5 Q5 5 K6 Q6 6 K7 Q7 7 K8 Q8 8 K9 Q9 9
    K10 Q10 10 K11 Q11 11
}
