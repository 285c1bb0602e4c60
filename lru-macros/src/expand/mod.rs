//! The function itself: ask the cache, run the body if told to, hand over the result.

mod call;
mod per_call;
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
        return plan.function_with(&per_call::statements(&steps));
    }
    let Access { cache, siblings } = accessor::access(plan);
    let function = plan.function_with(&Call { steps: &steps, cache }.statements());
    quote!(#function #siblings)
}
