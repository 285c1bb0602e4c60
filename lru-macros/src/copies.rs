//! The arguments of a body that `spawn` runs apart from its caller.
//!
//! An owned argument is moved there. A borrowed one is copied to its owned form, and the body gets a
//! borrow of the copy under the same name and with the same type. An argument with the pattern `_`
//! may be a guard, so the job holds it too, if its type allows that.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{FnArg, Generics, Ident, Index, Pat, PatIdent, PatType, Signature, Type, parse_quote};

use crate::free::find_use;
use crate::function::{Function, allow, declared_type, names};
use crate::key::mutable_reference;
use crate::options::Options;
use crate::output::Delivery;
use crate::receiver;
use crate::syntax::{
    Transient, error, hygienic, is_reference, may_use, mentions, pattern_bindings, peel, wrapped,
};

#[derive(Default)]
pub(crate) struct Copies {
    /// Statements for the caller, on a miss.
    pub(crate) make: TokenStream,
    /// The variables that `make` leaves.
    pub(crate) names: Vec<Ident>,
    /// Statements for the start of the job, which bind the arguments again.
    pub(crate) lend: TokenStream,
    /// The names that the signature has in place of `_`.
    pub(crate) unnamed: Vec<Ident>,
}

/// One variable that the signature binds.
struct Variable {
    name: Ident,
    is_mutable: bool,
    /// What an error calls it.
    label: String,
    /// Its type, if that borrows.
    borrowed: Option<Type>,
}

