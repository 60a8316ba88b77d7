//! The command line that starts Perl or Raku as a template.

use std::ffi::OsString;
use std::path::Path;

/// A language whose interpreter Pool can start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// Perl 5.
    Perl5,
    /// Raku.
    Raku,
}

/// A handler in Perl or Raku.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Script {
    /// Its language.
    pub language: Language,
    /// Its source, or the qualified name of a routine in a module.
    pub code: OsString,
    /// Code that runs in each worker before its first job.
    pub setup: Option<OsString>,
    /// Code that runs in each worker when it leaves in an orderly way.
    pub teardown: Option<OsString>,
    /// The interpreter, if not the one on PATH.
    pub interpreter: Option<OsString>,
    /// Directories in which the interpreter looks for modules.
    pub lib: Vec<OsString>,
    /// It takes and returns plain bytes instead of CBOR.
    pub raw: bool,
}

impl Script {
    /// A handler with this code, and defaults for the rest.
    pub fn new(language: Language, code: impl Into<OsString>) -> Self {
        Self {
            language,
            code: code.into(),
            setup: None,
            teardown: None,
            interpreter: None,
            lib: Vec::new(),
            raw: false,
        }
    }

    pub(super) fn argv(&self, library: Option<&Path>) -> Vec<OsString> {
        let (name, binding, start): (_, _, &[&str]) = match self.language {
            Language::Perl5 => {
                ("perl", "perl5/lib", &["-MPool::Template", "-e", "Pool::Template::main(@ARGV)"])
            }
            Language::Raku => {
                ("raku", "raku/lib", &["-e", "use Pool::Template; Pool::Template::main(@*ARGS)"])
            }
        };
        // A library in target/release of a checkout finds the binding of that checkout.
        let binding =
            library.and_then(|path| path.ancestors().nth(3)).map(|root| root.join(binding));
        let binding = binding
            .filter(|lib| lib.join("Pool").is_dir() && !self.lib.iter().any(|given| lib == given));
        let lib = binding.map(OsString::from).into_iter().chain(self.lib.iter().cloned());

        let mut argv = vec![self.interpreter.clone().unwrap_or(name.into())];
        argv.extend(lib.flat_map(|folder| ["-I".into(), folder]));
        argv.extend(start.iter().chain(&["--", "handler"]).map(Into::into));
        argv.extend([self.code.clone(), "raw".into(), u8::from(self.raw).to_string().into()]);
        for (key, code) in [("setup", &self.setup), ("teardown", &self.teardown)] {
            argv.extend(code.iter().flat_map(|code| [key.into(), code.clone()]));
        }
        argv
    }
}
