# `use v5-inline` makes the rest of its block Perl. That is compiled at once, and runs when Raku reaches it.

use nqp;
use QAST:from<NQP>;
use Pool::Compat::Inline::Perl5;
use Pool::Compat::Inline::Perl5::ClassHOW;

my role Syntax {
    token statement_control { <.perl5-piece>+ }
    token perl5-piece       { <-[{}]>+ || '{' <.perl5-piece>* '}' }
}

my role Actions {
    method statement_control(Mu $/ --> Mu) {
        # The compiled code lives in this process's interpreter, so it cannot be saved.
        $*W.do_pragma(Any, 'precompilation', False, []);
        my (Int $index, Str $subs) =
            Inline::Perl5.default_perl5.call('Pool::Compat::Inline::Perl5::Packages::compile_block', $/.Str);

        # As in Perl, the block's subs are known outside it too.
        my Mu $scope := $*W.cur_lexpad;
        $scope := nqp::ifnull($scope.ann('outer'), $scope) unless nqp::eqaddr($scope, nqp::getlexdyn('$*UNIT'));
        for $subs.words -> Str $name {
            my Sub $sub := Inline::Perl5::ClassHOW::wrapper-sub("main::$name");
            my Mu $ := $*W.install_lexical_symbol($scope, "&$name", $sub);
        }

        my Sub $run := Inline::Perl5::ClassHOW::wrapper-sub('Pool::Compat::Inline::Perl5::Packages::run_block');
        $*W.add_object($run);
        $/.make(QAST::Op.new(:op<call>, QAST::WVal.new(:value($run)), QAST::IVal.new(:value($index<>))))
    }
}

sub EXPORT(--> Map:D) {
    $*LANG.define_slang('MAIN', $*LANG.slang_grammar('MAIN').^mixin(Syntax), $*LANG.slang_actions('MAIN').^mixin(Actions));
    Map.new
}
