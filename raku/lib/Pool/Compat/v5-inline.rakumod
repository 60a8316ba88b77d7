# `use v5-inline` makes the rest of its block Perl. That is compiled at once, and runs when Raku reaches it.

use Pool::Compat::Inline::Perl5;
use Pool::Compat::Inline::Perl5::ClassHOW;
use Pool::Rakudo::Compiler;

# The older compiler and RakuAST spell the name of the rule differently.
my role Syntax {
    token statement_control { <.perl5-piece>+ }
    token statement-control { <.perl5-piece>+ }
    token perl5-piece       { <-[{}]>+ || '{' <.perl5-piece>* '}' }
}

my role Actions {
    method statement_control(Mu $/ --> Mu) { self.statement-control($/) }

    method statement-control(Mu $/ --> Mu) {
        # The compiled code lives in this process's interpreter, so it cannot be saved.
        forbid-precompilation;
        my (Int $index, Str $subs) =
            Inline::Perl5.default_perl5.call('Pool::Compat::Inline::Perl5::Packages::compile_block', $/.Str);

        # As in Perl, the block's subs are known outside it too.
        declare-outside("&$_", Inline::Perl5::ClassHOW::wrapper-sub("main::$_")) for $subs.words;
        $/.make(call-tree(Inline::Perl5::ClassHOW::wrapper-sub('Pool::Compat::Inline::Perl5::Packages::run_block'), $index))
    }
}

sub EXPORT(--> Map:D) {
    $*LANG.define_slang('MAIN', $*LANG.slang_grammar('MAIN').^mixin(Syntax), $*LANG.slang_actions('MAIN').^mixin(Actions));
    Map.new
}
