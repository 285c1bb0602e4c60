//! A call whose caller runs the body, for a cache that outlives it.

use proc_macro2::TokenStream;
use quote::quote;
use syn::Type;

use super::steps::Steps;
use crate::bounds;
use crate::filter::Filter;
use crate::output::Delivery;
use crate::plan::Plan;
use crate::syntax::{hygienic, inferring};

pub(super) struct Call<'a> {
    pub(super) steps: &'a Steps<'a>,
    /// An expression for the cache.
    pub(super) cache: TokenStream,
}

impl Call<'_> {
    pub(super) fn statements(&self) -> TokenStream {
        let (steps, Plan { output, filter, .. }) = (self.steps, self.steps.plan);
        let awaited = |future| self.awaited(&self.begin(&quote!(begin_async)), &future, filter);
        match &output.delivery {
            Delivery::Direct => self.direct(),
            Delivery::Async => awaited(steps.async_body()),
            Delivery::Future { ty, boxed, eager } => {
                let (now, later) =
                    if *eager { self.deferred(ty) } else { (quote!(), awaited(steps.run(ty))) };
                if *boxed {
                    quote!(#now ::std::boxed::Box::pin(async move { #later }))
                } else {
                    quote!(#now async move { #later })
                }
            }
        }
    }

    /// Statements that must come before a question, and the cache as the expansion asks it.
    fn memo(&self) -> (TokenStream, TokenStream) {
        let Steps { plan, support, .. } = self.steps;
        let (cache, setup) = (&self.cache, &plan.key.setup);
        let (key, value) = (plan.key.owned(), &plan.output.value);
        let memo = if plan.options.is_global() {
            hygienic!(#support::Memo::fixed(*__lru_cache))
        } else {
            hygienic!(#support::counted::<#key, #value, _, _>(__lru_cache))
        };
        (hygienic!(let __lru_cache = &(#cache); #setup), bounds::checked(plan, memo))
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

    /// The arguments that tell a ticket what to make of `__lru_output`.
    fn verdict(&self) -> TokenStream {
        let Steps { plan: Plan { filter: Filter { predicate, .. }, .. }, wrap, split, .. } =
            self.steps;
        quote!(#split, #wrap, #predicate)
    }

    fn direct(&self) -> TokenStream {
        let Plan { filter: Filter { save, restore, .. }, output, .. } = self.steps.plan;
        let (begin, verdict) = (self.begin(&quote!(begin)), self.verdict());
        let body = self.steps.run(&output.ty);
        hygienic! {
            #begin
            #save
            let __lru_output = #body;
            #restore
            __lru_ticket.conclude(#verdict)
        }
    }

    /// For a body that has code before its future, of type `ty`: the statements to run during the
    /// call, and those for the first poll.
    fn deferred(&self, ty: &Type) -> (TokenStream, TokenStream) {
        let (steps, (setup, memo)) = (self.steps, self.memo());
        let (support, question, future) = (&steps.support, steps.question(), steps.run(ty));
        let Filter { save, restore, .. } = &steps.plan.filter;
        let ask = steps.unless_bypassed(
            &hygienic!(#setup __lru_deferred = #memo.defer(#question);),
            &hygienic!(__lru_deferred = #support::Deferred::Bypassed;),
        );
        let now = hygienic! {
            let __lru_deferred;
            #ask
            let __lru_future = if __lru_deferred.missed() {
                #save
                let __lru_future = #future;
                #restore
                ::core::option::Option::Some(__lru_future)
            } else {
                ::core::option::Option::None
            };
        };
        let begin = self.return_hit(&hygienic!(__lru_deferred.resolve(&mut __lru_ticket).await));
        let later = self.awaited(
            &hygienic!(let mut __lru_ticket = #support::Blank::blank(); #begin),
            &hygienic!(__lru_future.expect("a miss has run the body")),
            &Filter::default(),
        );
        (now, later)
    }

    /// The body's output is out of scope before the last `await`, since an error need not be `Send`.
    /// `filter` saves the arguments around the body, unless that was done as `future` was made.
    fn awaited(&self, begin: &TokenStream, future: &TokenStream, filter: &Filter) -> TokenStream {
        let Filter { save, restore, .. } = filter;
        let Steps { plan, wrap, .. } = self.steps;
        let (ty, verdict) = (inferring(&plan.output.ty), self.verdict());
        let resolve = self.return_hit(&hygienic!(__lru_ticket.resolve().await));
        hygienic! {
            #begin
            #resolve
            let __lru_value = {
                #save
                let __lru_body = #future;
                let __lru_output: #ty = __lru_ticket.drive(::core::pin::pin!(__lru_body)).await;
                #restore
                match __lru_ticket.review(#verdict) {
                    ::core::result::Result::Ok(__lru_value) => __lru_value,
                    ::core::result::Result::Err(__lru_output) => return __lru_output,
                }
            };
            __lru_ticket.finish_async(&__lru_value).await;
            #wrap(__lru_value)
        }
    }
}
