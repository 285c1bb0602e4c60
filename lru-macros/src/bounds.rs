//! The checks of the key and value types, which give one error for each unmet bound.

use proc_macro2::TokenStream;
use quote::quote;

use crate::plan::Plan;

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
