//! `cache_if` and `transient`, which run after the body but see the arguments as they were passed.
//!
//! A miss clones each argument that they use before the body, and assigns the clone back afterwards.
//! An argument that is not `Clone` stays as the body left it.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{Expr, FnArg, Ident, Pat, ReceiverKind, Signature};

use crate::free::find_use;
use crate::key::Key;
use crate::options::Options;
use crate::syntax::{hygienic, is_reference, pattern_bindings};

#[derive(Default)]
pub(crate) struct Filter {
    /// Statements for the start of the function.
    pub(crate) declare: TokenStream,
    /// Statements for a miss, just before the body or the making of its future.
    pub(crate) save: TokenStream,
    /// Statements for after the body, in the scope of `save`.
    pub(crate) restore: TokenStream,
    /// An `FnOnce(&V) -> bool`, to evaluate after `restore`.
    pub(crate) predicate: TokenStream,
    /// An `FnOnce(&E) -> bool`, likewise.
    pub(crate) transient: Option<TokenStream>,
}

impl Filter {
    /// Marks the parameters of `signature` that are assigned back as `mut`.
    pub(crate) fn new(options: &Options, key: &Key, signature: &mut Signature) -> Self {
        let support = options.support();
        let mut filter = Self::default();
        let is_used = |name: &Ident| {
            options.filters().any(|it| find_use(it, name).is_some() || key.uses_pattern(it, name))
        };
        let variables: Vec<_> =
            signature.inputs.iter_mut().flat_map(|it| filter.assignable(it, is_used)).collect();
        for (at, (name, may_change)) in variables.iter().enumerate() {
            filter.keep(at, name, *may_change, &support);
        }
        let with_patterns = |predicate: &Expr| {
            let copies = key.pattern_copies(predicate);
            if copies.is_empty() {
                return predicate.to_token_stream();
            }
            hygienic!(|__lru_value| { #copies #support::accepts(__lru_value, #predicate) })
        };
        let cache_if = options.cache_if.as_ref().map(|it| with_patterns(&it.value));
        filter.predicate = cache_if.unwrap_or_else(|| quote!(#support::always));
        filter.transient = options.transient.as_ref().map(|it| with_patterns(&it.value));
        filter
    }

    /// Makes the used variables of `input` mutable. Returns them, each with whether it was already.
    /// A reference that cannot be pointed elsewhere needs no saving.
    fn assignable(
        &mut self,
        input: &mut FnArg,
        is_used: impl Fn(&Ident) -> bool,
    ) -> Vec<(Ident, bool)> {
        let (name, mutability, is_reference) = match input {
            FnArg::Receiver(it) => {
                let is_reference = match &it.kind {
                    ReceiverKind::Typed(_, ty) => is_reference(ty),
                    kind => matches!(kind, ReceiverKind::Reference(..)),
                };
                (Ident::from(it.self_token), &mut it.mutability, is_reference)
            }
            FnArg::Typed(typed) => match &mut *typed.pat {
                Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none() => {
                    (it.ident.clone(), &mut it.mutability, is_reference(&typed.ty))
                }
                pattern => {
                    let used =
                        pattern_bindings(pattern).into_iter().filter(|it| is_used(&it.ident));
                    let rebind = |binding: syn::PatIdent| {
                        let name = binding.ident;
                        let is_mutable = binding.mutability.is_some() && binding.by_ref.is_none();
                        self.declare.extend((!is_mutable).then(|| quote!(let mut #name = #name;)));
                        (name, is_mutable)
                    };
                    return used.map(rebind).collect();
                }
            },
        };
        if !is_used(&name) || (is_reference && mutability.is_none()) {
            return Vec::new();
        }
        let was_mutable = mutability.is_some();
        mutability.get_or_insert_default();
        vec![(name, was_mutable && !is_reference)]
    }

    fn keep(&mut self, at: usize, name: &Ident, may_change: bool, support: &TokenStream) {
        let saved = format_ident!("__lru_saved{at}", span = Span::mixed_site());
        // With the user's span, so that the warning for what is not `Clone` points to the argument.
        let method = if may_change {
            quote_spanned!(name.span()=> __lru_save_mutable)
        } else {
            quote!(__lru_save)
        };
        self.save.extend(hygienic! {
            let #saved = {
                #[allow(unused_imports)]
                use #support::NotClone as _;
                #support::Argument(&#name).#method()
            };
        });
        // `never` diverges if the type is `Clone`, so the compiler knows that the variable has a
        // value again even if the body moved it.
        self.restore.extend(hygienic! {
            #[allow(unused_assignments, clippy::used_underscore_binding)]
            match #saved {
                ::core::result::Result::Ok(__lru_argument) => #name = __lru_argument,
                ::core::result::Result::Err(__lru_reason) => __lru_reason.never(),
            };
        });
    }
}
