# Inline::Perl5's interface, over an interpreter that runs in a pool's worker.

use Pool::Compat::Inline::Perl5::Attributes;
use Pool::Compat::Inline::Perl5::Classes;
use Pool::Compat::Inline::Perl5::Default;
use Pool::Compat::Inline::Perl5::Instance;
use Pool::Compat::Inline::Perl5::Use;
use Pool::Perl5::Interpreter;
use Pool::Perl5::Proxies;
use Pool::Rakudo::Runtime;
use X::Pool::Perl5;

#| Never thrown, as any perl can run many times. Programs name it in their CATCH blocks.
class X::Inline::Perl5::NoMultiplicity is Exception {
    method message(--> Str:D) { 'This perl cannot run more than one interpreter' }
}

#| One Perl interpreter. The first is the one that C<:from<Perl5>> and C<:lang<Perl5>> use.
class Inline::Perl5 {
    has Pool::Perl5::Interpreter $.interpreter handles <call invoke run global> = unrecorded({ Pool::Perl5::Interpreter.new });
    has Inline::Perl5::Classes $.classes = Inline::Perl5::Classes.new(:$!interpreter);

    submethod TWEAK(--> Nil) { Inline::Perl5::Default.offer(self) }

    method default_perl5(--> Inline::Perl5:D) { Inline::Perl5::Default.get }

    #| Loads a module. Rakudo asks for the :handle; without it, the default interpreter's classes go into GLOBAL.
    method require(Str:D $module, Any $version?, Bool :$handle --> CompUnit::Handle) {
        unless Inline::Perl5::Default.is(self) {
            $!classes.require($module, $version);
            return CompUnit::Handle;
        }
        my Inline::Perl5::Use $use .= new(:$module, :$version, :classes($!classes.load($module, $version)));
        return $use.handle if $handle;
        $use.install(GLOBAL::);
        CompUnit::Handle
    }

    #| Returns the names of the subs that it imported.
    method import(Str:D $module, **@arguments, *%named --> List:D) { $!classes.import($module, [|@arguments, |%named.kv]).keys.List }

    method use(Str:D $module, |arguments --> List:D) {
        self.require($module);
        self.import($module, |arguments)
    }

    method set_global(Str:D $name, Mu \value --> Nil) { $!interpreter.global($name) = value }

    #| Opens Perl's main::DATA on this text.
    method init_data(Str:D $text --> Nil) { $!interpreter.call('Pool::Compat::Inline::Perl5::Packages::open_data', $text) }
}

# Programs call this to end an interpreter. Added to the finished class, it is unknown to the collector, which
# would end the interpreter under its objects.
BEGIN Inline::Perl5.^add_method('DESTROY', anon method DESTROY(Inline::Perl5:D: --> Nil) { self.interpreter.shutdown });

my class Globals does Associative {
    method AT-KEY(Str:D $name --> Mu) is raw { Inline::Perl5.default_perl5.global($name) }
}

BEGIN {
    Inline::Perl5.WHO<Array>           := Pool::Perl5::Array;
    Inline::Perl5.WHO<Callable>        := Pool::Perl5::Callable;
    Inline::Perl5.WHO<Exception>       := X::Pool::Perl5::Died;
    Inline::Perl5.WHO<Hash>            := Pool::Perl5::Hash;
    Inline::Perl5.WHO<Perl5Attributes> := Inline::Perl5::Attributes;
}

# Given a :ver, Rakudo loads this module and then calls Version.Num, which it lacks.
sub version-number(Version:D $version --> NumStr:D) {
    NumStr.new($version.Str.match(/^ \d+ ['.' \d+]?/).Num, $version.Str.subst(/'+' $/, ''))
}
unrecorded({ Version.^add_method('Num', &version-number) }) unless Version.^can('Num');

Inline::Perl5::Default.start-with({ Inline::Perl5.new });
PROCESS::<%PERL5> := Globals.new;

# Threads can always share an interpreter, so asking for that changes nothing.
sub EXPORT(Str $ where Str:U | 'thread-safe' = Str --> Map:D) { Map.new }
