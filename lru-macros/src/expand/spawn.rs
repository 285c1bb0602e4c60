//! `spawn`: the second half of a call as a job, which owns the ticket and the copies of the arguments.

use proc_macro2::TokenStream;
use quote::quote;
use syn::Signature;

use super::steps::Steps;
use crate::function::{declared_type, plain_name};
use crate::output::Delivery;
use crate::plan::Plan;
use crate::syntax::{hygienic, is_reference, may_use, mentions};
use crate::{bounds, receiver, sendable};

/// An expression that has `rest` run by a job, once the copies are made. Without `spawn`, it is `rest`.
pub(super) fn detach(steps: &Steps<'_>, rest: TokenStream) -> TokenStream {
    let Steps { plan: Plan { options, copies, filter, output, .. }, wrap, .. } = steps;
    let Some(spawn) = options.spawn.as_ref().map(|it| &it.value) else { return rest };
    let has_receiver = steps.plan.signature.receiver().is_some();
    let rest = if has_receiver { receiver::rename_all(rest) } else { rest };
    let (lend, declare) = (&copies.lend, &filter.declare);
    let job = quote!({ #lend #declare #rest });
    if matches!(output.delivery, Delivery::Direct) {
        return hygienic!(__lru_ticket.detach_thread(#spawn, #wrap, move |mut __lru_ticket| #job));
    }
    let ticket = bounds::error_checked(steps.plan, hygienic!(__lru_ticket));
    // Boxed, so that the future of a hit does not grow by the body's.
    hygienic! {
        ::std::boxed::Box::pin(
            #ticket.detach_task(#spawn, #wrap, move |mut __lru_ticket| async move #job)
        ).await
    }
}

/// An `async fn` with `spawn`, as a plain one that says that its future is `Send`, with its statements.
///
/// A job must be `Send`. If it calls the function again, even through others, the compiler cannot work
/// that out for an `async fn`, since the answer depends on itself.
pub(super) fn declare_send(
    plan: &Plan<'_>,
    statements: &TokenStream,
) -> Option<(Signature, TokenStream)> {
    let Plan { options, function, output, signature, copies, .. } = plan;
    let attributes = &function.attributes;
    // That attribute needs an `async fn`, and then does the same.
    let is_left = mentions(quote!(#(#attributes)*), "async_recursion");
    if options.spawn.is_none() || signature.asyncness.is_none() || is_left {
        return None;
    }
    // An `async fn` would own the arguments that nothing uses, which may be guards.
    let owned = signature.inputs.iter().filter(|it| !is_reference(&declared_type(it)));
    let unused: Vec<_> = owned
        .filter_map(plain_name)
        .filter(|it| {
            it != "self" && (copies.unnamed.contains(it) || !may_use(statements.clone(), it))
        })
        .collect();
    let (support, mut signature) = (options.support(), signature.clone());
    let statements = quote!(#(let _ = &#unused;)* #statements);
    let future = sendable::desugar(&mut signature, &output.ty, &statements);
    let statements = quote! {
        #(
            #[allow(unused_imports, clippy::used_underscore_binding)]
            let #unused = { use #support::NotSend as _; #support::Unused(#unused).__lru_if_send() };
        )*
        #future
    };
    Some((signature, statements))
}
