# What a name can be bound to: how to tell the kinds apart, and how to make each again.
unit module Pool::Rakudo::Containers;

use nqp;
use Pool::Rakudo::Bytecode;
use Pool::Rakudo::Statics;
use X::Pool;

#| A number that no other living value has. A container has that of its value, and a Proxy has 0.
sub binding-id(Mu \bound --> Int:D) is export { nqp::istype_nd(bound, Proxy) && nqp::iscont(bound) ?? 0 !! nqp::objectid(nqp::decont(bound)) }

#| Whether this is the very container or value that a list from C<held> has.
sub is-held(Mu \bound, List:D $holder --> Bool:D) is export {
    nqp::hllbool(nqp::eqaddr(bound, nqp::atpos(nqp::getattr($holder<>, List, '$!reified'), 0)))
}

#| One of 'value', 'item' (a value that does not flatten), 'variable' and 'proxy'.
sub binding-kind(Mu \bound --> Str:D) is export {
    !nqp::iscont(bound) ?? 'value' !! nqp::istype_nd(bound, Proxy) ?? 'proxy' !! nqp::isrwcont(bound) ?? 'variable' !! 'item'
}

#| The static name of what gives a variable its type and default. Empty if it has none.
sub constraint-name(Mu \variable --> List:D) is export {
    nqp::eqaddr(nqp::what_nd(variable), Scalar) ?? static-name(nqp::getattr(variable, Scalar, '$!descriptor')) !! ()
}

#| A new variable with this value, and the type and default that C<constraint-name> named.
sub new-variable(Mu \value, List:D $constraint = () --> Mu) is export is raw {
    my Mu $descriptor := $constraint ?? find-static(|$constraint) !! Nil;
    my Mu $variable;
    nqp::bindattr($variable, Scalar, '$!descriptor', $descriptor) if nqp::isconcrete($descriptor);
    nqp::bindattr($variable, Scalar, '$!value', nqp::decont(value));
    $variable
}

#| For a variable that has no C<constraint-name>, as none has under RakuAST: its name, whether it is dynamic, its type and
#| its default. Empty for any other.
sub constraint-parts(Mu \variable --> List:D) is export {
    return () if !nqp::eqaddr(nqp::what_nd(variable), Scalar) || constraint-name(variable);
    my Mu $descriptor := nqp::getattr(variable, Scalar, '$!descriptor');
    return () unless nqp::istype($descriptor, ContainerDescriptor);
    nqp::p6box_s($descriptor.name), nqp::hllbool(nqp::istrue($descriptor.dynamic)), nqp::decont($descriptor.of), nqp::decont($descriptor.default)
}

#| A new variable with this value, from what C<constraint-parts> gave.
sub constrained-variable(Mu \value, Str:D $name, Bool:D $is-dynamic, Mu \type, Mu \default --> Mu) is export is raw {
    my Mu $variable := new-variable(value);
    nqp::bindattr($variable, Scalar, '$!descriptor',
        ContainerDescriptor.new(:name($name<>), :dynamic(+$is-dynamic), :of(nqp::decont(type)), :default(nqp::decont(default))));
    $variable
}

#| Gives a variable, an array or a hash the content of another, and returns a step that undoes that.
sub overwrite(Mu \target, Mu \source --> Callable:D) is export {
    my Mu $before := nqp::iscont(target) ?? nqp::decont(target) !! target.clone;
    my sub store(Mu \content --> Nil) {
        nqp::stmts(nqp::if(nqp::iscont(target),
            nqp::bindattr(target, Scalar, '$!value', nqp::decont(content)),
            target.STORE(nqp::decont(content))), Nil)
    }
    store(source);
    -> { store($before) }
}

#| A value that does not flatten and cannot be assigned to.
sub new-item(Mu \value --> Mu) is export is raw { nqp::p6bindattrinvres(nqp::create(Scalar), Scalar, '$!value', nqp::decont(value)) }

#| Stands for a variable that was not sent. Reading it throws this message, until something is assigned to it.
sub withheld(Str:D $message --> Mu) is export is raw {
    my Bool $is-set = False;
    my Mu   $value;
    Proxy.new(
        FETCH => -> Mu $ { $is-set ?? $value !! X::Pool::Value.new(:$message).throw },
        STORE => -> Mu $, Mu \new { $is-set = True; $value = new })
}

