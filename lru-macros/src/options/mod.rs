//! The attribute's options, each by itself. [`crate::validate`] checks how they go together.

mod duration;
mod parse;
mod value;

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{Expr, Ident, Path};

use self::value::{
    Condition, Configure, Duration, Flag, Fraction, Hasher, Label, Shards, Store, Tags,
};
pub(crate) use self::value::{Handle, Part};
use crate::function::Function;
use crate::names::same_name;
use crate::syntax::mentions;

/// An option that the user wrote.
#[derive(Clone)]
pub(crate) struct Given<T> {
    pub(crate) name: Ident,
    /// Its place in the list. Options are evaluated in the order in which they are written.
    position: usize,
    pub(crate) value: T,
}

/// A given option that configures the cache, whichever it is.
pub(crate) struct Setting<'a> {
    pub(crate) name: &'a Ident,
    position: usize,
    value: &'a dyn Configure,
}

/// Declares [`Options`] from a list of `field: kind of value = an example`.
macro_rules! options {
    (
        settings { $($setting:ident: $setting_kind:ty = $setting_example:literal,)* }
        others { $($other:ident: $other_kind:ty = $other_example:literal,)* }
    ) => {
        options!(@fields
            $($setting: $setting_kind = $setting_example,)* $($other: $other_kind = $other_example,)*
        );

        impl Options {
            /// The given options that are methods of the cache's builder, in the user's order.
            pub(crate) fn settings(&self) -> Vec<Setting<'_>> {
                let all = [$(self.$setting.as_ref().map(Setting::of)),*];
                let mut given: Vec<Setting<'_>> = all.into_iter().flatten().collect();
                given.sort_by_key(|it| it.position);
                given
            }
        }
    };
    (@fields $($field:ident: $kind:ty = $example:literal,)*) => {
        #[derive(Clone, Default)]
        pub(crate) struct Options {
            $(pub(crate) $field: Option<Given<$kind>>,)*
        }

        const EXAMPLES: &[&str] = &[$($example),*];

        impl Options {
            /// Returns `None` if no option has this name.
            fn parse_field(
                &mut self,
                name: &Ident,
                position: usize,
                input: ParseStream<'_>,
            ) -> Option<syn::Result<()>> {
                $(if name == keyword($example) {
                    return Some(parse::field(&mut self.$field, name, position, $example, input));
                })*
                None
            }
        }
    };
}

options! {
    settings {
        limit: Expr = "limit = 1000",
        eviction: Expr = "eviction = Eviction::Adaptive",
        ttl: Duration = "ttl = \"5m\"",
        idle: Duration = "idle = \"5m\"",
        clear_after: Duration = "clear_after = \"5m\"",
        ttl_by: Expr = "ttl_by = |key, value| Some(value.lifetime)",
        jitter: Fraction = "jitter = 0.1",
        stale: Duration = "stale = \"1m\"",
        error_ttl: Duration = "error_ttl = \"2s\"",
        max_wait: Duration = "max_wait = \"5s\"",
        max_weight: Expr = "max_weight = 1 << 20",
        weigher: Expr = "weigher = |key, value| 64 + value.len() as u64",
        on_evict: Expr = "on_evict = |key, value, cause| log(key)",
        on_use: Expr = "on_use = |key, value| log(key)",
        clock: Expr = "clock = TickClock::new(game_time)",
        hasher: Hasher = "hasher = std::hash::RandomState",
        profile: Flag = "profile",
        shards: Shards = "shards = 16` or a bare `shards",
        store: Store = "store = redis()",
        version: Label = "version = 2",
    }
    others {
        key: Vec<Part> = "key(a, id: u64 = user.id)",
        ignore: Vec<Part> = "ignore(a, b)",
        cache_if: Expr = "cache_if = Option::is_some",
        cache_errors: Flag = "cache_errors",
        fallible: Flag = "fallible",
        bypass_if: Condition = "bypass_if = n < 10",
        refresh_if: Condition = "refresh_if = force",
        tags: Tags = "tags = [format!(\"user:{id}\"), \"users\"]",
        transient: Expr = "transient = |error| error.is_timeout()",
        spawn: Expr = "spawn = tokio::spawn",
        local: Flag = "local",
        per_call: Flag = "per_call",
        cache: Expr = "cache = self.memo",
        handle: Handle = "handle = name`, `handle = Self::name` or `handle = false",
        uncached: Ident = "uncached = name",
        prime: Ident = "prime = name",
        crate_path: Path = "crate = path::to::lru_core",
    }
}

/// The name of the option in an example.
fn keyword(example: &str) -> &str {
    example.split([' ', '(']).next().unwrap_or(example)
}

impl Options {
    /// The path of `lru_core`.
    pub(crate) fn root(&self) -> TokenStream {
        self.crate_path.as_ref().map_or_else(|| quote!(::lru_core), |it| it.value.to_token_stream())
    }

