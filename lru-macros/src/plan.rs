//! A function and its options, checked against one another.

use syn::Signature;

use crate::function::Function;
use crate::key::Key;
use crate::options::Options;
use crate::output::Output;
use crate::validate::validate;

pub(crate) struct Plan<'a> {
    pub(crate) options: &'a Options,
    pub(crate) function: &'a Function,
    /// The function's own, with names for the patterns that are part of the key.
    pub(crate) signature: Signature,
    pub(crate) key: Key,
    pub(crate) output: Output,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(options: &'a Options, function: &'a Function) -> syn::Result<Self> {
        let mut signature = function.signature.clone();
        validate(options, &signature)?;
        let key = Key::new(options, &mut signature)?;
        let output = Output::new(options, function)?;
        Ok(Self { options, function, signature, key, output })
    }
}
