//! Writes what Perl needs: the tables of Pool::Interface, Pool::FFI, and the XS's functions.

use super::interface::{Field, Function, Interface, Struct, Type};
use super::{NOTICE, fill, join, options};

pub fn xs_functions(interface: &Interface) -> String {
    let names = join(&interface.functions, " \\\n", |it| format!("    X({})", &it.name[5..]));
    format!("// {NOTICE}\n\n#define LIBRARY_FUNCTIONS(X) \\\n{names}\n")
}

pub fn tables(interface: &Interface) -> String {
    let words = |family: Vec<(String, _)>| join(family, " ", |(name, _)| name);
    let retry_bits =
        join(interface.family("POOL_RETRY_"), ", ", |(name, it)| format!("{name} => {}", it.value));
    let constants =
        join(&interface.constants, "\n", |it| format!("    {} => {},", it.name, it.value));
    let structs = join(&interface.structs, "\n", |record| {
        let fields = join(visible(record), "", |field| {
            let (name, offset, size) = (&field.name, field.offset, field.size);
            format!("        {name} => [{offset}, {size}, {}],\n", packing(interface, field))
        });
        format!("    {} => {{size => {}, fields => {{\n{fields}    }}}},", record.name, record.size)
    });
    fill(
        include_str!("Interface.pm.in"),
        &[
            ("CONSTANTS", constants),
            ("CODES", words(interface.codes())),
            ("STATUSES", words(interface.family("POOL_JOB_"))),
            ("RETRY_BITS", retry_bits),
            ("STRUCTS", structs),
            ("OPTIONS", options::rows(interface, "perl", str::to_owned)),
        ],
    )
}

fn visible(record: &Struct) -> impl Iterator<Item = &Field> {
    record.fields.iter().filter(|field| !field.is_reserved())
}

/// The letter for Perl's `pack`, and the type's name in FFI::Platypus.
fn scalar(ty: &Type) -> (&'static str, &'static str) {
    match ty {
        Type::Void | Type::Char => ("a", "void"),
        Type::Scalar("bool") => ("C", "uint8"),
        Type::Scalar("i32") => ("l", "sint32"),
        Type::Scalar("u32") => ("L", "uint32"),
        Type::Scalar("f64") => ("d", "double"),
        Type::Scalar(_) => ("Q", "uint64"),
        _ => ("Q", "opaque"),
    }
}

/// How Pool::Struct writes and reads a field.
fn packing(interface: &Interface, field: &Field) -> String {
    match (&field.ty, field.notes.word("count")) {
        (Type::Const(to), Some(count)) => match &**to {
            Type::Const(each) => {
                let record = interface.record(each).expect("it points to structs");
                format!("'pointers', '{}', '{count}'", record.name)
            }
            _ => format!("'counted', '{}', '{count}'", scalar(to).0),
        },
        (Type::Const(to), _) => match interface.record(to) {
            Some(record) => format!("'pointer', '{}'", record.name),
            None if matches!(**to, Type::Char) => "'string'".into(),
            None => "'strings'".into(),
        },
        (Type::Array(element, _), _) => format!("'numbers', '{}'", scalar(element).0),
        (Type::Named(name), _) => format!("'struct', '{name}'"),
        (ty, _) => format!("'number', '{}'", scalar(ty).0),
    }
}

/// How Pool::FFI::Binder passes an argument, and how the manual shows it.
fn passing(interface: &Interface, name: &str, ty: &Type) -> (String, String) {
    let (plain, out) = (format!("${name}"), format!("\\${name}"));
    let record = |to| interface.record(to).map(|record| &record.name);
    let (Type::Const(to) | Type::Mut(to)) = ty else {
        let Type::Callback(parameters, result) = ty else {
            return (format!("['{}']", scalar(ty).1), plain);
        };
        let callback = signature(interface, parameters, result);
        return (format!("['opaque', callback => {callback}]"), format!("\\&{name}"));
    };
    match (ty, &**to, record(to)) {
        (Type::Const(_), Type::Char, _) => ("['string']".into(), plain),
        (Type::Const(_), Type::Void, _) => ("['string', 'bytes']".into(), plain),
        (Type::Const(_), Type::Scalar(_), _) => {
            (format!("['{}[]']", scalar(to).1), format!("\\@{name}"))
        }
        (Type::Const(_), _, Some(record)) => (format!("['opaque', record => '{record}']"), plain),
        (_, _, Some(record))
            if interface.functions.iter().any(|it| it.name == format!("{record}_free")) =>
        {
            (format!("['opaque', freed => '{record}']"), plain)
        }
        (_, _, Some(record)) => (format!("['opaque', filled => '{record}']"), out),
        (_, Type::Scalar(_), _) => (format!("['{}*', 'number']", scalar(to).1), out),
        (_, Type::Mut(inner), _) => match record(inner) {
            Some(record) => (format!("['opaque*', given => '{record}']"), out),
            None => ("['opaque*']".into(), out),
        },
        _ => ("['opaque']".into(), plain),
    }
}

fn signature(interface: &Interface, parameters: &[(String, Type)], result: &Type) -> String {
    let result = if let Type::Const(_) = result { "string" } else { scalar(result).1 };
    let parameters = join(parameters, ", ", |(name, ty)| passing(interface, name, ty).0);
    format!("[[{parameters}], '{result}']")
}

fn pod(doc: &str) -> String {
    let with_code = join(doc.split('`').enumerate(), "", |(index, part)| {
        if index % 2 == 1 { format!("C<{part}>") } else { part.into() }
    });
    with_code.replace("\n    ", "\nZ<>    ")
}

fn manual_entry(interface: &Interface, function: &Function) -> String {
    let shown = join(&function.parameters, ", ", |(name, ty)| passing(interface, name, ty).1);
    format!("=head2 {0}\n\nC<{0}({shown})>\n\n{1}", function.name, pod(&function.doc))
}

pub fn ffi(interface: &Interface) -> String {
    let functions = join(&interface.functions, "\n", |it| {
        format!("    {} => {},", it.name, signature(interface, &it.parameters, &it.result))
    });
    let fields = interface.structs.iter().flat_map(|it| it.fields.iter().map(move |f| (it, f)));
    let fields = fields.filter(|(_, field)| matches!(field.ty, Type::Callback(..)));
    let callbacks = join(fields, "\n", |(record, field)| {
        format!("    '{}.{}' => {},", record.name, field.name, passing(interface, "", &field.ty).0)
    });
    let item = |name: &str, doc: &str| format!("=item {name}\n\n{}", pod(doc)).trim().to_owned();
    let records = join(&interface.structs, "\n\n", |record| {
        let items = join(visible(record), "\n\n", |field| item(&field.name, &field.doc));
        format!("=head2 {}\n\n{}\n\n=over\n\n{items}\n\n=back", record.name, pod(&record.doc))
    });
    fill(
        include_str!("FFI.pm.in"),
        &[
            ("FUNCTIONS", functions),
            ("CALLBACKS", callbacks),
            ("FUNCTIONS_POD", join(&interface.functions, "\n\n", |it| manual_entry(interface, it))),
            ("RECORDS_POD", records),
            ("CONSTANTS_POD", join(&interface.constants, "\n\n", |it| item(&it.name, &it.doc))),
        ],
    )
}
