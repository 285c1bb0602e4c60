//! Bodies that use rayon.
//!
//! While such a body waits for its jobs, its thread runs other jobs of the pool. One of those may
//! call the function again and wait for a body that is held up in the same way. No cache can see
//! that cycle, so the pool's threads must not wait at all.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;

use crate::output::Delivery;
use crate::plan::Plan;
use crate::syntax::hygienic;

/// The methods that start parallel work. Each also counts with `_mut` after its name.
const METHODS: &str = "from_par_iter into_par_iter par_array_windows par_bridge par_bytes \
    par_char_indices par_chars par_chunk_by par_chunks par_chunks_exact par_drain par_encode_utf16 \
    par_extend par_iter par_lines par_match_indices par_matches par_rchunks par_rchunks_exact par_sort \
    par_sort_by par_sort_by_cached_key par_sort_by_key par_sort_keys par_sort_unstable \
    par_sort_unstable_by par_sort_unstable_by_key par_sort_unstable_keys par_sorted_by \
    par_sorted_unstable_by par_split par_split_ascii_whitespace par_split_inclusive \
    par_split_terminator par_split_whitespace par_windows";

/// The builder call that tells the cache which callers must not wait, if there can be any.
pub(crate) fn builder_call(plan: &Plan<'_>) -> Option<TokenStream> {
    let applies = matches!(plan.output.delivery, Delivery::Direct)
        && plan.options.is_global()
        && plan.options.max_wait.is_none()
        && uses_rayon(plan.function.body.stream());
    applies.then(|| {
        let is_worker = is_worker(is_dependency(
            std::env::args_os().map(|it| it.to_string_lossy().into_owned()),
        ));
        quote!(.__may_steal_work(#is_worker))
    })
}

pub(crate) fn uses_rayon(tokens: TokenStream) -> bool {
    let tokens: Vec<TokenTree> = tokens.into_iter().collect();
    let is_punct = |at: Option<usize>, marks: &str| matches!(at.and_then(|it| tokens.get(it)), Some(TokenTree::Punct(it)) if marks.contains(it.as_char()));
    tokens.iter().enumerate().any(|(at, token)| match token {
        TokenTree::Group(group) => uses_rayon(group.stream()),
        TokenTree::Ident(name) if name == "rayon" || name == "rayon_core" => {
            is_punct(Some(at + 1), ":") && is_punct(Some(at + 2), ":")
        }
        TokenTree::Ident(name) => {
            let name = name.to_string();
            let is_called = matches!(tokens.get(at + 1), Some(TokenTree::Group(_)))
                || is_punct(Some(at + 1), ":");
            is_punct(at.checked_sub(1), ".:")
                && is_called
                && METHODS.split(' ').any(|it| it == name.strip_suffix("_mut").unwrap_or(&name))
        }
        _ => false,
    })
}

/// Whether the compiler, in whose process this runs, was given a crate named `rayon`. The body
/// cannot tell: it may use rayon through another crate, or only under a `#[cfg]`.
fn is_dependency(arguments: impl Iterator<Item = String>) -> bool {
    let arguments: Vec<String> = arguments.collect();
    arguments.windows(2).any(|it| it[0] == "--extern" && it[1].starts_with("rayon="))
}

/// A `fn() -> bool`. Where it cannot ask rayon, it takes every thread for a worker.
fn is_worker(can_ask: bool) -> TokenStream {
    if !can_ask {
        return quote!(|| true);
    }
    // The glob hides the fallback, unless this `rayon` is old or is a stand-in without the function.
    hygienic!(|| {
        #[allow(dead_code)]
        const fn current_thread_index() -> ::core::option::Option<usize> {
            ::core::option::Option::Some(0)
        }
        {
            #[allow(unused_imports, clippy::wildcard_imports)]
            use ::rayon::*;
            current_thread_index().is_some()
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sees_rayon_in_a_body() {
        let uses = |text: &str| uses_rayon(text.parse().unwrap());
        for text in [
            "rayon::join(a, b)",
            "{ use ::rayon::prelude::*; }",
            "if a { v.par_iter().sum() }",
            "(0..9).into_par_iter()",
            "v.par_sort_unstable_by_key(f)",
            "Vec::from_par_iter(v)",
            "v.par_chunks_exact_mut(2)",
        ] {
            assert!(uses(text), "{text}");
        }
        for text in [
            "v.iter()",
            "let rayon: u8 = 1;",
            "bond.par_value()",
            "course.par_chart() + course.par_split_cost() + Golf::par_iteration()",
            "hole.par_chars + 1",
            "\"rayon::join\"",
        ] {
            assert!(!uses(text), "{text}");
        }
    }

    #[test]
    fn asks_rayon_only_where_it_is_a_dependency() {
        let finds = |line: &str| is_dependency(line.split(' ').map(String::from));
        assert!(finds("rustc lib.rs --extern rayon=librayon.rlib"));
        assert!(!finds("rustc lib.rs --extern rayon_core=librayon_core.rlib --cfg rayon=1"));
    }

    #[test]
    fn the_users_choice_of_waiting_stands() {
        let tells = |options: &str, item: &str| {
            let code = crate::attribute(options.parse().unwrap(), item.parse().unwrap());
            code.to_string().contains("__may_steal_work")
        };
        let blocking = "fn f() { rayon::join(a, b); }";
        assert!(tells("", blocking) && !tells("", &format!("async {blocking}")));
        for options in ["max_wait = 1", "local", "cache = CACHE"] {
            assert!(!tells(options, blocking), "{options}");
        }
    }
}
