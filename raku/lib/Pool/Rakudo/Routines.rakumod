# What Rakudo keeps in its code objects and types, as far as sending a closure needs it.
unit module Pool::Rakudo::Routines;

use nqp;
use Pool::Rakudo::Bytecode;
use Pool::Rakudo::Heap;
use Pool::Rakudo::Statics;
use Pool::Rakudo::Unit;

#| Whether Rakudo or Pool declares this. Their variables belong to the process, and are never sent.
sub is-built-in(Mu \object --> Bool:D) is export {
    my Str $description = static-name(object)[2] // return False;
    my Int $open = $description.rindex(' (');
    is-core(object) || $open.defined && ($description.substr($open + 2).chop ~ '::').starts-with('Pool::' | 'X::Pool::' | 'NativeCall::').so
}

#| The compiler's object of which this closure is a copy, or the code itself.
sub original(Code:D $code --> Code:D) is export {
    return $code if static-name($code);
    my Mu $by-body      := nqp::getcodeobj(nqp::getstaticcode(nqp::getattr($code<>, Code, '$!do')));
    my Mu $signature    := nqp::getattr($code<>, Code, '$!signature');
    my Mu $by-signature := nqp::isconcrete($signature) ?? nqp::getattr($signature, Signature, '$!code') !! Code;
    nqp::istype($by-signature, Code) && nqp::isconcrete($by-signature) && static-name($by-signature) ?? $by-signature
        !! !nqp::isnull($by-body) && nqp::istype($by-body, Code) && nqp::isconcrete($by-body) ?? $by-body
        !! $code
}

my %homes;    # by handle

#| The unit that has the blocks around one of the compiler's code objects. Undefined if its body is not the one that
#| was compiled for it, as with a native routine.
sub home-of(Code:D $original --> Unit) is export {
    my (Str $handle, Int $number) = static-name($original).head(2);
    my &has-own-body = { has-body($_) && Unit.of($_).name[0] eqv $handle<> }
    return Unit unless $handle.defined && has-own-body($original);
    return Unit.of($original) if $number >= 0;
    # What ran at BEGIN time, such as the body of a role, keeps a body from a small unit that was compiled just for it.
    %homes{$handle} //= objects-in($handle).grep({ .DEFINITE && has-own-body($_) }).map({ Unit.of($_) }).max(*.bytecode.elems)
}

#| The candidates of a multi's dispatcher. Empty for other code.
sub candidates-of(Code:D $code --> List:D) is export {
    nqp::istype($code, Routine) && $code.is_dispatcher
        ?? nqp::hllize(nqp::getattr($code<>, Routine, '@!dispatchees')).grep(Code).List.eager !! ()
}

#| Gives a copy of a dispatcher these candidates.
sub set-candidates(Routine:D $dispatcher, List:D $candidates --> Nil) is export {
    nqp::bindattr($dispatcher<>, Routine, '@!dispatchees', nqp::setelems(nqp::clone(nqp::getattr($dispatcher<>, Routine, '@!dispatchees')), 0));
    $dispatcher.add_dispatchee($_<>) for @$candidates;
}

#| What a routine is wrapped in, from the inside out.
sub wrappers-of(Code:D $code --> List:D) is export {
    nqp::can($code, 'ADD-WRAPPER') ?? $code.WRAPPERS.List.head(*-1).reverse.List !! ()
}

#| The code and the arguments of which C<assuming> made this. Empty for other code.
sub primed-parts(Code:D $code --> List:D) is export {
    return compiled-parts($code) unless $code.name.starts-with('__PRIMED_ANON');
    my Mu $context := code-outer(nqp::getattr($code<>, Code, '$!do'));
    nqp::decont(nqp::getlexrel($context, '$self')), nqp::decont(nqp::getlexrel($context, 'primers'))
}

