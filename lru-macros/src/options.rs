//! The attribute's options, each by itself. [`crate::plan`] checks how they go together.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Expr, ExprLit, Ident, Lit, LitBool, Path, Token, Type, parenthesized, token};

use crate::syntax::{error, peel_expr, same_name};
use crate::{span, suggest};

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Flag,
    Span,
    Expr,
    /// An expression that may be a string.
    Label,
    /// An expression over the arguments.
    Condition,
    Type,
    Path,
    Handle,
    Parts,
}

/// Whether an option is a method of the cache's builder, or a matter for each call.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scope {
    Cache,
    Call,
}

/// Each option with an example of what follows its name.
const OPTIONS: &[(&str, Form, Scope, &str)] = &[
    ("limit", Form::Expr, Scope::Cache, " = 1000"),
    ("ttl", Form::Span, Scope::Cache, " = \"5m\""),
    ("idle", Form::Span, Scope::Cache, " = \"5m\""),
    ("clear_after", Form::Span, Scope::Cache, " = \"5m\""),
    ("ttl_by", Form::Expr, Scope::Cache, " = |key, value| Some(value.lifetime)"),
    ("stale", Form::Span, Scope::Cache, " = \"1m\""),
    ("max_wait", Form::Span, Scope::Cache, " = \"5s\""),
    ("key", Form::Parts, Scope::Call, "(a, id: u64 = user.id)"),
    ("ignore", Form::Parts, Scope::Call, "(a, b)"),
    ("cache_if", Form::Expr, Scope::Call, " = Option::is_some"),
    ("cache_errors", Form::Flag, Scope::Call, ""),
    ("fallible", Form::Flag, Scope::Call, ""),
    ("bypass_if", Form::Condition, Scope::Call, " = n < 10"),
    ("refresh_if", Form::Condition, Scope::Call, " = force"),
    ("max_weight", Form::Expr, Scope::Cache, " = 1 << 20"),
    ("weigher", Form::Expr, Scope::Cache, " = |key, value| value.len() as u64"),
    ("on_evict", Form::Expr, Scope::Cache, " = |key, value, cause| log(key)"),
    ("on_use", Form::Expr, Scope::Cache, " = |key, value| log(key)"),
    ("clock", Form::Expr, Scope::Cache, " = TickClock::new(game_time)"),
    ("hasher", Form::Type, Scope::Cache, " = std::hash::RandomState"),
    ("local", Form::Flag, Scope::Call, ""),
    ("cache", Form::Expr, Scope::Call, " = self.memo"),
    ("handle", Form::Handle, Scope::Call, " = name`, `handle = Self::name` or `handle = false"),
    ("profile", Form::Flag, Scope::Cache, ""),
    ("store", Form::Expr, Scope::Cache, " = redis()"),
    ("version", Form::Label, Scope::Cache, " = 2"),
    ("crate", Form::Path, Scope::Call, " = path::to::lru_core"),
];

#[derive(Clone)]
pub(crate) struct Setting {
    pub(crate) name: Ident,
    pub(crate) scope: Scope,
    /// An expression, a type or a path. It is empty for the options that have fields of their own.
    pub(crate) value: TokenStream,
}

#[derive(Clone, Default)]
pub(crate) enum Handle {
    #[default]
    Unnamed,
    Named(Ident),
    Associated(Ident),
    None,
}

/// An argument by name, or `name: Type = expression`.
#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) name: Ident,
    pub(crate) derived: Option<(Type, Expr)>,
}

impl Parse for Part {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        let name = input.call(Ident::parse_any)?;
        if input.parse::<Option<Token![:]>>()?.is_none() {
            return Ok(Self { name, derived: None });
        }
        let ty = input.parse()?;
        input.parse::<Token![=]>()?;
        Ok(Self { name, derived: Some((ty, input.parse()?)) })
    }
}

#[derive(Clone, Default)]
pub(crate) struct Options {
    pub(crate) settings: Vec<Setting>,
    pub(crate) handle: Handle,
    /// Of `key` or `ignore`.
    pub(crate) parts: Vec<Part>,
}

