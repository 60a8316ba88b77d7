# Makes a type whose values a variable of any type takes, as it takes Nil. Rakudo knows Nil by its address, and Nil is
# one element to an array and to `for`. So the type says yes when the check is an assignment's, and otherwise no.
unit module Pool::Rakudo::Assignable;

use nqp;

my class Probe { }
my subset Narrow of Probe;

my Lock $lock := Lock.new;
my Mu   $found := Mu;        # Rakudo's routines that have checked a value for a probe
my Mu   $assigners := Mu;    # the same, once all are found

# Assigns in each way for which Rakudo has a routine of its own.
sub probe(Mu \value --> Nil) {
    my Probe  $plain  = value;
    my Narrow $narrow = value;
    nqp::assign($plain, value);
    my Narrow @elements;
    my Mu $element := @elements.AT-POS(0);
    $element = value;
}

sub assigners(Mu \value --> Mu) is raw {
    $lock.protect: {
        unless nqp::isconcrete($assigners) {
            $found := nqp::create(IterationBuffer);
            probe(value);
            $assigners := $found;
        }
    } unless nqp::isconcrete($assigners);
    $assigners
}

# Notes the routine that the probe has called.
sub note-assigner(Mu \context --> int) {
    my Mu $frame := context;
    my Mu $probe := nqp::getattr(&probe, Code, '$!do');
    nqp::until(nqp::eqaddr(nqp::getstaticcode(nqp::ctxcode(nqp::ctxcaller($frame))), nqp::getstaticcode($probe)), ($frame := nqp::ctxcaller($frame)));
    nqp::push($found, nqp::getstaticcode(nqp::ctxcode($frame)));
    1
}

sub is-among(Mu \routines, Mu \context --> int) {
    my Mu $code := nqp::getstaticcode(nqp::ctxcode(context));
    my int $at = nqp::elems(routines);
    nqp::while(nqp::isgt_i($at, 0) && nqp::not_i(nqp::eqaddr(nqp::atpos(routines, nqp::sub_i($at, 1)), $code)), ($at = nqp::sub_i($at, 1)));
    nqp::isgt_i($at, 0)
}

my class AssignableHOW is Metamodel::ClassHOW {
    # The VM asks this about a type that is not an ancestor. A routine of Rakudo's may come in between.
    method type_check(Mu \value, Mu \type --> int) {
        my Mu $asker := nqp::ctxcaller(nqp::ctx);
        return note-assigner($asker) if nqp::eqaddr(type, Probe) || nqp::eqaddr(type, Narrow);
        return 0 if nqp::eqaddr(type, Scalar) || nqp::istype(type.HOW, Metamodel::DefiniteHOW) || nqp::istype(type.HOW, Metamodel::CoercionHOW);
        my Mu $routines := assigners(value);
        is-among($routines, $asker) || is-among($routines, nqp::ctxcaller($asker))
    }
}

#| A subclass of this class.
sub assignable(Mu \parent, Str:D $name --> Mu) is export {
    my Mu \type = AssignableHOW.new_type(:$name);
    type.^add_parent(parent);
    type.^compose;
    nqp::settypecheckmode(type, nqp::const::TYPE_CHECK_CACHE_THEN_METHOD);
    type
}