#| What stands for a variable that no block was seen to use.
sub unsent(Str:D $name --> Mu) is export is raw {
    $name eq '$/' || $name eq '$!' || $name eq '$¢' ?? new-dynamic($name)
        !! withheld("the variable $name was not sent to the worker, because the block does not name it. Mention it in the block")
}

# Rakudo's own routines set these in their caller, so they must be dynamic.
sub new-dynamic(Str:D $name --> Mu) is raw { $name eq '$!' ?? $! !! $/ }

#| Whether every process that has the unit has this same thing under the name: a type, a constant or a routine.
sub is-fixed(Lexical:D $lexical, Mu \bound --> Bool:D) is export {
    $lexical.origin == CONSTANT && is-fixed-value($lexical.name, bound)
}

#| The same for a name in a package.
sub is-fixed-value(Str:D $name, Mu \bound --> Bool:D) is export {
    return False if nqp::iscont(bound);
    return True unless nqp::isconcrete(bound);
    return False if nqp::isnull(nqp::getobjsc(bound));
    !$name.starts-with('@' | '%') || $name.substr-eq('?', 1) || !(nqp::istype(bound, Array) || nqp::istype(bound, Hash)
        || nqp::istype(bound, array) || nqp::istype(bound, QuantHash) || nqp::istype(bound, Buf))
}

#| Whether looking at all of this value could run the program's code.
sub is-unfinished(Mu \value --> Bool:D) is export {
    nqp::hllbool(nqp::isconcrete(value) && (nqp::istype(value, Seq) && !nqp::isconcrete(nqp::getattr(nqp::decont(value), Seq, '$!list'))
        || nqp::istype(value, Seq) && is-unfinished(value.cache)
        || nqp::istype(value, List) && nqp::isconcrete(nqp::getattr(nqp::decont(value), List, '$!todo'))
            && nqp::isfalse(nqp::getattr(nqp::decont(value), List, '$!todo').fully-reified)))
}

#| A list of one container or value. A comma would read a withheld variable.
sub held(Mu \bound --> List:D) is export {
    my Mu $buffer := nqp::create(IterationBuffer);
    nqp::push($buffer, bound);
    nqp::p6bindattrinvres(nqp::create(List), List, '$!reified', $buffer)
}

#| What a dynamic variable is bound to by a caller, in a list of one. Empty if no caller declares it.
sub declared-dynamic(Str:D $name --> List:D) is export {
    my Mu $found := nqp::getlexdyn($name);
    nqp::isnull($found) ?? () !! held($found)
}

#| Binds the dynamic variable that C<declared-dynamic> found.
sub bind-dynamic(Str:D $name, Mu \bound --> Nil) is export { nqp::bindlexdyn($name, bound); Nil }

#| What a dynamic variable is bound to here, in a list of one. Empty if there is none.
sub visible-dynamic(Str:D $name --> List:D) is export {
    my Mu $found := DYNAMIC($name);
    nqp::istype_nd($found, Failure) && !$found.defined ?? () !! held($found)
}

#| Binds a name in a package. Unlike C<BIND-KEY> it returns nothing, since to sink a withheld variable is to read it.
sub bind-member(Stash:D $stash, Str:D $name, Mu \bound --> Nil) is export {
    nqp::bindkey(nqp::getattr($stash<>, Map, '$!storage'), $name, bound);
    Nil
}

#| Takes a name out of a package.
sub remove-member(Stash:D $stash, Str:D $name --> Nil) is export { nqp::deletekey(nqp::getattr($stash<>, Map, '$!storage'), $name); Nil }

#| Adds a container or value to a list from C<held>.
sub also-hold(List:D $list, Mu \bound --> Nil) is export { nqp::push(nqp::getattr($list<>, List, '$!reified'), bound); Nil }

#| An object of this class with no attribute set.
sub bare-object(Mu \type --> Mu) is export { nqp::create(nqp::decont(type)) }

#| Binds an attribute, or sets a native one.
sub bind-attribute(Mu \object, Attribute:D $attribute, Mu \bound --> Nil) is export {
    nqp::objprimspec($attribute.type) ?? $attribute.set_value(object, bound)
        !! nqp::bindattr(nqp::decont(object), nqp::decont($attribute.package), $attribute.name, bound);
    Nil
}

#| Whether this is code that Raku compiled.
sub is-code(Mu \value --> Bool:D) is export { nqp::hllbool(nqp::isconcrete(value) && nqp::istype(value, Code)) }

#| The package GLOBAL of the running program.
sub program-package(--> Mu) is export is raw { nqp::gethllsym('Raku', 'GLOBAL') }
