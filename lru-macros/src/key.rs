//! Which arguments make up the key, and how the function gets at them.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Expr, FnArg, Generics, Ident, Pat, PatType, Receiver, ReceiverKind, Signature, Type,
    parse_quote,
};

use crate::free::find_use;
use crate::function::{names, plain_name};
use crate::names::{refers_to, same_variable};
use crate::options::{Options, Part};
use crate::shape::{Shape, Unfit, tuple};
use crate::suggest;
use crate::syntax::{bindings, error, mentions, peel, wrapped};

pub(crate) struct Key {
    parts: Vec<(TokenStream, Shape)>,
    /// Statements that evaluate `self` and the derived parts.
    pub(crate) setup: TokenStream,
    /// Patterns that the signature gives up for a name, so that their argument can be a key.
    patterns: Vec<(Pat, Ident)>,
}

impl Key {
    /// Renames the parameters of `signature` that need it.
    pub(crate) fn new(options: &Options, signature: &mut Signature) -> syn::Result<Self> {
        check_names(options, signature)?;
        let mut key = Self { parts: Vec::new(), setup: TokenStream::new(), patterns: Vec::new() };
        let Signature { inputs, generics, .. } = signature;
        let all: Vec<Ident> = inputs.iter().flat_map(labels).collect();
        if options.key.is_some() {
            for part in options.parts() {
                let input = inputs.iter_mut().find(|it| is_whole(it, &part.name, &all));
                match (&part.derived, input) {
                    (Some((ty, value)), _) => key.derive(&part.name, ty, value, generics)?,
                    (None, Some(input)) => key.add(input, generics)?,
                    (None, None) => {
                        let name = &part.name;
                        return error(
                            name,
                            format!(
                                "`{name}` is bound by a pattern, so it needs its type; write `key({name}: Type = {name})`"
                            ),
                        );
                    }
                }
            }
            return Ok(key);
        }
        for input in inputs {
            if is_ignored(input, options, &all)? {
                continue;
            }
            if let Some(tokens) = mutable_reference(input) {
                return unfit(
                    input,
                    Unfit(tokens, "a hit would skip what the body does through `&mut`"),
                );
            }
            key.add(input, generics)?;
        }
        Ok(key)
    }

    fn next_part(&self) -> Ident {
        format_ident!("__lru_part{}", self.parts.len(), span = Span::mixed_site())
    }

