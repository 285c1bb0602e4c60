//! `spawn`: the second half of a call as a job, which owns the ticket and the copies of the arguments.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{ReturnType, Signature, parse_quote};

use super::steps::Steps;
use crate::bounds;
use crate::output::Delivery;
use crate::plan::Plan;
use crate::receiver;
use crate::syntax::{hygienic, mentions};

/// An expression that has `rest` run by a job, once the copies are made. Without `spawn`, it is `rest`.
pub(super) fn detach(steps: &Steps<'_>, rest: TokenStream) -> TokenStream {
    let Steps { plan: Plan { options, copies, filter, output, .. }, wrap, .. } = steps;
    let Some(spawn) = options.spawn.as_ref().map(|it| &it.value) else { return rest };
    let (lend, declare, rest) = (&copies.lend, &filter.declare, receiver::rename_all(rest));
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
    let Plan { options, function, output, signature, .. } = plan;
    let attributes = &function.attributes;
    // That attribute needs an `async fn`, and then does the same.
    let is_left = mentions(quote!(#(#attributes)*), "async_recursion");
    if options.spawn.is_none() || signature.asyncness.is_none() || is_left {
        return None;
    }
    let ty = &output.ty;
    let output: ReturnType =
        parse_quote!(-> impl ::core::future::Future<Output = #ty> + ::core::marker::Send);
    let signature = Signature { asyncness: None, output, ..signature.clone() };
    Some((signature, quote!(async move { #statements })))
}
