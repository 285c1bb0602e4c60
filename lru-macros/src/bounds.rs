//! The checks of the key, value and error types, which give one error for each unmet bound.

use proc_macro2::TokenStream;
use quote::quote;

use crate::plan::Plan;
use crate::syntax::mentions;

/// Passes `subject` through the checks of the key and value types.
pub(crate) fn checked(plan: &Plan<'_>, subject: TokenStream) -> TokenStream {
    let root = plan.options.root();
    let shared = plan.options.is_global();
    let keys =
        plan.key.leaves().map(|ty| (if shared { quote!(key) } else { quote!(local_key) }, ty));
    let values = [Some(quote!(clone)), shared.then(|| quote!(send))].into_iter().flatten();
    let checks = keys.chain(values.map(|check| (check, &plan.output.value)));
    checks.fold(
        subject,
        |subject, (check, ty)| quote!(#root::__private::#check::<#ty, _, _>(#subject)),
    )
}

/// Passes `subject` through the check of an error type that goes to other callers or threads.
pub(crate) fn error_checked(plan: &Plan<'_>, subject: TokenStream) -> TokenStream {
    let support = plan.options.support();
    let check =
        if plan.options.error_ttl.is_some() { quote!(shared_error) } else { quote!(sent_error) };
    match &plan.output.error {
        // A type that is still to be inferred would leave `subject` undecided.
        Some(ty) if !mentions(quote!(#ty), "_") => quote!(#support::#check::<#ty, _, _>(#subject)),
        _ => subject,
    }
}
