//! Writes the tables of docs/names.md.

use super::interface::{Constant, Interface};
use super::options::{Opt, options};
use super::{fill, join};

fn camel(name: &str) -> String {
    join(name.split('_'), "", |word| word[..1].to_uppercase() + &word[1..])
}

fn prose(doc: &str) -> String {
    doc.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn option_row(option: &Opt) -> String {
    let takers = option.methods.iter().filter(|(_, treatment)| *treatment == "takes");
    let methods = join(takers, ", ", |(method, _)| format!("`{method}`"));
    let field = option.facts.iter().filter(|(key, _)| ["struct", "field"].contains(key));
    let field = join(field, ".", |(_, name)| name.trim_matches('\'').into());
    let field = if field.is_empty() { "–".into() } else { format!("`{field}`") };
    let only = option.language.as_ref().map_or(String::new(), |it| format!(" ({})", camel(it)));
    let Opt { name, wanted, doc, .. } = option;
    format!("| `{name}`{only} | {methods} | {field} | {wanted} | {} |", prose(doc))
}

pub fn page(interface: &Interface) -> String {
    let functions = join(&interface.functions, "\n", |function| {
        let stem = &function.name[5..];
        let cells = join(["perl", "raku", "rust"], " | ", |language| {
            let names = function.notes.words(language);
            match function.notes.word(language) {
                None => format!("`{stem}`"),
                Some("none") => "–".into(),
                Some(_) => join(names, ", ", |name| format!("`{name}`")),
            }
        });
        format!("| `{}` | {cells} |", function.name)
    });
    let structs = join(&interface.structs, "\n", |record| {
        let fields = record.fields.iter().filter(|field| !field.is_reserved());
        format!("| `{}` | {} |", record.name, join(fields, ", ", |it| format!("`{}`", it.name)))
    });
    let table = |family: Vec<(String, &Constant)>| {
        join(family, "\n", |(name, it)| {
            format!("| `{}` | `{name}` | `{}` | {} |", it.name, camel(&name), prose(&it.doc))
        })
    };
    fill(
        include_str!("names.md.in"),
        &[
            ("FUNCTIONS", functions),
            ("OPTIONS", join(&options(interface), "\n", option_row)),
            ("STRUCTS", structs),
            ("STATUSES", table(interface.family("POOL_JOB_"))),
            ("EVENTS", table(interface.family("POOL_EVENT_"))),
            ("ORIGINS", table(interface.family("POOL_ORIGIN_"))),
            ("CODES", table(interface.codes().split_off(1))),
        ],
    )
}
