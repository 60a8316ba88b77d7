# Asks and tells Rakudo's compiler about the unit that it is compiling.
unit module Pool::Rakudo::Compiler;

use nqp;
use QAST:from<NQP>;

sub is-compiling(--> Bool:D) is export { $*W ?? True !! False }

sub is-precompiling(--> Bool:D) is export { $*W ?? nqp::hllbool(nqp::istrue($*W.is_precompilation_mode)) !! False }

#| As C<no precompilation>.
sub forbid-precompilation(--> Nil) is export { $*W.do_pragma(Any, 'precompilation', False, []) }

#| Saves an object with the unit, unless another unit has it.
sub save-with-unit(Mu \object --> Nil) is export { my Mu $ := $*W.add_object_if_no_sc(nqp::decont(object)) }

#| Has the unit call this method before its first statement, with a context for C<finish-text>.
sub call-first(Mu \object, Str:D $method --> Nil) is export {
    save-with-unit(object);
    nqp::atpos(nqp::getlexdyn('$*UNIT'), 0).push:
        QAST::Op.new(:op<callmethod>, :name($method<>), QAST::WVal.new(:value(object)), QAST::Op.new(:op<ctx>));
}

#| What follows C<=finish> in the unit of this context, if anything.
sub finish-text(Mu $context is raw --> Mu) is export { nqp::ifnull(nqp::getlexrel($context, '$=finish'), Str) }

#| Declares a name in the block around the present one, or in the unit if that is the present one.
sub declare-outside(Str:D $name, Mu \value --> Nil) is export {
    my Mu $scope := $*W.cur_lexpad;
    $scope := nqp::ifnull($scope.ann('outer'), $scope) unless nqp::eqaddr($scope, nqp::getlexdyn('$*UNIT'));
    my Mu $ := $*W.install_lexical_symbol($scope, $name<>, value);
}

#| The syntax tree of a call.
sub call-tree(Sub:D \routine, Int:D $argument --> Mu) is export {
    save-with-unit(routine);
    QAST::Op.new(:op<call>, QAST::WVal.new(:value(routine)), QAST::IVal.new(:value($argument<>)))
}