    /// The path of the module that the expansion calls.
    pub(crate) fn support(&self) -> TokenStream {
        let root = self.root();
        quote!(#root::__private)
    }

    /// What `key` or `ignore` lists.
    pub(crate) fn parts(&self) -> &[Part] {
        self.key.as_ref().or(self.ignore.as_ref()).map_or(&[], |it| &it.value)
    }

    pub(crate) fn handle(&self) -> &Handle {
        self.handle.as_ref().map_or(&Handle::Default, |it| &it.value)
    }

    /// The name of the accessor of `function`, if it has one.
    pub(crate) fn accessor(&self, function: &Ident) -> Option<Ident> {
        match self.handle() {
            _ if self.cache.is_some() || self.per_call.is_some() => None,
            Handle::None => None,
            Handle::Named(name) | Handle::Associated(name) => Some(name.clone()),
            Handle::Default => {
                Some(format_ident!("{}_cache", function.unraw(), span = function.span()))
            }
        }
    }

    /// Whether the attribute makes one cache for all threads.
    pub(crate) fn is_global(&self) -> bool {
        self.local.is_none() && self.cache.is_none() && self.per_call.is_none()
    }

    /// The predicates that run after the body.
    pub(crate) fn filters(&self) -> impl Iterator<Item = &Expr> {
        [&self.cache_if, &self.transient].into_iter().flatten().map(|it| &it.value)
    }

    /// The expressions in `tags`.
    pub(crate) fn tags(&self) -> &[Expr] {
        self.tags.as_ref().map_or(&[], |it| &it.value.0)
    }

    /// The name of an option that needs time to pass, if there is one.
    pub(crate) fn first_lifetime(&self) -> Option<&Ident> {
        let spans = [&self.ttl, &self.idle, &self.clear_after, &self.error_ttl];
        let span = spans.into_iter().flatten().find(|it| !it.value.is_zero());
        span.map(|it| &it.name).or(self.ttl_by.as_ref().map(|it| &it.name))
    }

    /// Whether the function or an option shows that the function is in an `impl` or a trait.
    pub(crate) fn is_associated(&self, function: &Function) -> bool {
        matches!(self.handle(), Handle::Associated(_))
            || function.is_associated()
            || self.mention_self()
    }

    fn mention_self(&self) -> bool {
        let code = self.filters().chain(self.tags()).chain(self.spawn.as_ref().map(|it| &it.value));
        let conditions =
            [&self.bypass_if, &self.refresh_if].into_iter().flatten().map(|it| &it.value.0);
        let settings = self.settings();
        let exprs = code.chain(conditions).chain(settings.iter().filter_map(Setting::expr));
        let hasher = self.hasher.as_ref().map(|it| it.value.0.to_token_stream());
        exprs.map(ToTokens::to_token_stream).chain(hasher).any(|it| mentions(it, "Self"))
    }

    /// The calls that apply the settings to a builder.
    pub(crate) fn builder_calls(&self) -> TokenStream {
        let support = self.support();
        self.settings().iter().map(|it| it.value.call(it.name, &support)).collect()
    }

    /// The options for a variant of the function that lacks these arguments.
    pub(crate) fn without_arguments(&self, names: &[Ident]) -> Self {
        let mut options = self.clone();
        for parts in options.key.iter_mut().chain(&mut options.ignore) {
            parts.value.retain(|it| {
                it.derived.is_some() || !names.iter().any(|name| same_name(name, &it.name))
            });
        }
        options
    }
}

impl<'a> Setting<'a> {
    fn of(given: &'a Given<impl Configure>) -> Self {
        Self { name: &given.name, position: given.position, value: &given.value }
    }

    /// The user's expression, if the value is one.
    pub(crate) fn expr(&self) -> Option<&'a Expr> {
        self.value.expr()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_parses() {
        for example in EXAMPLES {
            let example = example.split('`').next().unwrap();
            let mistakes = |text: String| Options::parse(text.parse().unwrap()).1;
            assert!(mistakes(format!("{example},")).is_none(), "{example}");
            let twice = mistakes(format!("{example}, {example}")).unwrap().to_string();
            assert_eq!(twice, format!("`{}` is given twice; keep one", keyword(example)));
        }
    }

    #[test]
    fn settings_become_builder_calls_in_the_order_written() {
        let (options, _) =
            Options::parse(quote!(jitter = 1, local, error_ttl = 2, eviction = A, limit = 3));
        let calls = options.builder_calls().to_string().replace(' ', "");
        assert_eq!(
            calls,
            ".jitter(1f64).error_ttl(::core::time::Duration::new(2u64,0u32)).eviction(A).limit(3)"
        );
    }

    #[test]
    fn any_tokens_give_code_or_at_most_one_error_for_each_option() {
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
                text += keyword(EXAMPLES[random.usize(..EXAMPLES.len())]);
                (0..random.usize(..4))
                    .for_each(|_| text += &format!(" {} ", pieces[random.usize(..pieces.len())]));
                text += ",";
            }
            let output = crate::attribute(text.parse().unwrap(), item.clone()).to_string();
            let errors = output.matches("compile_error").count();
            assert!(errors <= text.matches(',').count() && output.contains("fn f <"), "{text}");
            accepted += usize::from(errors == 0);
        }
        assert!(accepted > 100);
    }
}
