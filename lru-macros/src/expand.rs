//! The function itself: ask the cache, run the body if told to, hand over the result.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};

use crate::accessor::{self, Access};
use crate::bounds;
use crate::filter::Filter;
use crate::output::Delivery;
use crate::plan::Plan;
use crate::syntax::{hygienic, inferring};

pub(crate) fn expand(plan: &Plan<'_>) -> TokenStream {
    let Access { cache, siblings } = accessor::access(plan);
    let call = Call::new(plan, cache);
    let ty = inferring(&plan.output.ty);
    let Filter { save, restore, .. } = &plan.filter;
    let statements = match &plan.output.delivery {
        Delivery::Direct => call.direct(&call.run(&ty)),
        Delivery::Async => {
            // The first `return` fixes the type, so that `?` and coercions infer as they did.
            let body = plan.body(&hygienic! {
                if let ::core::option::Option::Some(__lru_never) = ::core::option::Option::None::<#ty> {
                    return __lru_never;
                }
            });
            // With `move`, since a borrowed argument would have to be `Sync` for a `Send` future.
            let future = quote_spanned!(body.span_open()=> async move #body);
            call.awaited(&call.begin(&quote!(begin_async)), &future, &plan.filter)
        }
        Delivery::Future { ty, boxed, eager } => {
            let ty = inferring(ty);
            let build = call.run(&ty);
            let (before, future) = if *eager {
                let [now, later] = call.defer();
                (
                    hygienic! {
                        #now
                        let __lru_future = if __lru_deferred.missed() {
                            #save
                            let __lru_future = #build;
                            #restore
                            ::core::option::Option::Some(__lru_future)
                        } else {
                            ::core::option::Option::None
                        };
                    },
                    call.awaited(
                        &later,
                        &hygienic!(__lru_future.expect("a miss has run the body")),
                        &Filter::default(),
                    ),
                )
            } else {
                (
                    TokenStream::new(),
                    call.awaited(&call.begin(&quote!(begin_async)), &build, &plan.filter),
                )
            };
            let future = quote!(async move { #future });
            if *boxed {
                quote!(#before ::std::boxed::Box::pin(#future))
            } else {
                quote!(#before #future)
            }
        }
    };
    let function = plan.function_with(&statements);
    quote!(#function #siblings)
}

struct Call<'a> {
    plan: &'a Plan<'a>,
    cache: TokenStream,
    support: TokenStream,
    /// From the cache's value to the function's.
    wrap: TokenStream,
    /// `__lru_output` as the cache's value, or else as a failure.
    split: TokenStream,
    keep: TokenStream,
}

/// The parts of a question to the cache.
struct Request {
    /// Statements to run first.
    setup: TokenStream,
    /// What is asked.
    memo: TokenStream,
    /// The look-up, and whether to refresh.
    arguments: TokenStream,
}

impl<'a> Call<'a> {
    fn new(plan: &'a Plan<'a>, cache: TokenStream) -> Self {
        let support = plan.options.support();
        let (wrap, split) = plan.output.conversions(&support);
        let keep = plan.filter.predicate.clone();
        Self { plan, cache, support, wrap, split, keep }
    }

    fn run(&self, ty: &syn::Type) -> TokenStream {
        let (support, closure) = (&self.support, self.plan.closure(ty));
        quote!(#support::run(#closure))
    }

    /// Statements that return a hit, or else fill in `__lru_ticket`.
    fn begin(&self, method: &TokenStream) -> TokenStream {
        let (support, Request { setup, memo, arguments }) = (&self.support, self.request());
        let begin = self.return_hit(&hygienic!(#memo.#method(#arguments, &mut __lru_ticket)));
        let ask = self.unless_bypassed(&quote!(#setup #begin), &TokenStream::new());
        hygienic!(let mut __lru_ticket = #support::Blank::blank(); #ask)
    }

    /// Statements to run at once, and those that do the work of `begin` at the first poll.
    fn defer(&self) -> [TokenStream; 2] {
        let (support, Request { setup, memo, arguments }) = (&self.support, self.request());
        let ask = self.unless_bypassed(
            &hygienic!(#setup __lru_deferred = #memo.defer(#arguments);),
            &hygienic!(__lru_deferred = #support::Deferred::Bypassed;),
        );
        let begin = self.return_hit(&hygienic!(__lru_deferred.begin_async(&mut __lru_ticket)));
        [
            hygienic!(let __lru_deferred; #ask),
            hygienic!(let mut __lru_ticket = #support::Blank::blank(); #begin),
        ]
    }

    fn request(&self) -> Request {
        let Self { plan: Plan { options, key, output, .. }, cache, support, .. } = self;
        let (owned, value, setup) = (key.owned(), &output.value, &key.setup);
        let memo = if options.is_global() {
            hygienic!(#support::Memo::fixed(*__lru_cache))
        } else {
            hygienic!(#support::counted::<#owned, #value, _, _>(__lru_cache))
        };
        let query = key.query(support);
        let refresh =
            options.refresh_if.as_ref().map_or(quote!(false), |it| key.condition(&it.value.0));
        Request {
            setup: hygienic!(let __lru_cache = &(#cache); #setup),
            memo: bounds::checked(self.plan, memo),
            arguments: quote!(#query, #refresh),
        }
    }

    /// A block that runs `ask`, or `bypassed` under `bypass_if`. No borrow of an argument outlives it.
    fn unless_bypassed(&self, ask: &TokenStream, bypassed: &TokenStream) -> TokenStream {
        let Plan { options, key, .. } = self.plan;
        let ask = match options.bypass_if.as_ref().map(|it| key.condition(&it.value.0)) {
            Some(bypass) => hygienic!(match #bypass { false => { #ask } true => { #bypassed } }),
            None => ask.clone(),
        };
        quote!(#[allow(unused_braces, unused_parens, clippy::used_underscore_binding)] { #ask })
    }

    /// Returns from the function if `step` gives a value.
    fn return_hit(&self, step: &TokenStream) -> TokenStream {
        let wrap = &self.wrap;
        hygienic!(if let ::core::option::Option::Some(__lru_value) = #step {
            return #wrap(__lru_value);
        })
    }

    fn direct(&self, output: &TokenStream) -> TokenStream {
        let Self { wrap, split, keep, .. } = self;
        let Filter { save, restore, .. } = &self.plan.filter;
        let begin = self.begin(&quote!(begin));
        hygienic! {
            #begin
            #save
            let __lru_output = #output;
            #restore
            __lru_ticket.conclude(#split, #wrap, #keep)
        }
    }

    /// The body's output is out of scope before the last `await`, since an error need not be `Send`.
    /// `filter` saves the arguments around the body, unless that was done as `future` was made.
    fn awaited(&self, begin: &TokenStream, future: &TokenStream, filter: &Filter) -> TokenStream {
        let Filter { save, restore, .. } = filter;
        let Self { wrap, split, keep, .. } = self;
        let ty = inferring(&self.plan.output.ty);
        let resolve = self.return_hit(&hygienic!(__lru_ticket.resolve().await));
        hygienic! {
            #begin
            #resolve
            let __lru_value = {
                #save
                let __lru_body = #future;
                let __lru_output: #ty = __lru_ticket.drive(::core::pin::pin!(__lru_body)).await;
                #restore
                match __lru_ticket.review(#split, #wrap, #keep) {
                    ::core::result::Result::Ok(__lru_value) => __lru_value,
                    ::core::result::Result::Err(__lru_output) => return __lru_output,
                }
            };
            __lru_ticket.finish_async(&__lru_value).await;
            #wrap(__lru_value)
        }
    }
}
