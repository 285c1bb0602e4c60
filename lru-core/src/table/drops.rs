//! Wrappers that keep down the code for dropping, which the compiler would repeat for each key and value type.

use std::mem::ManuallyDrop;

pub(crate) use outlined::{Outlined, outline, reset};

/// An optimizer would repeat a value's drop for each vtable and each place that might unwind.
#[cfg(not(debug_assertions))]
mod outlined {
    use std::mem::ManuallyDrop;
    use std::ops::{Deref, DerefMut};

    /// A value whose drop is one call. A default `T` is left behind, and so must own nothing.
    #[derive(Clone, Default)]
    pub(crate) struct Outlined<T: Default>(ManuallyDrop<T>);

    pub(crate) const fn outline<T: Default>(value: T) -> Outlined<T> {
        Outlined(ManuallyDrop::new(value))
    }

    #[inline(never)]
    pub(crate) fn reset<T: Default>(value: &mut Outlined<T>) {
        *value.0 = T::default();
    }

    impl<T: Default> Deref for Outlined<T> {
        type Target = T;

        #[inline(always)]
        fn deref(&self) -> &T {
            &self.0
        }
    }

    impl<T: Default> DerefMut for Outlined<T> {
        #[inline(always)]
        fn deref_mut(&mut self) -> &mut T {
            &mut self.0
        }
    }

    impl<T: Default> Drop for Outlined<T> {
        #[inline(always)]
        fn drop(&mut self) {
            reset(self);
        }
    }
}

/// In a debug build a drop is one call anyway, and a wrapper would only be more to compile.
#[cfg(debug_assertions)]
mod outlined {
    pub(crate) use std::convert::identity as outline;

    pub(crate) type Outlined<T> = T;

    #[inline(always)]
    pub(crate) fn reset<T: Default>(value: &mut T) {
        *value = T::default();
    }
}

/// An `Option` that most caches leave empty. The code that drops its value is compiled only where one is made.
pub(crate) struct Rare<T> {
    value: ManuallyDrop<Option<T>>,
    /// It is there if the value is.
    free: Option<fn(&mut Option<T>)>,
}

impl<T> Rare<T> {
    pub(crate) const NONE: Self = Self { value: ManuallyDrop::new(None), free: None };

    pub(crate) fn new(value: Option<T>) -> Self {
        Self { free: value.is_some().then_some(|it| *it = None), value: ManuallyDrop::new(value) }
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> &Option<T> {
        &self.value
    }

    #[inline(always)]
    pub(crate) fn is_none(&self) -> bool {
        self.free.is_none()
    }

    pub(crate) fn get_or_insert_default(&mut self) -> &mut T
    where
        T: Default,
    {
        if self.is_none() {
            *self = Self::new(Some(T::default()));
        }
        self.value.get_or_insert_default()
    }
}

impl<T: Clone> Clone for Rare<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), free: self.free }
    }
}

impl<T> Drop for Rare<T> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(free) = self.free {
            free(&mut self.value);
        }
    }
}