impl Copies {
    /// `signature` is the one that the expansion has. Its `mut`s come to matter only in the job.
    pub(crate) fn new(
        options: &Options,
        function: &Function,
        signature: &mut Signature,
        delivery: &Delivery,
    ) -> syn::Result<Self> {
        let mut copies = Self::default();
        let Some(spawn) = &options.spawn else { return Ok(copies) };
        let (body, exprs) = (&function.body, options.filters().chain(options.tags()));
        let (code, is_blocking) = (quote!(#body #(#exprs)*), matches!(delivery, Delivery::Direct));
        for (input, written) in signature.inputs.iter_mut().zip(&function.signature.inputs) {
            if let FnArg::Typed(typed) = input {
                // A plain function drops it before its future starts, unless the body has more than that.
                let is_dropped = matches!(delivery, Delivery::Future { eager: false, .. });
                if matches!(*typed.pat, Pat::Wild(_)) && !is_reference(&typed.ty) && !is_dropped {
                    copies.hold(typed, &function.signature.generics, &options.support());
                    continue;
                }
            }
            let borrowed = Some(declared_type(input)).filter(borrows);
            let is_used = names(written).iter().any(|it| may_use(code.clone(), it));
            if borrowed.is_some() && !is_used {
                continue;
            }
            for variable in variables(input, written, borrowed)? {
                let is_kept = find_use(&spawn.value, &variable.name).is_some();
                copies.add(&variable, is_kept, &options.support(), is_blocking)?;
            }
            allow(input, &quote!(unused_mut));
        }
        Ok(copies)
    }

    fn next_name(&self) -> Ident {
        format_ident!("__lru_copy{}", self.names.len(), span = Span::mixed_site())
    }

    /// Names an argument whose pattern is `_`. The caller keeps it if the job cannot.
    fn hold(&mut self, typed: &mut PatType, generics: &Generics, support: &TokenStream) {
        let name = format_ident!("__lru_unnamed{}", self.unnamed.len(), span = Span::mixed_site());
        *typed.pat = parse_quote!(#name);
        self.unnamed.push(name.clone());
        // The compiler cannot be asked whether a type parameter is `'static`.
        let parameters = generics.type_params().map(|it| it.ident.to_string());
        let mut unknown = parameters.chain(["impl", "Self", "PhantomData"].map(String::from));
        let (ty, copy) = (&typed.ty, self.next_name());
        if borrows(ty) || unknown.any(|it| mentions(ty.to_token_stream(), &it)) {
            return;
        }
        self.make.extend(hygienic! {
            #[allow(unused_imports)]
            let (#copy, __lru_left) = {
                use #support::NotMovable as _;
                #support::Mover::<fn(&()) -> #ty>::NEW.__lru_split(#name)
            };
        });
        self.lend.extend(hygienic!(let __lru_held = #copy;));
        self.names.push(copy);
    }

    /// `is_kept` says that the caller needs the variable afterwards.
    fn add(
        &mut self,
        variable: &Variable,
        is_kept: bool,
        support: &TokenStream,
        is_blocking: bool,
    ) -> syn::Result<()> {
        let Variable { name, label, .. } = variable;
        let (copy, span) = (self.next_name(), Span::mixed_site().located_at(name.span()));
        // A task's job may be lost with its runtime, so the caller keeps a clone of it to run in its place.
        let check = match (&variable.borrowed, is_blocking) {
            (None, true) => quote_spanned!(span=> #support::owned_by_thread),
            (None, false) => quote_spanned!(span=> #support::owned_by_task),
            (Some(_), true) => quote_spanned!(span=> #support::lent_to_thread),
            (Some(_), false) => quote_spanned!(span=> #support::lent_to_task),
        };
        let (own, lend) = match &variable.borrowed {
            None => {
                let value = if is_kept {
                    quote!(::core::clone::Clone::clone(&#name))
                } else {
                    quote!(#name)
                };
                (quote_spanned!(span=> #check(#value)), copy.to_token_stream())
            }
            Some(ty) => {
                let form = Form { support, check: &check, span };
                let Some(both) = form.outermost(ty, &quote!(#name), &quote!(#copy)) else {
                    return refuse(ty, label, "it borrows, and has no owned form");
                };
                both
            }
        };
        let (name, mutability) = (receiver::rename(name), variable.is_mutable.then(|| quote!(mut)));
        self.make.extend(quote!(let #copy = #own;));
        self.lend
            .extend(quote!(#[allow(unused_mut, unused_variables)] let #mutability #name = #lend;));
        self.names.push(copy);
        Ok(())
    }
}

fn variables(input: &FnArg, written: &FnArg, borrowed: Option<Type>) -> syn::Result<Vec<Variable>> {
    let label = names(written).iter().map(Ident::to_string).collect::<Vec<_>>().join(", ");
    if let Some(tokens) = mutable_reference(input) {
        return refuse(tokens, &label, "the body would change a copy of what `&mut` points to");
    }
    let (name, is_mutable) = match input {
        FnArg::Receiver(it) => (Ident::from(it.self_token), it.mutability.is_some()),
        FnArg::Typed(typed) => match &*typed.pat {
            Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none() => {
                (it.ident.clone(), it.mutability.is_some())
            }
            pattern => {
                let bindings = pattern_bindings(pattern);
                if borrowed.is_some() || bindings.iter().any(|it| it.by_ref.is_some()) {
                    let message = format!(
                        "`spawn` cannot copy `{label}` out of a pattern that borrows; give the argument a name, and take it apart in the body"
                    );
                    return error(pattern, message);
                }
                let variable = |PatIdent { ident, mutability, .. }| Variable {
                    label: ident.to_string(),
                    name: ident,
                    is_mutable: mutability.is_some(),
                    borrowed: None,
                };
                return Ok(bindings.into_iter().map(variable).collect());
            }
        },
    };
    Ok(vec![Variable { name, is_mutable, label, borrowed }])
}

fn refuse<T>(tokens: impl ToTokens, label: &str, cause: &str) -> syn::Result<T> {
    let advice = "pass an owned value, or share it in an `Arc`";
    error(tokens, format!("`spawn` cannot copy `{label}`: {cause}; {advice}"))
}

/// Makes two expressions for a type: the owned form of the value at `place`, and that value again
/// from the owned form at `copy`.
struct Form<'a> {
    support: &'a TokenStream,
    /// A function that accepts a reference only if a copy of what it borrows can go to the job.
    check: &'a TokenStream,
    span: Span,
}

type Both = (TokenStream, TokenStream);

impl Form<'_> {
    /// A reference to what itself borrows needs a temporary, which only a `let` keeps alive.
    fn outermost(&self, ty: &Type, place: &TokenStream, copy: &TokenStream) -> Option<Both> {
        let target = match peel(ty) {
            Type::Reference(it) if borrows(&it.elem) => peel(&it.elem),
            _ => return self.nested(ty, place, copy),
        };
        if let Type::Slice(slice) = target {
            let (own, lend) = self.sequence(&slice.elem, place, copy)?;
            return Some((own, quote!(&#lend[..])));
        }
        let (own, lend) = self.outermost(target, &quote!((*#place)), copy)?;
        Some((own, quote!(&#lend)))
    }

    fn nested(&self, ty: &Type, place: &TokenStream, copy: &TokenStream) -> Option<Both> {
        let Self { check, span, .. } = *self;
        let copied = |place: TokenStream| quote_spanned!(span=> #check(&#place).copy());
        if !borrows(ty) {
            return Some((
                copied(place.clone()),
                quote!(::std::borrow::ToOwned::to_owned(#copy.lend())),
            ));
        }
        match (peel(ty), wrapped(ty, "Cow"), wrapped(ty, "Option"), wrapped(ty, "Vec")) {
            (Type::Reference(it), ..) if it.mutability.is_none() && !borrows(&it.elem) => {
                Some((copied(quote!(*#place)), quote!(#copy.lend())))
            }
            (_, Some(target), ..) if !borrows(target) => {
                Some((copied(quote!(*#place)), quote!(::std::borrow::Cow::Borrowed(#copy.lend()))))
            }
            (_, _, Some(element), _) => {
                self.each(element, place, copy, |it, map| quote!(#it.as_ref().map(#map)))
            }
            (.., Some(element)) => self.sequence(element, place, copy),
            (Type::Array(it), ..) => {
                self.each(&it.elem, place, copy, |it, map| quote!(#it.each_ref().map(#map)))
            }
            (Type::Tuple(it), ..) => {
                let fields = it.elems.iter().zip((0..).map(Index::from));
                let parts =
                    fields.map(|(ty, at)| self.nested(ty, &quote!(#place.#at), &quote!(#copy.#at)));
                let (own, lend): (Vec<_>, Vec<_>) = parts.collect::<Option<_>>()?;
                Some((quote!((#(#own,)*)), quote!((#(#lend,)*))))
            }
            _ => None,
        }
    }

    /// Maps the elements of a container. `apply` makes the call, from the container and a closure.
    fn each(
        &self,
        element: &Type,
        place: &TokenStream,
        copy: &TokenStream,
        apply: impl Fn(&TokenStream, TokenStream) -> TokenStream,
    ) -> Option<Both> {
        let target = hygienic!((*__lru_element));
        let (own, lend) = self.nested(element, &target, &target)?;
        Some((
            apply(place, hygienic!(|__lru_element| #own)),
            apply(copy, hygienic!(|__lru_element| #lend)),
        ))
    }

    fn sequence(&self, element: &Type, place: &TokenStream, copy: &TokenStream) -> Option<Both> {
        let support = self.support;
        self.each(element, place, copy, |it, map| quote!(#support::map_slice(&#it[..], #map)))
    }
}

fn borrows(ty: &Type) -> bool {
    Transient::of(ty).borrow.is_some()
}
