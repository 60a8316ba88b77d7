//! The command line that starts Perl or Raku as a template.

use std::ffi::{OsStr, OsString};
use std::fs::canonicalize;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// A `.pool-perl` file in `lib` holds Perl's binding as zef installs it: see packaging/bundle.pl.
/// The pattern untaints the arguments, which the host has checked.
const START_PERL: &str = concat!(
    r"BEGIN { require $_ for grep /[.]pool-perl\z/, @INC; eval { require Pool::Template } or die ",
    r#"$@ !~ m{\ACan't locate Pool/Template} ? $@ : "Perl workers need Pool's Perl modules, "#,
    r#"which $^X lacks. Install them with `cpanm`, from Pool's package or repository\n" } "#,
    "Pool::Template::main(map { /(.*)/s } @ARGV)"
);

const START_RAKU: &str = concat!(
    "BEGIN { $*REPO.resolve(CompUnit::DependencySpecification.new(:short-name<Pool::Template>)) ",
    r#"or do { note "Raku workers need Pool's Raku modules, which $*EXECUTABLE lacks. "#,
    r#"Install them with `zef install`, from Pool's package or repository"; exit 1 } }; "#,
    "use Pool::Template; Pool::Template::main(@*ARGS)"
);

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

    /// Splits off a first line that asks Perl to check taint, which only its command line can do.
    fn taint_switch(&self) -> (Option<&'static str>, &OsStr) {
        let split = |switch| {
            let rest =
                self.code.as_bytes().strip_prefix(format!("#!perl {switch}\n").as_bytes())?;
            (self.language == Language::Perl5).then_some((Some(switch), OsStr::from_bytes(rest)))
        };
        split("-T").or_else(|| split("-t")).unwrap_or((None, &self.code))
    }

    pub(super) fn argv(&self, library: Option<&Path>) -> Vec<OsString> {
        let (name, binding, start) = match self.language {
            Language::Perl5 => ("perl", "perl5/lib", START_PERL),
            Language::Raku => ("raku", "raku/lib", START_RAKU),
        };
        let binding = library.and_then(checkout_of).map(|root| root.join(binding));
        // Rakudo tells a module's code by the path as it was given, so the host's spelling must win.
        let is_given = |lib: &Path| {
            self.lib.iter().any(|given| canonicalize(given).ok() == canonicalize(lib).ok())
        };
        let binding = binding.filter(|lib| lib.join("Pool").is_dir() && !is_given(lib));
        let lib = binding.map(OsString::from).into_iter().chain(self.lib.iter().cloned());

        let mut argv = vec![self.interpreter.clone().unwrap_or(name.into())];
        let (switch, code) = self.taint_switch();
        argv.extend(switch.map(Into::into));
        argv.extend(lib.flat_map(|folder| ["-I".into(), folder]));
        argv.extend(["-e", start, "--", "handler"].map(Into::into));
        argv.extend([code.into(), "raw".into(), u8::from(self.raw).to_string().into()]);
        for (key, code) in [("setup", &self.setup), ("teardown", &self.teardown)] {
            argv.extend(code.iter().flat_map(|code| [key.into(), code.clone()]));
        }
        argv
    }
}

/// The checkout that a library was built in. Its binding is the one that matches. An installed
/// library has none, and must not run code that merely lies some folders above it.
fn checkout_of(library: &Path) -> Option<&Path> {
    let target = library.ancestors().nth(2).filter(|folder| folder.ends_with("target"))?;
    target.parent().filter(|root| root.join("Cargo.toml").is_file())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hosts_spelling_of_the_bindings_folder_is_the_only_one() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let library = root.join("target/release/libpool.so");
        let folders = |script: &Script| -> Vec<OsString> {
            let argv = script.argv(Some(&library));
            argv.windows(2).filter(|pair| pair[0] == "-I").map(|pair| pair[1].clone()).collect()
        };
        let mut script = Script::new(Language::Raku, "* + 1");
        assert_eq!(folders(&script), [root.join("raku/lib").into_os_string()]);
        script.lib = vec![root.join("raku/t/../lib").into()];
        assert_eq!(folders(&script), script.lib);
    }
}
