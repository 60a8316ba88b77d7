//! Writes every file that repeats the C interface. CONTRIBUTING.md describes the notes in
//! `src/capi` that steer it.

mod interface;
mod names;
mod options;
mod perl;
mod raku;

pub use interface::Interface;

const NOTICE: &str = "This file is generated from src/capi by `make generate`. Do not edit it.";

/// Each file's path in the checkout, and its text.
pub fn files(interface: &Interface) -> [(&'static str, String); 6] {
    [
        ("include/pool.h", header()),
        ("perl5/xs/functions.h", perl::xs_functions(interface)),
        ("perl5/lib/Pool/Interface.pm", perl::tables(interface)),
        ("perl5/lib/Pool/FFI.pm", perl::ffi(interface)),
        ("raku/lib/Pool/Native/Interface.rakumod", raku::module(interface)),
        ("docs/names.md", names::page(interface)),
    ]
}

fn header() -> String {
    let mut config =
        cbindgen::Config::from_file("cbindgen.toml").expect("cbindgen.toml should load");
    let version = [
        ("VERSION", env!("CARGO_PKG_VERSION")),
        ("MAJOR", env!("CARGO_PKG_VERSION_MAJOR")),
        ("MINOR", env!("CARGO_PKG_VERSION_MINOR")),
        ("PATCH", env!("CARGO_PKG_VERSION_PATCH")),
    ];
    let version = version.map(|(name, value)| (name, value.into()));
    config.after_includes = Some(fill(include_str!("version.h.in"), &version).trim_end().into());
    let builder = cbindgen::Builder::new().with_config(config).with_src("src/capi/mod.rs");
    let mut text = Vec::new();
    builder.generate().expect("src/capi should parse").write(&mut text);
    String::from_utf8(text).expect("cbindgen writes UTF-8")
}

/// The text that `line` gives for each item, with `separator` between them.
fn join<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    line: impl FnMut(T) -> String,
) -> String {
    items.into_iter().map(line).collect::<Vec<_>>().join(separator)
}

/// Puts each text in the place of its `@NAME@`.
fn fill(template: &str, parts: &[(&str, String)]) -> String {
    let text = template.replace("@NOTICE@", NOTICE);
    parts.iter().fold(text, |text, (name, part)| text.replace(&format!("@{name}@"), part))
}
