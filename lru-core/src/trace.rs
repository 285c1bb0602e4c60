//! The spans and events of the feature `tracing`. Without it, each type here is empty and does nothing.
//!
//! Nothing here is given a key, a value or an error's text, so none can be recorded. A subscriber may call a
//! memoized function, so nothing here may be called with a cache's lock held.

#[cfg(not(feature = "tracing"))]
pub(crate) use disabled::*;
#[cfg(feature = "tracing")]
pub(crate) use enabled::*;

pub(crate) const IS_ENABLED: bool = cfg!(feature = "tracing");

/// A sign of trouble in a cache.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "tracing"), allow(dead_code))]
pub(crate) enum Event {
    /// It has only the error's kind, since the text may quote a key or a value.
    #[cfg(feature = "__store")]
    StoreError(crate::store::ErrorKind),
    FailedRefresh,
    WaitTimeout,
    RecursionNotice,
}

/// Emits an event when it is dropped. Code that holds a lock defers that until after the lock.
pub(crate) struct PendingEvent(pub(crate) Label, pub(crate) Event);

impl Drop for PendingEvent {
    fn drop(&mut self) {
        self.0.emit(self.1);
    }
}

// The attribute calls these three only under the feature. They exist without it too, because cargo may give a
// build script this crate without the feature, and the macro with it.

/// Runs a blocking body in its span.
#[inline]
pub fn run_traced<R, B: FnOnce() -> R>(body: B) -> R {
    Span::of_body::<B>().in_scope(body)
}

/// Gives an async body its span.
pub fn traced<B: Future>(body: B) -> Traced<B> {
    Span::of_body::<B>().instrument(body)
}

/// Runs a body that returns a future. One span covers both.
pub fn start_traced<F: Future, B: FnOnce() -> F>(body: B) -> Traced<F> {
    let span = Span::of_body::<B>();
    let future = span.in_scope(body);
    span.instrument(future)
}

#[cfg(feature = "tracing")]
mod enabled {
    use std::cell::Cell;
    use std::pin::Pin;
    use std::sync::Arc;
    use std::task::{Context, Poll};
    use std::{any, mem};

    use tracing::{info_span, warn};

    use super::Event;
    use crate::sync::Finally;

    const TARGET: &str = "lru_core";

    thread_local!(static IS_IN_SUBSCRIBER: Cell<bool> = const { Cell::new(false) });

    /// Runs `action`, which calls the subscriber, unless this thread is already within such a call. A subscriber
    /// that calls a memoized function would otherwise be told of that call too, without end.
    fn tell_subscriber<T>(action: impl FnOnce() -> T) -> Option<T> {
        if IS_IN_SUBSCRIBER.replace(true) {
            return None;
        }
        let _leave = Finally(|| IS_IN_SUBSCRIBER.set(false));
        Some(action())
    }

    /// The name of a cache in its events, if it has one.
    #[derive(Clone, Default)]
    pub(crate) struct Label(Option<Arc<str>>);

    impl Label {
        pub(crate) fn new(name: &str) -> Self {
            Self(Some(name.into()))
        }

        pub(crate) fn emit(&self, event: Event) {
            let function = self.0.as_deref();
            tell_subscriber(|| match event {
                #[cfg(feature = "__store")]
                Event::StoreError(kind) => warn!(target: TARGET, function, ?kind, "store error"),
                Event::FailedRefresh => {
                    warn!(target: TARGET, function, "background refresh failed")
                }
                Event::WaitTimeout => warn!(target: TARGET, function, "max_wait ended a wait"),
                Event::RecursionNotice => {
                    warn!(target: TARGET, function, "recursion does not fit in the default limit");
                }
            });
        }
    }

    /// A span that calls its subscriber only through [`tell_subscriber`].
    pub(crate) struct Span(tracing::Span);

    impl Span {
        fn from(make: impl FnOnce() -> tracing::Span) -> Self {
            Self(tell_subscriber(make).unwrap_or_else(tracing::Span::none))
        }

        pub(crate) fn current() -> Self {
            Self::from(tracing::Span::current)
        }

        /// `B` is the type of a body's closure or async block, whose name begins with its function's path.
        pub(super) fn of_body<B>() -> Self {
            Self::of_closure(any::type_name::<B>())
        }

        fn of_closure(name: &str) -> Self {
            let path = || name.trim_end_matches("::{{closure}}");
            Self::from(|| info_span!(target: TARGET, "lru_cached", function = path()))
        }

        pub(crate) fn in_scope<T>(&self, action: impl FnOnce() -> T) -> T {
            let _scope = self.enter();
            action()
        }

        fn enter(&self) -> Scope<'_> {
            Scope(tell_subscriber(|| self.0.enter()))
        }

        pub(super) fn instrument<F>(self, future: F) -> Traced<F> {
            Traced { future, span: self }
        }
    }

    impl Drop for Span {
        fn drop(&mut self) {
            tell_subscriber(|| drop(mem::replace(&mut self.0, tracing::Span::none())));
        }
    }

    struct Scope<'a>(Option<tracing::span::Entered<'a>>);

    impl Drop for Scope<'_> {
        fn drop(&mut self) {
            tell_subscriber(|| self.0 = None);
        }
    }

    pin_project_lite::pin_project! {
        /// A future that is polled within a span.
        pub struct Traced<F> {
            #[pin]
            future: F,
            span: Span,
        }
    }

    impl<F: Future> Future for Traced<F> {
        type Output = F::Output;

        fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<F::Output> {
            let this = self.project();
            this.span.in_scope(|| this.future.poll(context))
        }
    }
}

#[cfg(not(feature = "tracing"))]
mod disabled {
    #[derive(Clone, Default)]
    pub(crate) struct Label;

    impl Label {
        pub(crate) fn new(_: &str) -> Self {
            Self
        }

        pub(crate) fn emit(&self, _: super::Event) {}
    }

    pub(crate) struct Span;

    impl Span {
        pub(crate) fn current() -> Self {
            Self
        }

        #[expect(clippy::extra_unused_type_parameters)]
        pub(super) fn of_body<B>() -> Self {
            Self
        }

        pub(crate) fn in_scope<T>(&self, action: impl FnOnce() -> T) -> T {
            action()
        }

        pub(super) fn instrument<F>(self, future: F) -> F {
            future
        }
    }

    pub type Traced<F> = F;
}
