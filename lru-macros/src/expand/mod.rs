//! The function itself: ask the cache, run the body if told to, hand over the result.

mod call;
mod per_call;
mod spawn;
mod steps;
mod twins;

use proc_macro2::TokenStream;
use quote::quote;
use syn::Signature;

use self::call::Call;
use self::steps::Steps;
use crate::accessor::{self, Access};
use crate::plan::Plan;

pub(crate) fn expand(plan: &Plan<'_>) -> TokenStream {
    let steps = Steps::new(plan);
    let memoized = if plan.options.per_call.is_some() {
        plan.function_with(&plan.signature, &per_call::statements(&steps))
    } else {
        let Access { cache, siblings } = accessor::access(plan);
        let (signature, statements) = call(&steps, &cache);
        let allow = (signature.asyncness.is_none() && plan.signature.asyncness.is_some())
            .then(|| quote!(#[allow(refining_impl_trait, clippy::manual_async_fn)]));
        let (function, prime) =
            (plan.function_with(&signature, &statements), twins::prime(plan, &cache));
        quote!(#allow #function #siblings #prime)
    };
    let (uncached, body) = (twins::uncached(plan), plan.moved.as_ref().map(|it| &it.item));
    quote!(#memoized #uncached #body)
}

/// The signature and the statements of a function whose cache is the expression `cache`.
fn call(steps: &Steps<'_>, cache: &TokenStream) -> (Signature, TokenStream) {
    let (plan, statements) = (steps.plan, Call { steps, cache }.statements());
    // A job has its own variables, and declares those.
    let declare = plan.options.spawn.is_none().then_some(&plan.filter.declare);
    spawn::declare_send(plan, &statements)
        .unwrap_or_else(|| (plan.signature.clone(), quote!(#declare #statements)))
}
