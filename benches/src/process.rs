//! Other processes that a benchmark starts.

use std::process::Command;

use crate::Fallible;

/// Runs a command to its end, and returns what it printed.
pub fn output(command: &mut Command) -> Fallible<String> {
    let output = command
        .output()
        .map_err(|cause| format!("cannot run {}: {cause}", command.get_program().display()))?;
    if !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        return Err(format!("{command:?} failed with {}\n{errors}", output.status).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
