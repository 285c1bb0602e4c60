//! Each mistake gives exactly one error. `TRYBUILD=overwrite` rewrites the expected output.

use std::fs;

#[test]
fn mistakes_that_the_attribute_words() {
    let cases = trybuild::TestCases::new();
    cases.compile_fail("tests/ui/ours/*.rs");
    cases.compile_fail("tests/ui/several/*.rs");
}

#[rustversion::attr(not(stable(1.95)), ignore = "the wording is that of Rust 1.95")]
#[test]
fn mistakes_that_the_compiler_words() {
    trybuild::TestCases::new().compile_fail("tests/ui/compiler/*.rs");
}

#[rustversion::attr(not(stable(1.95)), ignore = "the wording is that of Rust 1.95")]
#[test]
fn methods_of_other_crates_lead_to_ours() {
    trybuild::TestCases::new().compile_fail("tests/ui/peer_names/*.rs");
}

/// Each file denies warnings, so that their text is compared. Its correct forms must add none.
#[rustversion::attr(not(stable(1.95)), ignore = "the wording is that of Rust 1.95")]
#[test]
fn forms_that_get_a_warning() {
    trybuild::TestCases::new().compile_fail("tests/ui/warnings/*.rs");
}

#[test]
fn each_attribute_gives_one_error() {
    for folder in ["tests/ui/ours", "tests/ui/compiler", "tests/ui/warnings"] {
        for path in fs::read_dir(folder).unwrap().map(|it| it.unwrap().path().with_extension("rs"))
        {
            let attributes = fs::read_to_string(&path).unwrap().matches("#[lru_cached").count();
            let output = fs::read_to_string(path.with_extension("stderr")).unwrap();
            // In a trait impl, the compiler also objects to the methods that come with it (E0407).
            let errors = output
                .lines()
                .filter(|line| line.starts_with("error") || line.starts_with("warning"));
            let errors = errors.filter(|line| !line.contains("E0407") || !output.contains("E0277"));
            assert_eq!(errors.count(), attributes, "{}", path.display());
        }
    }
}
