//! The function itself: ask the cache, run the body if told to, hand over the result.

mod call;
mod per_call;
mod spawn;
mod steps;

use proc_macro2::TokenStream;
use quote::quote;

use self::call::Call;
use self::steps::Steps;
use crate::accessor::{self, Access};
use crate::plan::Plan;

pub(crate) fn expand(plan: &Plan<'_>) -> TokenStream {
    let steps = Steps::new(plan);
    if plan.options.per_call.is_some() {
        return plan.function_with(&plan.signature, &per_call::statements(&steps));
    }
    let Access { cache, siblings } = accessor::access(plan);
    let statements = Call { steps: &steps, cache }.statements();
    let function = match spawn::declare_send(plan, &statements) {
        Some((signature, statements)) => {
            let function = plan.function_with(&signature, &statements);
            quote!(#[allow(refining_impl_trait, clippy::manual_async_fn)] #function)
        }
        None => plan.function_with(&plan.signature, &statements),
    };
    quote!(#function #siblings)
}
