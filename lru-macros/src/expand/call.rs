//! A call of a function whose cache outlives it.
//!
//! It has two halves. The first asks the cache, and returns unless the body must run. The rest runs the
//! body and hands over its output; under `spawn`, that half becomes a job.

use proc_macro2::TokenStream;
use quote::quote;
use syn::Type;

use super::spawn;
use super::steps::Steps;
use crate::bounds;
use crate::filter::Filter;
use crate::output::Delivery;
use crate::plan::Plan;
use crate::syntax::{hygienic, inferring};

pub(super) struct Call<'a> {
    pub(super) steps: &'a Steps<'a>,
    /// An expression for the cache.
    pub(super) cache: &'a TokenStream,
}

impl Call<'_> {
    pub(super) fn statements(&self) -> TokenStream {
        let steps = self.steps;
        match &steps.plan.output.delivery {
            Delivery::Direct => {
                let method = if steps.plan.function.recurses() {
                    quote!(begin_recursive)
                } else {
                    quote!(begin)
                };
                self.with_rest(&self.begin(&method), self.blocking_rest())
            }
            Delivery::Async => self.awaited(&steps.async_body()),
            Delivery::Future { ty, boxed, eager } => {
                let (now, later) = if *eager {
                    self.deferred(ty)
                } else {
                    (quote!(), self.awaited(&steps.run(ty)))
                };
                if *boxed {
                    quote!(#now ::std::boxed::Box::pin(async move { #later }))
                } else {
                    quote!(#now async move { #later })
                }
            }
        }
    }

    /// Joins the halves.
    fn with_rest(&self, first: &TokenStream, rest: TokenStream) -> TokenStream {
        let (make, rest) = (&self.steps.plan.copies.make, spawn::detach(self.steps, rest));
        let scope = self.local_scope();
        quote!(#first #scope #make #rest)
    }

    /// A statement for a miss of a `local` function, so that a recursion has a cache while its thread exits.
    fn local_scope(&self) -> Option<TokenStream> {
        let Steps { plan, support, .. } = self.steps;
        plan.options
            .local
            .as_ref()
            .map(|_| hygienic!(let __lru_scope = #support::LocalScope::enter();))
    }

    /// A whole call that awaits `future` on a miss.
    fn awaited(&self, future: &TokenStream) -> TokenStream {
        let begin = self.begin(&quote!(begin_async));
        let resolve = self.return_hit(&hygienic!(__lru_ticket.resolve().await));
        self.with_rest(
            &quote!(#begin #resolve),
            self.async_rest(future, &self.steps.plan.filter, self.tags()),
        )
    }

    /// For a body that has code before its future, of type `ty`: the statements to run during the
    /// call, and those for the first poll. The future may not borrow the arguments, so a miss runs that
    /// code at once, or under `spawn` copies them at once.
    fn deferred(&self, ty: &Type) -> (TokenStream, TokenStream) {
        let (steps, (setup, memo)) = (self.steps, self.memo());
        let (support, question, future) = (&steps.support, steps.question(), steps.run(ty));
        let Plan { options, filter, copies, .. } = steps.plan;
        let ask = steps.unless_bypassed(
            &hygienic!(#setup __lru_deferred = #memo.defer(#question);),
            &hygienic!(__lru_deferred = #support::Deferred::Bypassed;),
        );
        let (prepare, prepared, rest) = if options.spawn.is_some() {
            let future = hygienic!({ let __lru_within = __lru_ticket.within(); #future });
            let (names, rest) = (&copies.names, self.async_rest(&future, filter, self.tags()));
            (copies.make.clone(), quote!((#(#names,)*)), spawn::detach(steps, rest))
        } else {
            let (Filter { save, restore, .. }, name) = (filter, hygienic!(__lru_future));
            let (rest, tags) =
                (self.async_rest(&name, &Filter::default(), None), steps.plan.add_tags(true));
            let prepare = hygienic! {
                let __lru_within = __lru_deferred.within();
                #tags #save let #name = #future; #restore
            };
            (prepare, name, rest)
        };
        let now = hygienic! {
            #[allow(unused_mut)]
            let mut __lru_deferred;
            #ask
            let __lru_prepared = if __lru_deferred.missed() {
                #prepare
                ::core::option::Option::Some(#prepared)
            } else {
                ::core::option::Option::None
            };
        };
        let resolve = self.return_hit(&hygienic!(__lru_deferred.resolve(&mut __lru_ticket).await));
        let scope = self.local_scope();
        let later = hygienic! {
            let mut __lru_ticket = #support::Blank::blank();
            #resolve
            let #prepared = __lru_prepared.expect("a miss is prepared");
            #scope
            #rest
        };
        (now, later)
    }

    /// For `tags`: a statement that gives them to a task's computation, before its body is polled.
    fn tags(&self) -> Option<TokenStream> {
        let tags = self.steps.plan.add_tags(true)?;
        Some(hygienic!({ let __lru_within = __lru_ticket.within(); #tags }))
    }

    /// Statements that must come before a question, and the cache as the expansion asks it.
    fn memo(&self) -> (TokenStream, TokenStream) {
        let Steps { plan, support, .. } = self.steps;
        let (cache, setup) = (&self.cache, &plan.key.setup);
        let (key, value) = (plan.key.owned(), &plan.output.value);
        let ask = bounds::checked(plan, quote!(#support::Ask));
        let mut memo = if plan.options.is_global() {
            hygienic!(#ask.fixed(*__lru_cache))
        } else {
            hygienic!(#ask.counted::<#key, #value, _, _>(__lru_cache))
        };
        memo.extend(plan.options.error_ttl.is_some().then(|| quote!(.sharing_errors())));
        memo.extend(plan.options.spawn.is_some().then(|| quote!(.detached())));
        (hygienic!(let __lru_cache = &(#cache); #setup), memo)
    }

    /// Statements that return a hit, or else fill in `__lru_ticket`.
    fn begin(&self, method: &TokenStream) -> TokenStream {
        let (steps, (setup, memo)) = (self.steps, self.memo());
        let (support, question) = (&steps.support, steps.question());
        let begin = self.return_hit(&hygienic!(#memo.#method(#question, &mut __lru_ticket)));
        let ask = steps.unless_bypassed(&quote!(#setup #begin), &quote!());
        hygienic!(let mut __lru_ticket = #support::Blank::blank(); #ask)
    }

    /// Returns from the function if `step` gives a value.
    fn return_hit(&self, step: &TokenStream) -> TokenStream {
        let wrap = &self.steps.wrap;
        hygienic!(if let ::core::option::Option::Some(__lru_value) = #step {
            return #wrap(__lru_value);
        })
    }

    /// For `error_ttl`: statements that return another caller's error in place of running the body,
    /// and those that share the error in `__lru_output`.
    fn error_sharing(&self) -> (TokenStream, TokenStream) {
        let Steps { plan, support, .. } = self.steps;
        let (Some(_), Some(error)) = (&plan.options.error_ttl, &plan.output.error) else {
            return Default::default();
        };
        let errors = bounds::error_checked(plan, quote!(#support::Errors::<#error>::NEW));
        let before = hygienic! {
            let __lru_errors = #errors;
            if let ::core::option::Option::Some(__lru_output) = __lru_errors.earlier(&__lru_ticket) {
                return __lru_output;
            }
        };
        (before, hygienic!(__lru_errors.share(&mut __lru_ticket, &__lru_output);))
    }

    /// For `transient`: a condition that is true if `__lru_output` is an error of the other kind.
    fn is_permanent(&self) -> Option<TokenStream> {
        let Steps { plan, support, .. } = self.steps;
        let transient = plan.filter.transient.as_ref()?;
        Some(hygienic!(#support::is_permanent(&__lru_output, #transient)))
    }

    fn blocking_rest(&self) -> TokenStream {
        let Steps { plan: Plan { filter, output, .. }, wrap, split, .. } = self.steps;
        let Filter { save, restore, predicate, .. } = filter;
        let (body, (return_error, share_error)) =
            (self.steps.run(&output.ty), self.error_sharing());
        let discard = self.is_permanent().map(
            |condition| hygienic!(if #condition { __lru_ticket.discard(); return __lru_output; }),
        );
        let tags = self.steps.plan.add_tags(true);
        hygienic! {
            #return_error
            #tags
            #save
            let __lru_output = #body;
            #restore
            #discard
            #share_error
            __lru_ticket.conclude(#split, #wrap, #predicate)
        }
    }

    /// The body's output is out of scope before the last `await`, since an error need not be `Send`.
    /// `filter` saves the arguments around the body, unless that was done as `future` was made.
    fn async_rest(
        &self,
        future: &TokenStream,
        filter: &Filter,
        tags: Option<TokenStream>,
    ) -> TokenStream {
        let Filter { save, restore, .. } = filter;
        let Steps { plan, wrap, split, .. } = self.steps;
        let (ty, predicate) = (inferring(&plan.output.ty), &plan.filter.predicate);
        let (return_error, share_error) = self.error_sharing();
        // Only a store can make the call wait, and an error that is held meanwhile must be `Send`.
        let may_wait = plan.options.store.is_some() || plan.options.cache.is_some();
        let method = if may_wait { quote!(discard_async().await) } else { quote!(discard()) };
        let discard = self.is_permanent().map(
            |condition| hygienic!(if #condition { __lru_ticket.#method; return __lru_output; }),
        );
        hygienic! {
            #return_error
            #tags
            let __lru_value = {
                #save
                let __lru_body = #future;
                let __lru_output: #ty = __lru_ticket.drive(::core::pin::pin!(__lru_body)).await;
                #restore
                #discard
                #share_error
                match __lru_ticket.review(#split, #wrap, #predicate) {
                    ::core::result::Result::Ok(__lru_value) => __lru_value,
                    ::core::result::Result::Err(__lru_output) => return __lru_output,
                }
            };
            __lru_ticket.finish_async(&__lru_value).await;
            #wrap(__lru_value)
        }
    }
}