# A newer Rakudo compiles, from no file, one call that has the code and the arguments as its constants.
sub compiled-parts(Code:D $code --> List:D) {
    return () if $code ~~ Routine ?? !$code.name.starts-with('assumed.') !! static-name(original($code)) || $code.file;
    my Unit $unit = Unit.of($code);
    my Argument @arguments = $unit.bytecode.last-call($unit.block-of($code)).grep({ !.is-flattened });
    my List $callee := @arguments ?? constant-in(@arguments.shift) !! ();
    return () unless $callee && $callee[0] ~~ Code:D && ($callee[0] ~~ Routine) == ($code ~~ Routine) && !wrappers-of($code);

    my List $given := @arguments.grep({ !.name.defined }).map({ $(constant-in($_)) }).List.eager;
    return () unless $given.grep(!*) == $code.signature.params.grep(*.positional);
    my IterationBuffer $list := IterationBuffer.new;
    $list.push($_ ?? .AT-POS(0) !! Whatever.new) for $given.head(($given.first(?*, :end, :k) // -1) + 1);

    my %named = defaults-of($code);
    for defaults-of($callee[0]).kv -> Str $name, Mu \own { %named{$name}:delete if %named{$name}<> =:= own<> }
    for @arguments.grep(*.name.defined) -> Argument $argument { %named{$argument.name} = .AT-POS(0) with constant-in($argument) || Nil }
    $callee[0]<>, Capture.new(:list($list.List), :hash(%named))
}

# A list of an argument's value, which is a constant or a member of a constant array. Empty if a parameter is passed on.
sub constant-in(Argument:D $argument --> List:D) {
    my List $source := $argument.source<>;
    my IterationBuffer $found := IterationBuffer.new;
    if $source[0] ~~ Str { $found.push(nqp::scgetobj(nqp::createsc($source[0]), $source[1])) }
    elsif $source == 3 {
        my (List $array, List $index) = $source.skip.map({ $(constant-in($_)) });
        $found.push($array[0].AT-POS($index[0])) if $array[0] ~~ List:D && $index[0] ~~ Int:D;
    }
    $found.List
}

# A named argument that is assumed becomes the default of its parameter.
sub defaults-of(Code:D $code --> Hash:D) {
    my %defaults;
    for $code.signature.params.grep({ .named && !.slurpy }) -> Parameter $parameter {
        next if nqp::isnull(nqp::getattr($parameter<>, Parameter, '$!default_value'));
        %defaults{$parameter.named_names[0]} = nqp::getattr($parameter<>, Parameter, '$!default_value');
    }
    %defaults
}

#| The state variables that some code declares itself.
sub state-lexicals(Code:D $code --> List:D) is export {
    my Unit $unit = Unit.of($code);
    $unit.bytecode.lexicals($unit.block-of($code)).grep(*.origin == STATE).List
}

#| What those are bound to. Empty if the code has never run.
sub saved-state(Code:D $code, List:D $lexicals --> List:D) is export {
    state-of(nqp::getattr($code<>, Code, '$!do'), $lexicals.map(*.slot).List)
}

#| Sets what C<saved-state> returns.
sub restore-state(Code:D $code, List:D $variables --> Nil) is export {
    my Unit $unit = Unit.of($code);
    set-state(nqp::getattr($code<>, Code, '$!do'), $unit.bytecode.lexicals($unit.block-of($code)).elems,
        state-lexicals($code).map(*.slot).List, $variables);
}

#| The code that using a type can run, and the types that it is made of.
sub parts-of-type(Mu \type --> List:D) is export {
    my IterationBuffer $parts := IterationBuffer.new;
    my Mu $how := type.HOW;
    my sub add(Mu \part --> Nil) {
        $parts.push(nqp::decont(part)) if nqp::isconcrete(part) ?? nqp::istype(part, Code) !! nqp::istype(part, Mu);
    }
    my sub add-all(Mu \found --> Nil) { add($_) for nqp::hllize(found).values }
    if nqp::istype($how, Metamodel::ClassHOW) || nqp::istype($how, Metamodel::EnumHOW) {
        add-all($how."$_"(type)) for <method_table submethod_table private_method_table>.grep({ nqp::can($how, $_) });
        add-all($how.mro(type));
        for $how.attributes(type, :local) -> Mu $attribute {
            if nqp::istype($attribute, Attribute) { add($attribute.type); add($attribute.build) }
        }
    }
    elsif nqp::istype($how, Metamodel::ParametricRoleGroupHOW) { add-all($how.candidates(type)) }
    elsif nqp::istype($how, Metamodel::ParametricRoleHOW)      { add($how.body_block(type)); add-all($how.roles(type, :!transitive)) }
    elsif nqp::istype($how, Metamodel::CurriedRoleHOW)         { add($how.curried_role(type)); add-all($how.role_arguments(type)) }
    elsif nqp::istype($how, Metamodel::SubsetHOW)              { add($how.refinee(type)); add($how.refinement(type)) }
    elsif nqp::istype($how, Metamodel::DefiniteHOW)            { add($how.base_type(type)) }
    elsif nqp::istype($how, Metamodel::CoercionHOW)            { add($how.target_type(type)); add($how.constraint_type(type)) }
    $parts.List
}

#| The types that the unit with this handle declares.
sub types-in(Str:D $handle --> List:D) is export { objects-in($handle).grep({ !.DEFINITE }).List.eager }

#| A closure from each run of a role's body while the unit with this handle was compiled.
sub role-closures(Str:D $handle --> List:D) is export {
    my IterationBuffer $found := IterationBuffer.new;
    my Mu $context := nqp::createsc($handle);
    for ^nqp::scobjcount($context) -> int $index {
        my Mu $object := nqp::ifnull(nqp::scgetobj($context, $index), Mu);
        next if nqp::iscont($object) || !nqp::isconcrete($object) || nqp::how($object).name($object) ne 'FixupList';
        nqp::splice($found, nqp::getattr($object, nqp::what($object), '$!list'), 0, 0);
        Nil
    }
    $found.List
}

# The types and the code of a unit.
sub objects-in(Str:D $handle --> List:D) {
    my IterationBuffer $found := IterationBuffer.new;
    my Mu $context := nqp::createsc($handle);
    for ^nqp::scobjcount($context) -> int $index {
        my Mu $object := nqp::ifnull(nqp::scgetobj($context, $index), 0);
        nqp::push($found, $object) if !nqp::iscont($object) && nqp::istype($object, nqp::isconcrete($object) ?? Code !! Mu);
    }
    $found.List
}

#| The names in a package. Undefined for a type that has none.
sub stash-of(Mu \type --> Stash) is export { nqp::istype(nqp::ifnull(nqp::who(type), Mu), Stash) ?? nqp::who(type) !! Stash }