impl Options {
    /// Reads on after a mistake, since the stand-in for the accessor depends on `handle`.
    pub(crate) fn parse(tokens: TokenStream) -> (Self, Option<syn::Error>) {
        let (mut options, mut mistake) = (Self::default(), None);
        let parser = |input: ParseStream<'_>| {
            while !input.is_empty() {
                if let Err(error) = options.parse_one(input) {
                    mistake.get_or_insert(error);
                    while !input.is_empty() && !input.peek(Token![,]) {
                        input.parse::<TokenTree>()?;
                    }
                }
                input.parse::<Option<Token![,]>>()?;
            }
            Ok(())
        };
        let leftover = parser.parse2(tokens).err();
        (options, mistake.or(leftover))
    }

    fn parse_one(&mut self, input: ParseStream<'_>) -> syn::Result<()> {
        let unnamed = |error: syn::Error| {
            syn::Error::new(error.span(), "expected an option, such as `limit = 1000`")
        };
        let name = input.call(Ident::parse_any).map_err(unnamed)?;
        let Some(&(_, form, scope, example)) = OPTIONS.iter().find(|it| name == it.0) else {
            let known: Vec<&str> = OPTIONS.iter().map(|it| it.0).collect();
            return error(
                &name,
                format!("unknown option `{name}`; {}", suggest::option(&name.to_string(), &known)),
            );
        };
        if self.has(&name.to_string()) {
            return error(&name, format!("`{name}` is given twice; keep one"));
        }
        let usage = format!("write `{name}{example}`");
        let opens = match form {
            Form::Flag => input.is_empty() || input.peek(Token![,]),
            Form::Parts => input.peek(token::Paren),
            _ => input.parse::<Token![=]>().is_ok() && !input.is_empty(),
        };
        if !opens {
            return error(&name, format!("`{name}` is not written this way; {usage}"));
        }
        let advise = |error: syn::Error| syn::Error::new(error.span(), format!("{error}; {usage}"));
        let value = match form {
            Form::Span => span::expression(&input.parse().map_err(advise)?)?,
            form => self.parse_value(form, input).map_err(advise)?,
        };
        self.settings.push(Setting { name, scope, value });
        if input.is_empty() || input.peek(Token![,]) {
            Ok(())
        } else {
            Err(advise(input.error("expected a comma before the next option")))
        }
    }

    fn parse_value(&mut self, form: Form, input: ParseStream<'_>) -> syn::Result<TokenStream> {
        match form {
            Form::Flag => {}
            Form::Type => return Ok(input.parse::<Type>()?.into_token_stream()),
            Form::Path => return Ok(input.call(Path::parse_mod_style)?.into_token_stream()),
            Form::Handle => self.handle = parse_handle(input)?,
            Form::Parts => {
                let list;
                parenthesized!(list in input);
                let tokens = list.parse::<TokenStream>()?;
                let parts = (|list: ParseStream<'_>| list.parse_terminated(Part::parse, Token![,]))
                    .parse2(tokens)?;
                self.parts.extend(parts);
            }
            Form::Expr | Form::Label | Form::Condition | Form::Span => {
                let value: Expr = input.parse()?;
                if form != Form::Label
                    && matches!(peel_expr(&value), Expr::Lit(ExprLit { lit: Lit::Str(_), .. }))
                {
                    return error(value, "code does not go in a string");
                }
                if form == Form::Condition && matches!(value, Expr::Closure(_)) {
                    return error(
                        value,
                        "this is a condition over the arguments, and not a closure",
                    );
                }
                return Ok(value.into_token_stream());
            }
        }
        Ok(TokenStream::new())
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Setting> {
        self.settings.iter().find(|it| it.name == name)
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(crate) fn value(&self, name: &str) -> Option<&TokenStream> {
        self.get(name).map(|it| &it.value)
    }

    /// The path of `lru_core`.
    pub(crate) fn root(&self) -> TokenStream {
        self.value("crate").cloned().unwrap_or_else(|| quote!(::lru_core))
    }

    /// The options for a variant of the function that lacks these arguments.
    pub(crate) fn without_arguments(&self, names: &[Ident]) -> Self {
        let mut options = self.clone();
        options.parts.retain(|it| {
            it.derived.is_some() || !names.iter().any(|name| same_name(name, &it.name))
        });
        options
    }
}

fn parse_handle(input: ParseStream<'_>) -> syn::Result<Handle> {
    if input.peek(LitBool) {
        return Ok(if input.parse::<LitBool>()?.value { Handle::Unnamed } else { Handle::None });
    }
    if input.parse::<Option<Token![Self]>>()?.is_none() {
        return input.parse().map(Handle::Named);
    }
    input.parse::<Token![::]>()?;
    input.parse().map(Handle::Associated)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_parses() {
        for (name, _, _, example) in OPTIONS {
            let example = example.split('`').next().unwrap();
            let (options, mistake) = Options::parse(format!("{name}{example},").parse().unwrap());
            assert!(mistake.is_none() && options.has(name), "{name}: {mistake:?}");
        }
    }

    #[test]
    fn any_tokens_give_code_or_exactly_one_error() {
        let pieces = [
            "=",
            "=",
            "=",
            ",",
            ",",
            "1",
            "-1",
            "1.5",
            "5s",
            "99999999999999999999999",
            "\"5m\"",
            "\"\"",
            "'x'",
            "a",
            "r#type",
            "self",
            "Self",
            "::",
            "false",
            "()",
            "(a)",
            "(_)",
            "(self, a)",
            "(a, a)",
            "(x: f64 = a)",
            "(a:)",
            "(1)",
            "|a, b|",
            "{}",
            "<",
            "&",
            "é",
        ];
        let item = quote!(
            fn f<T>(&self, a: &str, (b, _): (T, f32), #[cfg(x)] r#type: u8) -> Result<u8, T> {}
        );
        let mut random = fastrand::Rng::with_seed(3);
        let mut accepted = 0;
        for _ in 0..20_000 {
            let mut text = String::new();
            for _ in 0..random.usize(1..4) {
                text += OPTIONS[random.usize(..OPTIONS.len())].0;
                (0..random.usize(..4))
                    .for_each(|_| text += &format!(" {} ", pieces[random.usize(..pieces.len())]));
                text += ",";
            }
            let output = crate::attribute(text.parse().unwrap(), item.clone()).to_string();
            let errors = output.matches("compile_error").count();
            assert!(errors <= 1 && output.contains("fn f <"), "{text}");
            accepted += 1 - errors;
        }
        assert!(accepted > 100);
    }
}
