# Asks and tells Rakudo's compiler about the unit that it is compiling.
# The older compiler keeps that unit in $*W. RakuAST keeps it in $*CU, and its scopes in $*R.
unit module Pool::Rakudo::Compiler;

use nqp;
use QAST:from<NQP>;

sub is-ast(--> Bool:D) { nqp::hllbool(nqp::isconcrete(nqp::getlexdyn('$*CU'))) }

# An older Rakudo lacks these classes, so they are looked up when they are needed.
sub node(Str:D $name --> Mu) is raw { ::("RakuAST::$name") }

sub is-compiling(--> Bool:D) is export { is-ast() || ($*W ?? True !! False) }

sub is-precompiling(--> Bool:D) is export {
    is-compiling() && nqp::hllbool(nqp::istrue(is-ast() ?? $*CU.precompilation-mode !! $*W.is_precompilation_mode))
}

#| As C<no precompilation>.
sub forbid-precompilation(--> Nil) is export {
    my Mu $ := is-ast()
        ?? node('Pragma').new(:name<precompilation>, :off).ensure-begin-performed($*R, $*CU.context)
        !! $*W.do_pragma(Any, 'precompilation', False, []);
}

#| Saves an object with the unit, unless another unit has it.
sub save-with-unit(Mu \object --> Nil) is export {
    my Mu $ := is-ast() ?? $*CU.context.ensure-sc(nqp::decont(object)) !! $*W.add_object_if_no_sc(nqp::decont(object));
}

# What RakuAST asks of an INIT phaser when it writes the unit's code.
my class Phaser {
    has Mu $!call is built(:bind);

    method container(--> Mu) is raw { my $ }
    method IMPL-CALLISH-QAST(Mu $ --> Mu) is raw { $!call }
}

#| Has the unit call this method before its first statement, with a context for C<finish-text>.
sub call-first(Mu \object, Str:D $method --> Nil) is export {
    save-with-unit(object);
    my Mu $call := QAST::Op.new(:op<callmethod>, :name($method<>), QAST::WVal.new(:value(object)), QAST::Op.new(:op<ctx>));
    my Mu $ := is-ast()
        ?? nqp::push(nqp::getattr(nqp::decont($*CU), node('CompUnit'), '$!init-phasers'), Phaser.new(:$call))
        !! nqp::atpos(nqp::getlexdyn('$*UNIT'), 0).push($call);
}

#| What follows C<=finish> in the unit of this context, if anything.
sub finish-text(Mu $context is raw --> Mu) is export { nqp::ifnull(nqp::getlexrel($context, '$=finish'), Str) }

#| Declares a name in the block around the present one, or in the unit if that is the present one.
sub declare-outside(Str:D $name, Mu \value --> Nil) is export {
    if is-ast() {
        my Mu $scope := nqp::eqaddr($*R.current-scope, nqp::decont($*CU)) ?? $*CU !! $*R.outer-scope;
        my Mu $declaration := node('Declaration::Import').new(:lexical-name($name<>), :compile-time-value(value));
        my Mu $ := $scope.merge-generated-lexical-declaration($declaration, :resolver($*R));
    }
    else {
        my Mu $scope := $*W.cur_lexpad;
        $scope := nqp::ifnull($scope.ann('outer'), $scope) unless nqp::eqaddr($scope, nqp::getlexdyn('$*UNIT'));
        my Mu $ := $*W.install_lexical_symbol($scope, $name<>, value);
    }
}

#| What a name means where the compiler is, or Nil.
sub visible(Str:D $name --> Mu) is export {
    CATCH { default { return Nil } }
    nqp::decont(is-ast() ?? $*R.resolve-lexical-constant($name<>).compile-time-value !! $*W.find_single_symbol($name<>))
}

#| Declares a name in the present block, in place of what it meant there.
sub declare-here(Str:D $name, Mu \value --> Nil) is export {
    my Mu $ := is-ast()
        ?? $*R.current-scope.merge-generated-lexical-declaration(
            node('Declaration::Import').new(:lexical-name($name<>), :compile-time-value(value)), :resolver($*R), :force)
        !! $*W.install_lexical_symbol($*W.cur_lexpad, $name<>, value);
}

#| The syntax tree of a statement that calls a routine.
sub call-tree(Sub:D \routine, Int:D $argument --> Mu) is export {
    save-with-unit(routine);
    return QAST::Op.new(:op<call>, QAST::WVal.new(:value(routine)), QAST::IVal.new(:value($argument<>))) unless is-ast;
    my Mu $arguments := node('ArgList').new(node('IntLiteral').new($argument<>));
    node('Statement::Expression').new: :expression(node('ApplyPostfix').new:
        :operand(node('Literal').from-value(routine)), :postfix(node('Call::Term').new(:args($arguments))))
}
