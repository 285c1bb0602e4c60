//! A call of a `per_call` function, whose cache the outermost call makes and drops.

use proc_macro2::TokenStream;
use quote::quote;

use super::steps::Steps;
use crate::bounds;
use crate::filter::Filter;
use crate::syntax::hygienic;

/// A debug build gives every variable and temporary its own place on the stack, so there are few.
pub(super) fn statements(steps: &Steps<'_>) -> TokenStream {
    let Steps { plan, support, wrap, split, .. } = steps;
    let Filter { declare, save, restore, predicate, .. } = &plan.filter;
    let (memory, make) = memory(steps);
    let function = quote!(#support::PerCall::<_, #memory>::new(|| {
        ::std::thread_local!(static __LRU_SITE: #support::CallSite = const { #support::CallSite::new() });
        &__LRU_SITE
    }));
    let (function, setup) = (bounds::checked(plan, function), &plan.key.setup);
    let (question, body) = (steps.question(), steps.run(&plan.output.ty));
    let begin = hygienic! {
        #setup
        if let ::core::option::Option::Some(__lru_hit) = __lru_frame.begin(#question, #make, #wrap) {
            return __lru_hit;
        }
    };
    let ask = steps.unless_bypassed(&begin, &hygienic!(__lru_frame.open(#make);));
    let tags = plan.add_tags(true);
    let output = if save.is_empty() {
        body
    } else {
        hygienic!({ #save let __lru_output = #body; #restore __lru_output })
    };
    hygienic! {
        #declare
        let mut __lru_frame = #function.frame();
        #ask
        #tags
        __lru_frame.conclude(#output, |__lru_output| #split, #wrap, #predicate)
    }
}

/// The type that holds the entries, and a function that makes it.
fn memory(Steps { plan, support, .. }: &Steps<'_>) -> (TokenStream, TokenStream) {
    let (options, key, value) = (plan.options, plan.key.owned(), &plan.output.value);
    let hasher = options.hasher.as_ref().map(|it| &it.value.0);
    if options.settings().len() == usize::from(hasher.is_some()) {
        let make = quote!(::core::default::Default::default);
        return (quote!(#support::Unbounded<#key, #value, #hasher>), make);
    }
    let (root, settings) = (options.root(), options.builder_calls());
    (
        quote!(#root::LruCache<#key, #value, #hasher>),
        quote!(|| #support::per_call_builder::<#key, #value>() #settings .build()),
    )
}