    fn add(&mut self, input: &mut FnArg, generics: &Generics) -> syn::Result<()> {
        let typed = match input {
            FnArg::Typed(typed) => typed,
            FnArg::Receiver(receiver) => {
                // Coercion gets from every kind of receiver to `&Self`.
                let (this, local) = (receiver.self_token, self.next_part());
                let ty = Ident::new("Self", this.span);
                self.setup.extend(quote!(let #local: &Self = &#this;));
                self.parts.push((quote!((*#local)), Shape::Plain(parse_quote!(#ty))));
                return Ok(());
            }
        };
        let shape = match Shape::of(&typed.ty, generics) {
            Ok(shape) => shape,
            Err(cause) => return unfit(input, cause),
        };
        let place = match &*typed.pat {
            Pat::Ident(it) if it.subpat.is_none() && it.by_ref.is_none() => it.ident.clone(),
            _ => self.name_pattern(typed),
        };
        self.parts.push((place.into_token_stream(), shape));
        Ok(())
    }

    /// Gives a name to each argument that has a pattern, so that it can be passed on whole.
    pub(crate) fn name_patterns(&mut self, signature: &mut Signature) {
        for input in &mut signature.inputs {
            if let (None, false, FnArg::Typed(typed)) =
                (plain_name(input), names(input).is_empty(), input)
            {
                self.name_pattern(typed);
            }
        }
    }

    fn name_pattern(&mut self, typed: &mut PatType) -> Ident {
        let name =
            format_ident!("__lru_argument{}", self.patterns.len(), span = Span::mixed_site());
        let mutable = mentions(typed.pat.to_token_stream(), "ref").then(|| quote!(mut));
        let pattern = std::mem::replace(&mut *typed.pat, parse_quote!(#mutable #name));
        self.patterns.push((pattern, name.clone()));
        name
    }

    fn derive(
        &mut self,
        name: &Ident,
        ty: &Type,
        value: &Expr,
        generics: &Generics,
    ) -> syn::Result<()> {
        let shape = Shape::of(ty, generics).or_else(|Unfit(tokens, cause)| {
            error(
                tokens,
                format!("`{name}` cannot be part of a cache key: {cause}; give it an owned type"),
            )
        })?;
        let local = self.next_part();
        // A place such as `user.name` is borrowed, not moved.
        let (statement, place) = match peel(ty) {
            Type::Reference(_) => (quote!(let #local: #ty = #value;), quote!(#local)),
            _ => {
                let borrow = quote_spanned!(Span::call_site().located_at(value.span())=> &(#value));
                (quote!(let #local: &#ty = #borrow;), quote!((*#local)))
            }
        };
        self.setup.extend(statement);
        self.parts.push((place, shape));
        Ok(())
    }

    fn combine(&self, part: impl Fn(&TokenStream, &Shape) -> TokenStream) -> TokenStream {
        match &self.parts[..] {
            [(place, shape)] => part(place, shape),
            parts => tuple(parts.iter().map(|(place, shape)| part(place, shape)).collect()),
        }
    }

    pub(crate) fn owned(&self) -> TokenStream {
        self.combine(|_, shape| shape.owned())
    }

    pub(crate) fn query(&self, support: &TokenStream) -> TokenStream {
        self.combine(|place, shape| shape.query(place, support))
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = &Type> {
        self.parts.iter().flat_map(|(_, shape)| shape.leaves())
    }

    /// Statements that bind the patterns again, for the body.
    pub(crate) fn rebind(&self) -> TokenStream {
        self.patterns.iter().map(|(pattern, name)| quote!(let #pattern = #name;)).collect()
    }

    /// A condition over the arguments, which runs before the body.
    pub(crate) fn condition(&self, condition: &Expr) -> TokenStream {
        let copies = self.pattern_copies(condition);
        quote!({ #copies (#condition) })
    }

    /// Whether `expr` uses a variable of the pattern that the parameter `name` stands for.
    pub(crate) fn uses_pattern(&self, expr: &Expr, name: &Ident) -> bool {
        self.used_patterns(expr).any(|it| it.1 == *name)
    }

    /// Statements that bind, to copies, the patterns that `expr` uses outside the body.
    pub(crate) fn pattern_copies(&self, expr: &Expr) -> TokenStream {
        let copies = self.used_patterns(expr).map(|(pattern, name)| {
            quote!(#[allow(unused_variables, unused_mut)] let #pattern = ::core::clone::Clone::clone(&#name);)
        });
        copies.collect()
    }

    fn used_patterns(&self, expr: &Expr) -> impl Iterator<Item = &(Pat, Ident)> {
        self.patterns
            .iter()
            .filter(|it| bindings(&it.0).iter().any(|name| find_use(expr, name).is_some()))
    }
}

pub(crate) fn mutable_reference(input: &FnArg) -> Option<TokenStream> {
    let ty = match input {
        FnArg::Typed(PatType { ty, .. })
        | FnArg::Receiver(Receiver { kind: ReceiverKind::Typed(_, ty), .. }) => ty,
        FnArg::Receiver(it) => {
            return matches!(it.kind, ReceiverKind::Reference(.., Some(_)))
                .then(|| it.to_token_stream());
        }
    };
    let is_mutable = matches!(peel(wrapped(ty, "Pin").unwrap_or(ty)), Type::Reference(it) if it.mutability.is_some());
    is_mutable.then(|| ty.to_token_stream())
}

fn unfit<T>(input: &FnArg, Unfit(tokens, cause): Unfit) -> syn::Result<T> {
    let names: Vec<String> = labels(input).iter().map(Ident::to_string).collect();
    let names = names.join(", ");
    let advice = format!(
        "leave it out with `ignore({names})`, or key on a part of it with `key(id: Type = ..)`"
    );
    error(tokens, format!("`{names}` cannot be part of a cache key: {cause}; {advice}"))
}

/// What `ignore` calls a parameter: the names that it binds, or `_` if there are none.
fn labels(input: &FnArg) -> Vec<Ident> {
    let names = names(input);
    if names.is_empty() { vec![Ident::new("_", Span::call_site())] } else { names }
}

/// Whether `name` stands for the whole of this argument.
fn is_whole(input: &FnArg, name: &Ident, all: &[Ident]) -> bool {
    match input {
        FnArg::Receiver(_) => name == "self",
        FnArg::Typed(typed) => {
            matches!(&*typed.pat, Pat::Ident(it) if refers_to(name, &it.ident, all))
        }
    }
}

/// `all` has the labels of all the parameters.
fn is_ignored(input: &FnArg, options: &Options, all: &[Ident]) -> syn::Result<bool> {
    let cache = options.cache.as_ref().map(|it| it.value.to_token_stream());
    if matches!(input, FnArg::Receiver(_)) && cache.is_some_and(starts_with_self) {
        return Ok(true);
    }
    let listed = |name: &Ident| options.parts().iter().find(|it| refers_to(&it.name, name, all));
    let labels = labels(input);
    match (labels.iter().find_map(listed), labels.iter().find(|it| listed(it).is_none())) {
        (Some(Part { name, .. }), Some(other)) if !is_whole(input, name, all) => error(
            name,
            format!(
                "`{name}` shares its argument with `{other}`; ignore both, or write `key({other}: Type = {other})`"
            ),
        ),
        (found, _) => Ok(found.is_some()),
    }
}

/// Looks past `&`, `*` and parentheses.
fn starts_with_self(tokens: TokenStream) -> bool {
    use proc_macro2::TokenTree::{Group, Ident, Punct};

    match tokens.into_iter().find(|it| !matches!(it, Punct(_))) {
        Some(Ident(first)) => first == "self",
        Some(Group(group)) => starts_with_self(group.stream()),
        _ => false,
    }
}

fn check_names(options: &Options, signature: &Signature) -> syn::Result<()> {
    let known: Vec<String> =
        signature.inputs.iter().flat_map(labels).map(|it| it.unraw().to_string()).collect();
    let known: Vec<&str> = known.iter().map(String::as_str).collect();
    for (position, Part { name, derived }) in options.parts().iter().enumerate() {
        let text = name.unraw().to_string();
        if options.parts()[..position].iter().any(|it| same_variable(&it.name, name)) {
            return error(name, format!("`{name}` is listed twice; keep one"));
        } else if derived.is_some() && options.ignore.is_some() {
            return error(name, format!("`ignore` takes only names; write `ignore({name})`"));
        } else if derived.is_none() && !known.contains(&text.as_str()) {
            return error(
                name,
                format!("no argument is named `{name}`; {}", suggest::argument(&text, &known)),
            );
        }
    }
    Ok(())
}
