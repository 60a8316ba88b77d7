//! Writes the constants, structs, functions and options of the Raku binding.

use super::interface::{Interface, Struct, Type};
use super::{fill, join, options};

pub fn module(interface: &Interface) -> String {
    let constants = join(&interface.constants, "\n", |it| {
        // The binding passes each 64-bit number as a signed one.
        let whole = it.value.parse::<u64>().map(|value| (value as i64).to_string());
        let value = whole.unwrap_or_else(|_| format!("{}e0", it.value));
        format!("my constant {} is export = {value};", it.name)
    });
    let structs = join(&interface.structs, "\n\n", |record| {
        let fields = attributes(interface, record, "");
        // An accessor that `is rw` makes an object at each read, so only the binding's own have it.
        let rw = if record.fields.iter().any(|it| it.is_reserved()) { " is rw" } else { "" };
        format!("my class {} is repr('CStruct'){rw} is export {{\n{fields}}}", record.name)
    });
    let functions = join(&interface.functions, "\n", |it| {
        let parameters = join(&it.parameters, ", ", |(_, ty)| parameter(interface, ty));
        let result = match &it.result {
            Type::Void => String::new(),
            ty => format!(" --> {}", native(ty)),
        };
        format!("our &{0} is export = function '{0}', :({parameters}{result});", it.name)
    });
    let outcome = interface.record(&Type::Named("pool_outcome".into())).expect("it is in capi");
    let offsets = join(&outcome.fields, ", ", |it| format!("'{}', {}", it.name, it.offset));
    let words = |family: Vec<(String, _)>| join(family, " ", |(name, _)| name.replace('_', "-"));
    fill(
        include_str!("Interface.rakumod.in"),
        &[
            ("CONSTANTS", constants),
            ("CODES", words(interface.codes())),
            ("STATUSES", words(interface.family("POOL_JOB_"))),
            ("RETRY_BITS", words(interface.family("POOL_RETRY_"))),
            ("EVENT_KINDS", words(interface.family("POOL_EVENT_"))),
            ("STRUCTS", structs),
            ("OUTCOME_OFFSETS", offsets),
            ("FUNCTIONS", functions),
            ("OPTIONS", options::rows(interface, "raku", |name| name.replace('_', "-"))),
        ],
    )
}

fn native(ty: &Type) -> &'static str {
    match ty {
        Type::Scalar("bool" | "u8") => "int8",
        Type::Scalar("i32" | "u32") => "int32",
        Type::Scalar("f64") => "num64",
        _ => "int64",
    }
}

/// Inner structs and arrays are spelt out, as MoarVM's collector passes an inlined one to free().
/// The `data` of a `pool_bytes` keeps the name of the whole.
fn attributes(interface: &Interface, record: &Struct, outer: &str) -> String {
    join(&record.fields, "", |field| {
        let name = match (outer, &*field.name) {
            ("", name) | (name, "data") => name.into(),
            (_, name) => format!("{outer}_{name}"),
        };
        let twigil = if field.is_reserved() { '!' } else { '.' };
        match (&field.ty, interface.record(&field.ty)) {
            (_, Some(inner)) => attributes(interface, inner, &name),
            (Type::Array(element, count), _) => join(0..*count, "", |index| {
                format!("    has {} ${twigil}{name}_{index};\n", native(element))
            }),
            (ty, _) => format!("    has {} $.{name};\n", native(ty)),
        }
    })
}

/// What the library owns is an address. What the binding owns is a struct, or else a Blob.
fn parameter(interface: &Interface, ty: &Type) -> String {
    let (Type::Const(to) | Type::Mut(to)) = ty else { return native(ty).into() };
    match (ty, &**to, interface.record(to)) {
        (_, _, Some(record)) if record.fields.iter().any(|it| it.is_reserved()) => &record.name,
        (_, Type::Named(name), _) if name != "pool_bytes" => "int64",
        (Type::Mut(_), Type::Void | Type::Char, _) => "int64",
        _ => "Blob",
    }
    .into()
}
