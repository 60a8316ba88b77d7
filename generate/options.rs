//! The options that Perl and Raku take: which methods take each, and which values.

use super::interface::{Field, Interface, Notes, Struct, Type};

/// The kinds of value that each binding has a converter for, beside numbers.
const KINDS: [(&str, &str); 17] = [
    ("flag", "true or false"),
    ("word", "a string"),
    ("words", "a string, or a list of them"),
    ("path", "a path"),
    ("paths", "a path, or a list of them"),
    ("stream", "a path or a handle"),
    ("program", "a program's name or path"),
    ("argv", "a program and its arguments"),
    ("bytes", "bytes"),
    ("code", "a routine, its name or its source"),
    ("callback", "a routine"),
    ("stop", "a list of a signal, a grace and a signal"),
    ("signals", "a list of signals"),
    ("descriptors", "a list of handles or descriptors"),
    ("failures", "a list of error, crashed and timeout"),
    ("after", "a job, a condition, or a list of those"),
    ("own", "as described"),
];

/// Stands for a pause of 0, which a C struct would take for the default.
const INSTANT: &str = "1e-9";

pub struct Opt {
    pub name: String,
    pub doc: String,
    /// The values that it takes, in words.
    pub wanted: String,
    /// Each method that knows it, and whether that `takes`, `refuses` or `ignores` it.
    pub methods: Vec<(String, &'static str)>,
    /// The one binding that has it, if the other does not.
    pub language: Option<String>,
    /// What a binding needs to convert it. Each value is a literal in both languages.
    pub facts: Vec<(&'static str, String)>,
}

pub fn options(interface: &Interface) -> Vec<Opt> {
    let mut all = Vec::new();
    for record in &interface.structs {
        let Some(first) = record.notes.first() else { continue };
        let (methods, mut doc) = (first.words("methods"), "");
        for field in &record.fields {
            // A comment also covers the fields below it that have none.
            doc = if field.doc.is_empty() { doc } else { &field.doc };
            all.extend(option(&field.notes, doc, methods, Some((record, field))));
        }
        all.extend(record.notes.iter().filter_map(|notes| option(notes, "", methods, None)));
    }
    for (kind, event) in interface.family("POOL_EVENT_") {
        let mut callback = option(&event.notes, &event.doc, &[], None).expect("it has a note");
        callback.name = format!("on_{kind}");
        callback.facts.push(("bit", event.value.clone()));
        all.push(callback);
    }
    all
}

fn option(
    notes: &Notes,
    doc: &str,
    methods: &[String],
    place: Option<(&Struct, &Field)>,
) -> Option<Opt> {
    let kind = notes.word("option")?;
    let name = notes.word("name").or(place.map(|(_, field)| &*field.name)).unwrap_or_default();
    let (wanted, mut facts) = match KINDS.iter().find(|(known, _)| *known == kind) {
        Some(&(_, wanted)) => (wanted.into(), vec![("kind", format!("'{kind}'"))]),
        None => number(kind, &place.expect("a number needs a field").1.ty),
    };
    if let Some((record, field)) = place {
        facts.push(("struct", format!("'{}'", record.name)));
        facts.push(("field", format!("'{}'", field.name)));
    }
    for key in ["implies", "count"] {
        facts.extend(notes.word(key).map(|field| (key, format!("'{field}'"))));
    }
    let treatment = |method| {
        let mut others = ["refuses", "ignores"].into_iter();
        others.find(|&key| notes.words(key).contains(method)).unwrap_or("takes")
    };
    let methods = if notes.word("only").is_some() { notes.words("only") } else { methods };
    let mut methods: Vec<_> = methods.iter().map(|it| (it.clone(), treatment(it))).collect();
    add_run_each(&mut methods, notes);
    if let Some(method) = notes.word("default") {
        methods.insert(0, (method.into(), "takes"));
        facts.push(("has_default", "1".into()));
    }
    Some(Opt {
        name: name.into(),
        doc: notes.word("about").unwrap_or(doc).into(),
        wanted,
        methods,
        language: notes.word("language").map(Into::into),
        facts,
    })
}

/// `run_each` knows the options of `run` and of `map`. It refuses one that means nothing to a
/// command, or that is a job's and means nothing to an item.
fn add_run_each(methods: &mut Vec<(String, &'static str)>, notes: &Notes) {
    let of = |name: &str| methods.iter().find(|(method, _)| method == name).map(|it| it.1);
    let takes = match (of("run"), of("map")) {
        (None, None) => return,
        _ if notes.words("refuses").iter().any(|method| method == "run_each") => false,
        // A map of calls has no output of its own.
        _ if notes.words("ignores").iter().any(|method| method == "submit") => true,
        (run, map) => [run, map].into_iter().flatten().all(|it| it == "takes"),
    };
    methods.push(("run_each".into(), if takes { "takes" } else { "refuses" }));
}

/// The library cannot refuse a 0, which it takes for the default, nor a number that does not fit
/// its field. So the bindings do that, by these facts.
fn number(kind: &str, ty: &Type) -> (String, Vec<(&'static str, String)>) {
    let (least, most) = match ty {
        Type::Scalar("i32") => (i32::MIN.into(), i32::MAX as u64),
        Type::Scalar("u32") => (0, u32::MAX.into()),
        _ => (0_i64, u64::MAX),
    };
    let (wanted, zero) = match kind {
        "whole" if most == u64::MAX => ("a whole number, 0 or more".into(), Some("0")),
        "whole" => (format!("a whole number from {least} to {most}"), Some("0")),
        "limit" => ("a whole number above 0".into(), None),
        "amount" => ("a number above 0".into(), None),
        "timeout" => ("seconds, more than 0".into(), None),
        "seconds" => ("seconds, 0 or more".into(), Some("0")),
        "pause" => ("seconds, 0 or more".into(), Some(INSTANT)),
        _ => panic!("there is no kind of option called {kind}"),
    };
    let mut facts = vec![("kind", "'number'".into()), ("wanted", format!("'{wanted}'"))];
    facts.push(("least", least.to_string()));
    facts.extend((!matches!(ty, Type::Scalar("f64"))).then(|| ("most", most.to_string())));
    facts.extend(zero.map(|zero| ("zero", zero.into())));
    (wanted, facts)
}

/// The rows of a binding's table of options. Perl and Raku write them alike.
pub fn rows(interface: &Interface, language: &str, spell: fn(&str) -> String) -> String {
    let mut options = options(interface);
    options.retain(|option| option.language.as_ref().is_none_or(|only| only == language));
    super::join(options, "\n", |option| {
        let facts = super::join(&option.facts, ", ", |(key, value)| format!("{key} => {value}"));
        let methods =
            super::join(&option.methods, ", ", |(to, how)| format!("{} => '{how}'", spell(to)));
        format!(
            "    {{name => '{}', {facts},\n        methods => {{{methods}}}}},",
            spell(&option.name)
        )
    })
}
