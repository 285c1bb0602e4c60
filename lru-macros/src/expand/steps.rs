//! The pieces that every kind of call is made of.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::Type;

use crate::output::Delivery;
use crate::plan::Plan;
use crate::syntax::{eliding, hygienic, inferring};

/// Whether each run of a body gets a span.
const TRACES: bool = cfg!(feature = "tracing");

pub(super) struct Steps<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) support: TokenStream,
    /// From the cache's value to the function's.
    pub(super) wrap: TokenStream,
    /// `__lru_output` as the cache's value, or else as a failure.
    pub(super) split: TokenStream,
    /// Whether every call refreshes, as those of `prime` do.
    is_priming: bool,
}

impl<'a> Steps<'a> {
    pub(super) fn new(plan: &'a Plan<'a>) -> Self {
        let support = plan.options.support();
        let (wrap, split) = plan.output.conversions(&support);
        Self { plan, support, wrap, split, is_priming: false }
    }

    pub(super) fn priming(self) -> Self {
        Self { is_priming: true, ..self }
    }

    /// The arguments of a question to the cache: the look-up, and whether to refresh.
    pub(super) fn question(&self) -> TokenStream {
        let Plan { options, key, .. } = self.plan;
        let query = key.query(&self.support);
        let condition = options.refresh_if.as_ref().filter(|_| !self.is_priming);
        let always = self.is_priming;
        let refresh = condition.map_or(quote!(#always), |it| key.condition(&it.value.0));
        quote!(#query, #refresh)
    }

    /// A block that runs `ask`, or `bypassed` under `bypass_if`. No borrow of an argument outlives it.
    pub(super) fn unless_bypassed(&self, ask: &TokenStream, bypassed: &TokenStream) -> TokenStream {
        let Plan { options, key, .. } = self.plan;
        let ask = match options.bypass_if.as_ref().map(|it| key.condition(&it.value.0)) {
            Some(bypass) => hygienic!(match #bypass { false => { #ask } true => { #bypassed } }),
            None => ask.clone(),
        };
        quote!(#[allow(unused_braces, unused_parens, clippy::used_underscore_binding)] { #ask })
    }

    /// An expression that runs the body of a plain `fn`, which returns `ty`.
    pub(super) fn run(&self, ty: &Type) -> TokenStream {
        let (support, mut ty, body) = (&self.support, inferring(ty), self.plan.body(&quote!()));
        if self.plan.options.spawn.is_some() {
            // A future borrows the job's copies, which do not live as long as the signature says.
            ty = eliding(&ty);
        }
        // With the user's span, errors about captured arguments keep their names.
        let bars = quote_spanned!(body.span_open()=> ||);
        let run = match self.plan.output.delivery {
            _ if !TRACES => quote!(run),
            Delivery::Future { .. } => quote!(start_traced),
            _ => quote!(run_traced),
        };
        quote!(#support::#run(#bars -> #ty #body))
    }

    /// The body of an `async fn`, as a future.
    pub(super) fn async_body(&self) -> TokenStream {
        let body = self.plan.body(&self.plan.output.type_hint());
        // With `move`, since a borrowed argument would have to be `Sync` for a `Send` future.
        let (support, future) =
            (&self.support, quote_spanned!(body.span_open()=> async move #body));
        if TRACES { quote!(#support::traced(#future)) } else { future }
    }
}
