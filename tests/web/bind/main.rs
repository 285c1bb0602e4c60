//! Does what `wasm-bindgen --target nodejs` does. It builds far sooner than that program, and the lock
//! file keeps it at the version of the module's `wasm-bindgen`.

use std::env;
use std::error::Error;

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, module, folder] = &Vec::from_iter(env::args())[..] else {
        return Err("usage: lru-web-bind MODULE.wasm FOLDER".into());
    };
    Ok(Bindgen::new().input_path(module).nodejs(true)?.generate(folder)?)
}
