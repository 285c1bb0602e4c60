//! The function itself: ask the cache, run the body if told to, hand over the result.

use proc_macro2::{Delimiter, Group, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};

use crate::accessor::{self, Access};
use crate::function::Function;
use crate::output::{Delivery, Errors};
use crate::plan::Plan;
use crate::syntax::inferring;

/// Like `quote!`, with local names that the user's code can neither see nor shadow.
macro_rules! hygienic {
    ($($tokens:tt)*) => { quote_spanned!(Span::mixed_site()=> $($tokens)*) };
}

pub(crate) fn expand(plan: &Plan<'_>) -> TokenStream {
    let Access { cache, siblings } = accessor::access(plan);
    let call = Call::new(plan, cache);
    let ty = inferring(&plan.output.ty);
    let statements = match &plan.output.delivery {
        Delivery::Direct => call.direct(&call.run(&quote!(-> #ty))),
        Delivery::Async => {
            // The first `return` fixes the type, so that `?` and coercions infer as they did.
            let body = call.body(&hygienic! {
                if let ::core::option::Option::Some(__lru_never) = ::core::option::Option::None::<#ty> {
                    return __lru_never;
                }
            });
            // With `move`, since a borrowed argument would have to be `Sync` for a `Send` future.
            let future = quote_spanned!(body.span_open()=> async move #body);
            call.awaited(&call.begin(&quote!(begin_async)), &future)
        }
        Delivery::Future { ty, boxed, eager } => {
            let ty = inferring(ty);
            let build = call.run(&quote!(-> #ty));
            let (before, future) = if *eager {
                let [now, later] = call.defer();
                (
                    hygienic! {
                        #now
                        let __lru_future = __lru_deferred.missed().then(|| #build);
                    },
                    call.awaited(
                        &later,
                        &hygienic!(__lru_future.expect("a miss has run the body")),
                    ),
                )
            } else {
                (TokenStream::new(), call.awaited(&call.begin(&quote!(begin_async)), &build))
            };
            let future = quote!(async move { #future });
            if *boxed {
                quote!(#before ::std::boxed::Box::pin(#future))
            } else {
                quote!(#before #future)
            }
        }
    };
    let Function { attributes, visibility, inner_attributes, body, .. } = plan.function;
    let (signature, body) =
        (&plan.signature, braced(body, quote!(#(#inner_attributes)* #statements)));
    quote!(#(#attributes)* #visibility #signature #body #siblings)
}

fn braced(original: &Group, statements: TokenStream) -> Group {
    let mut group = Group::new(Delimiter::Brace, statements);
    group.set_span(original.span());
    group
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

impl<'a> Call<'a> {
    fn new(plan: &'a Plan<'a>, cache: TokenStream) -> Self {
        let root = plan.options.root();
        let support = quote!(#root::__private);
        let identity = quote!(::core::convert::identity);
        let (wrap, split) = match plan.output.errors {
            Errors::Split => (
                quote!(#support::Fallible::wrap),
                hygienic!(#support::Fallible::split(__lru_output)),
            ),
            Errors::Stored => (identity, hygienic!(::core::result::Result::Ok(__lru_output))),
            Errors::Detected => (
                identity,
                hygienic!({
                    #[allow(unused_imports)]
                    use #support::NotResult as _;
                    #support::Output(__lru_output).__lru_split()
                }),
            ),
        };
        let keep = plan
            .options
            .cache_if
            .as_ref()
            .map_or_else(|| quote!(#support::always), |it| it.value.to_token_stream());
        Self { plan, cache, support, wrap, split, keep }
    }

    /// The user's block, after `first` and the patterns that the signature gave up.
    fn body(&self, first: &TokenStream) -> Group {
        let (body, patterns) = (&self.plan.function.body, self.plan.key.rebind());
        let statements = body.stream();
        braced(body, quote!(#first #patterns #statements))
    }

    fn run(&self, returns: &TokenStream) -> TokenStream {
        let (support, body) = (&self.support, self.body(&TokenStream::new()));
        // With the user's span, errors about captured arguments keep their names.
        let bars = quote_spanned!(body.span_open()=> ||);
        quote!(#support::run(#bars #returns #body))
    }

    /// Statements that return a hit, or else fill in `__lru_ticket`.
    fn begin(&self, method: &TokenStream) -> TokenStream {
        let (support, (setup, memo, query, refresh)) = (&self.support, self.request());
        let begin = self.return_hit(&hygienic!(#memo.#method(#query, #refresh, &mut __lru_ticket)));
        let ask = self.unless_bypassed(&quote!(#setup #begin), &TokenStream::new());
        hygienic!(let mut __lru_ticket = #support::Ticket::new(); #ask)
    }

    /// Statements to run at once, and those that do the work of `begin` at the first poll.
    fn defer(&self) -> [TokenStream; 2] {
        let (support, (setup, memo, query, refresh)) = (&self.support, self.request());
        let ask = self.unless_bypassed(
            &hygienic!(#setup __lru_deferred = #memo.defer(#query, #refresh);),
            &hygienic!(__lru_deferred = #support::Deferred::Bypassed;),
        );
        let begin = self.return_hit(&hygienic!(__lru_deferred.begin_async(&mut __lru_ticket)));
        [
            hygienic!(let __lru_deferred; #ask),
            hygienic!(let mut __lru_ticket = #support::Ticket::new(); #begin),
        ]
    }

    /// Statements to run first, the cache, the look-up, and whether to refresh.
    fn request(&self) -> (TokenStream, TokenStream, TokenStream, TokenStream) {
        let Self { plan: Plan { options, key, output, .. }, cache, support, .. } = self;
        let (owned, value, setup) = (key.owned(), &output.value, &key.setup);
        let memo = if !options.is_global() {
            hygienic!(#support::counted::<#owned, #value, _, _>(__lru_cache))
        } else {
            hygienic!(#support::Memo::fixed(*__lru_cache))
        };
        let refresh =
            options.refresh_if.as_ref().map_or(quote!(false), |it| key.condition(&it.value.0));
        let setup = hygienic!(let __lru_cache = &(#cache); #setup);
        (setup, accessor::checked(self.plan, memo), key.query(support), refresh)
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
        let begin = self.begin(&quote!(begin));
        hygienic! {
            #begin
            let __lru_output = #output;
            __lru_ticket.conclude(#split, #wrap, #keep)
        }
    }

    /// The body's output is out of scope before the last `await`, since an error need not be `Send`.
    fn awaited(&self, begin: &TokenStream, future: &TokenStream) -> TokenStream {
        let Self { wrap, split, keep, .. } = self;
        let ty = inferring(&self.plan.output.ty);
        let resolve = self.return_hit(&hygienic!(__lru_ticket.resolve().await));
        hygienic! {
            #begin
            #resolve
            let __lru_value = {
                let __lru_body = #future;
                let __lru_output: #ty = __lru_ticket.drive(::core::pin::pin!(__lru_body)).await;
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
