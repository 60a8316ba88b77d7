//! Reads the constants, structs and functions of `src/capi`, and lays the structs out as C does.

use std::collections::HashMap;
use std::fs;

use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, ExprLit, FnArg, Item, Lit, MetaList, ReturnType, Token};

#[derive(Clone)]
pub enum Type {
    Void,
    Char,
    /// A number, a bool or an enum, by the name of the Rust type that has its layout.
    Scalar(&'static str),
    /// A struct, or one of the types that C sees only behind a pointer.
    Named(String),
    Const(Box<Type>),
    Mut(Box<Type>),
    Array(Box<Type>, usize),
    Callback(Vec<(String, Type)>, Box<Type>),
}

/// One `#[cfg_attr(bindings, key(word, ...), ...)]`.
#[derive(Clone, Default)]
pub struct Notes(HashMap<String, Vec<String>>);

pub struct Constant {
    pub name: String,
    pub value: String,
    pub doc: String,
    pub notes: Notes,
}

pub struct Field {
    pub name: String,
    pub doc: String,
    pub notes: Notes,
    pub ty: Type,
    pub offset: usize,
    pub size: usize,
}

pub struct Struct {
    pub name: String,
    pub doc: String,
    pub notes: Vec<Notes>,
    pub fields: Vec<Field>,
    pub size: usize,
}

pub struct Function {
    pub name: String,
    pub doc: String,
    pub notes: Notes,
    pub parameters: Vec<(String, Type)>,
    pub result: Type,
}

#[derive(Default)]
pub struct Interface {
    /// With the members of the enums.
    pub constants: Vec<Constant>,
    pub structs: Vec<Struct>,
    pub functions: Vec<Function>,
    items: Vec<Item>,
}

impl Notes {
    pub fn words(&self, key: &str) -> &[String] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }

    pub fn word(&self, key: &str) -> Option<&str> {
        self.words(key).first().map(String::as_str)
    }
}

impl Field {
    pub fn is_reserved(&self) -> bool {
        self.name.starts_with("reserved")
    }
}

fn text(tokens: impl ToTokens) -> String {
    tokens.to_token_stream().to_string()
}

fn word(expression: &Expr) -> String {
    match expression {
        Expr::Lit(ExprLit { lit: Lit::Str(string), .. }) => string.value(),
        Expr::Lit(ExprLit { lit: Lit::Int(number), .. }) => number.base10_digits().into(),
        _ => text(expression).replace(' ', ""),
    }
}

fn doc(attributes: &[Attribute]) -> String {
    let pairs = attributes.iter().filter_map(|attribute| attribute.meta.require_name_value().ok());
    super::join(pairs, "\n", |pair| word(&pair.value).replacen(' ', "", 1))
}

fn all_notes(attributes: &[Attribute]) -> Vec<Notes> {
    let parse = |input: syn::parse::ParseStream| {
        input.parse::<syn::Ident>().and_then(|_| input.parse::<Token![,]>())?;
        let lists = Punctuated::<MetaList, Token![,]>::parse_terminated(input)?;
        let notes = lists.iter().map(|list| {
            let words = list.parse_args_with(Punctuated::<Expr, Token![,]>::parse_terminated)?;
            Ok((text(&list.path), words.iter().map(word).collect()))
        });
        notes.collect::<syn::Result<_>>().map(Notes)
    };
    let marked = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg_attr"));
    marked.map(|notes| notes.parse_args_with(parse).expect("a note is key(word, ...)")).collect()
}

fn notes(attributes: &[Attribute]) -> Notes {
    Notes(all_notes(attributes).into_iter().flat_map(|notes| notes.0).collect())
}

fn is_exported(visibility: &syn::Visibility, attributes: &[Attribute], mark: &str) -> bool {
    text(visibility) == "pub" && attributes.iter().any(|attribute| text(attribute).contains(mark))
}

