//! The variables that an option's expression takes from around it.

use proc_macro2::{Spacing, TokenStream, TokenTree};
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Ident, Item, Macro, PatIdent};

use crate::names::{same_name, same_variable};

/// The first use in `expr` of the outer variable `name`. A field, or a closure's own parameter of
/// that name, is no use of it.
pub(crate) fn find_use(expr: &Expr, name: &Ident) -> Option<Ident> {
    let mut search = Search { name, bound: Vec::new(), found: None };
    search.visit_expr_mut(&mut expr.clone());
    search.found
}

struct Search<'a> {
    name: &'a Ident,
    /// The variables of that name that the expression has bound so far, and that are in scope.
    bound: Vec<Ident>,
    found: Option<Ident>,
}

impl Search<'_> {
    fn see(&mut self, ident: &Ident) {
        if same_name(ident, self.name) && !self.bound.iter().any(|it| same_variable(it, ident)) {
            self.found.get_or_insert_with(|| ident.clone());
        }
    }

    /// Forgets afterwards what `visit` binds.
    fn scope(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.bound.len();
        visit(self);
        self.bound.truncate(outer);
    }

    /// For a macro whose arguments are not expressions.
    fn scan(&mut self, tokens: TokenStream) {
        let mut is_field = false;
        let mut in_operator = false;
        for token in tokens {
            match &token {
                TokenTree::Ident(ident) if !is_field => self.see(ident),
                TokenTree::Group(group) => self.scan(group.stream()),
                _ => {}
            }
            let punct = if let TokenTree::Punct(it) = &token { Some(it) } else { None };
            is_field = !in_operator && punct.is_some_and(|it| it.as_char() == '.');
            in_operator =
                punct.is_some_and(|it| it.as_char() == '.' && it.spacing() == Spacing::Joint);
        }
    }
}

impl VisitMut for Search<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Path(it) if it.qself.is_none() => {
                it.path.get_ident().into_iter().for_each(|it| self.see(it))
            }
            Expr::Closure(_) | Expr::While(_) => {
                self.scope(|this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Let(it) => {
                self.visit_expr_mut(&mut it.expr);
                self.visit_pat_mut(&mut it.pat);
            }
            Expr::If(it) => {
                self.scope(|this| {
                    this.visit_expr_mut(&mut it.cond);
                    this.visit_block_mut(&mut it.then_branch);
                });
                it.else_branch.iter_mut().for_each(|(_, it)| self.visit_expr_mut(it));
            }
            Expr::ForLoop(it) => self.scope(|this| {
                this.visit_expr_mut(&mut it.expr);
                this.visit_pat_mut(&mut it.pat);
                this.visit_block_mut(&mut it.body);
            }),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        self.scope(|this| visit_mut::visit_block_mut(this, block));
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scope(|this| visit_mut::visit_arm_mut(this, arm));
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        local.init.iter_mut().for_each(|it| self.visit_local_init_mut(it));
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut PatIdent) {
        self.bound.extend(same_name(&pattern.ident, self.name).then(|| pattern.ident.clone()));
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_item_mut(&mut self, _: &mut Item) {}

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        let list = syn::punctuated::Punctuated::<Expr, syn::Token![,]>::parse_terminated;
        let Ok(arguments) = call.parse_body_with(list) else {
            return self.scan(call.tokens.clone());
        };
        let name = self.name.to_string();
        let is_named = arguments.iter().any(|it| {
            matches!(it, Expr::Assign(it) if matches!(&*it.left, Expr::Path(it) if it.path.is_ident(&name)))
        });
        for argument in arguments {
            match argument {
                // `format!("{name}")` captures it, unless there is a `name = ..` too.
                Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. }) if !is_named => {
                    let format = text.value().replace("{{", "");
                    if ["}", ":"].iter().any(|end| format.contains(&format!("{{{name}{end}"))) {
                        let mut ident = self.name.clone();
                        ident.set_span(text.span());
                        self.see(&ident);
                    }
                }
                Expr::Assign(mut named) => self.visit_expr_mut(&mut named.right),
                mut other => self.visit_expr_mut(&mut other),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_a_variable_from_its_namesakes() {
        let uses =
            |text: &str| find_use(&syn::parse_str(text).unwrap(), &syn::parse_quote!(n)).is_some();
        for text in [
            "n",
            "|_| r#n > 1",
            "{ let n = n + 1; n }",
            "(|n| n, n)",
            "if let Some(n) = a { n } else { n }",
            "match a { Some(n) => n, None => n }",
            "for n in 0..n {}",
            "S { n }",
            "format!(\"{n:?}\")",
            "vec![0; 1..n]",
        ] {
            assert!(uses(text), "{text}");
        }
        for text in [
            "|n| n > 1",
            "|(_, n)| format!(\"{n}\")",
            "a.n + a.n() + n::A + a::n",
            "{ let n = 1; n }",
            "match a { Some(n) if n > 0 => n, _ => 0 }",
            "S { n: 1 }",
            "{ fn f(n: u8) -> u8 { n } f }",
            "format!(\"{{n}} {m}\")",
            "format!(\"{n}\", n = 1)",
            "vec![0; a.n]",
        ] {
            assert!(!uses(text), "{text}");
        }
    }
}