impl Interface {
    pub fn read(folder: &str) -> Self {
        let entries = fs::read_dir(folder).expect("src/capi should be readable").flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "rs"));
        paths.sort();
        let items = paths.iter().flat_map(|path| {
            let source = fs::read_to_string(path).expect("a source should be readable");
            syn::parse_file(&source).unwrap_or_else(|error| panic!("{path:?}: {error}")).items
        });
        let mut interface = Self { items: items.collect(), ..Self::default() };
        for item in interface.items.clone() {
            interface.add(&item);
        }
        interface
    }

    /// The constants whose names begin so, each with the rest of its name in lower case.
    pub fn family(&self, prefix: &str) -> Vec<(String, &Constant)> {
        let stem = |name: &str| name.strip_prefix(prefix).map(str::to_lowercase);
        self.constants.iter().filter_map(|it| Some((stem(&it.name)?, it))).collect()
    }

    /// The members of `pool_code`, in the same way.
    pub fn codes(&self) -> Vec<(String, &Constant)> {
        let is_code = |constant: &Constant| constant.notes.word("enum") == Some("pool_code");
        self.family("POOL_").into_iter().filter(|(_, constant)| is_code(constant)).collect()
    }

    /// The struct of this type, if C can see its fields.
    pub fn record(&self, ty: &Type) -> Option<&Struct> {
        self.structs.iter().find(|record| matches!(ty, Type::Named(name) if *name == record.name))
    }

    fn add(&mut self, item: &Item) {
        let constant = |name, value, attributes: &[Attribute]| Constant {
            name: text(name),
            value: word(value),
            doc: doc(attributes),
            notes: notes(attributes),
        };
        match item {
            Item::Const(it) if text(&it.vis) == "pub" => {
                self.constants.push(constant(&it.ident, &*it.expr, &it.attrs));
            }
            Item::Enum(it) if is_exported(&it.vis, &it.attrs, "repr") => {
                for member in &it.variants {
                    let (_, value) = member.discriminant.as_ref().expect("each member has a value");
                    let mut member = constant(&member.ident, value, &member.attrs);
                    member.notes.0.insert("enum".into(), vec![text(&it.ident)]);
                    self.constants.push(member);
                }
            }
            Item::Struct(it) if is_exported(&it.vis, &it.attrs, "repr") => {
                self.structs.push(self.lay_out(it));
            }
            Item::Fn(it) if is_exported(&it.vis, &it.attrs, "no_mangle") => {
                let parameters = it.sig.inputs.iter().filter_map(|input| match input {
                    FnArg::Typed(input) => Some((text(&input.pat), self.resolve(&input.ty))),
                    FnArg::Receiver(_) => None,
                });
                self.functions.push(Function {
                    name: text(&it.sig.ident),
                    doc: doc(&it.attrs),
                    notes: notes(&it.attrs),
                    parameters: parameters.collect(),
                    result: self.result(&it.sig.output),
                });
            }
            _ => {}
        }
    }

    fn lay_out(&self, item: &syn::ItemStruct) -> Struct {
        let mut end = 0_usize;
        let fields = item.fields.iter().map(|field| {
            let ty = self.resolve(&field.ty);
            let (size, alignment) = self.measure(&ty);
            let (name, offset) = (text(&field.ident), end.next_multiple_of(alignment));
            end = offset + size;
            Field { name, doc: doc(&field.attrs), notes: notes(&field.attrs), ty, offset, size }
        });
        let (fields, doc, notes) = (fields.collect(), doc(&item.attrs), all_notes(&item.attrs));
        Struct { name: text(&item.ident), doc, notes, fields, size: end.next_multiple_of(8) }
    }

    /// The size and the alignment on a 64-bit machine, where each struct has a field of 8 bytes.
    fn measure(&self, ty: &Type) -> (usize, usize) {
        match ty {
            Type::Scalar("bool" | "u8") => (1, 1),
            Type::Scalar("i32" | "u32") => (4, 4),
            Type::Array(element, count) => {
                let (size, alignment) = self.measure(element);
                (size * count, alignment)
            }
            Type::Named(name) => match self.item(name) {
                Some(Item::Struct(item)) => (self.lay_out(item).size, 8),
                _ => panic!("the bindings do not know the type {name}"),
            },
            _ => (8, 8),
        }
    }

    fn item(&self, name: &str) -> Option<&Item> {
        self.items.iter().find(|item| match item {
            Item::Struct(syn::ItemStruct { ident, .. })
            | Item::Enum(syn::ItemEnum { ident, .. })
            | Item::Type(syn::ItemType { ident, .. }) => ident == name,
            _ => false,
        })
    }

    fn result(&self, output: &ReturnType) -> Type {
        if let ReturnType::Type(_, ty) = output { self.resolve(ty) } else { Type::Void }
    }

    fn resolve(&self, ty: &syn::Type) -> Type {
        let path = match ty {
            syn::Type::Ptr(pointer) => {
                let wrap = if pointer.mutability.is_some() { Type::Mut } else { Type::Const };
                return wrap(self.resolve(&pointer.elem).into());
            }
            syn::Type::Array(array) => {
                let count = word(&array.len).parse().expect("an array's length is a number");
                return Type::Array(self.resolve(&array.elem).into(), count);
            }
            syn::Type::BareFn(function) => {
                let name = |input: &syn::BareFnArg| text(input.name.as_ref().map(|name| &name.0));
                let inputs = function.inputs.iter().map(|it| (name(it), self.resolve(&it.ty)));
                return Type::Callback(inputs.collect(), self.result(&function.output).into());
            }
            _ => text(ty),
        };
        if let Some(inner) = path.strip_prefix("Option <").and_then(|rest| rest.strip_suffix('>')) {
            return self.resolve(
                &syn::parse_str(inner.trim_end_matches([',', ' '])).expect("it was a type"),
            );
        }
        let scalar = ["bool", "u8", "i32", "u32", "u64", "f64"].into_iter().find(|&it| it == path);
        match (path.as_str(), self.item(&path)) {
            ("c_void", _) => Type::Void,
            ("c_char", _) => Type::Char,
            ("usize", _) => Type::Scalar("u64"),
            ("c_int", _) | (_, Some(Item::Enum(_))) => Type::Scalar("i32"),
            (_, Some(Item::Type(alias))) => self.resolve(&alias.ty),
            _ => scalar.map_or(Type::Named(path), Type::Scalar),
        }
    }
}
