# Names an object that the compiler made, such as a class or a block's static code, so that another process can find
# its own. The name is the handle of the object's serialization context, which depends only on the unit's file name and
# source, and the object's index there.
#
# Only a precompiled unit has the same indexes in each process. One that is compiled from source also takes in types,
# such as Array[Int], that the process has not made before. So there an object's number is a digest of its name instead.
unit module Pool::Rakudo::Statics;

use nqp;
use Pool::Rakudo::Ending;

my Callable $find-unit;

#| For a unit that was compiled from source: the number of each object by its index, and the other way round.
my class Numbering {
    has Int @.numbers;
    has Int %.indexes;
}

my Lock      $lock .= new;
my Numbering %numberings;    # by handle

#| Has C<find-static> call C<&finder> with the handle and the description of a unit that this process lacks.
sub on-unknown-unit(&finder --> Nil) is export { $find-unit = &finder }

#| An object's handle, its index, and the description of its unit. Empty if the object was made at run time.
sub static-name(Mu \object --> List:D) is export {
    my Mu $unit := nqp::getobjsc(nqp::decont(object));
    # A syntax tree that is compiled at run time, as by `assuming`, takes in the closures and values that it mentions.
    return () if nqp::isnull($unit) || nqp::eqat(nqp::scgethandle($unit), 'EVAL_', 0);
    my int $index = nqp::handle(nqp::scgetobjidx($unit, nqp::decont(object)), 'CATCH', -1);
    return () if $index < 0 || !nqp::eqaddr(nqp::scgetobj($unit, $index), nqp::decont(object));
    nqp::p6box_s(nqp::scgethandle($unit)), is-precompiled($unit) ?? nqp::p6box_i($index) !! numbering($unit).numbers[$index]<>, description($unit)
}

#| Whether this process has compiled or loaded the unit with this handle.
sub has-unit(Str:D $handle --> Bool:D) is export { nqp::hllbool(nqp::isgt_i(nqp::scobjcount(nqp::createsc($handle)), 0)) }

#| The object that C<static-name> named, or Nil. If the unit is a module that is not loaded, this loads it.
sub find-static(Str:D $handle, Int:D $index, Str:D $description = '' --> Mu) is export is raw {
    load-unit($description) unless has-unit($handle);
    $find-unit($handle, $description) if $find-unit.defined && !has-unit($handle);
    my Mu $unit := nqp::createsc($handle);
    my Int $at = $index >= 0 ?? $index !! numbering($unit).indexes{$index} // -1;
    0 <= $at < nqp::scobjcount($unit) ?? nqp::ifnull(nqp::scgetobj($unit, $at), Nil) !! Nil
}

sub description(Mu $unit is raw --> Str:D) { nqp::isnull_s(nqp::scgetdesc($unit)) ?? '' !! nqp::p6box_s(nqp::scgetdesc($unit)) }

sub is-precompiled(Mu $unit is raw --> Bool:D) { so description($unit).ends-with(')' | '.setting' | '.nqp') }

# The numbers are negative, which tells them from indexes.
sub numbering(Mu $unit is raw --> Numbering:D) {
    $lock.protect: {
        my Numbering $known = %numberings{nqp::scgethandle($unit)} //= Numbering.new;
        if $known.numbers < nqp::scobjcount($unit) {
            my Int %count;
            for ^nqp::scobjcount($unit) -> int $index {
                my Str $label  = label($unit, $index);
                my Int $number = -1 - nqp::sha1("$label {%count{$label}++}").substr(0, 15).parse-base(16);
                $known.numbers[$index]  = $number;
                $known.indexes{$number} = $index;
            }
        }
        $known
    }
}

sub label(Mu $unit is raw, int $index --> Str:D) {
    my Mu $object := nqp::ifnull(nqp::scgetobj($unit, $index), Mu);
    return '' if nqp::iscont($object);
    my Bool $is-signature = nqp::hllbool(nqp::isconcrete($object) && nqp::istype($object, Signature));
    $object := nqp::ifnull(nqp::getattr($object, Signature, '$!code'), Mu) if $is-signature;
    my str $type = nqp::can(nqp::how($object), 'name') ?? nqp::how($object).name($object) !! '';
    !nqp::isconcrete($object)             ?? "type {nqp::index($type, '<anon') < 0 ?? $type !! ''}"
        !! nqp::istype($object, Code)     ?? "code $is-signature {(try $object.name ~ '' || "{$object.file} {$object.line}") // ''}"
        !! nqp::istype($object, Attribute) || nqp::istype($object, Parameter) || nqp::eqat($type, 'ContainerDescriptor', 0)
                                          ?? (try "$type {$object.name // ''}") // $type
        !!                                   $type
}

#| Loads the module whose description is 'file (Name)', and returns its global names. Undefined if there is none.
sub load-unit(Str:D $description --> Stash) is export {
    my Int $open = $description.rindex(' (');
    return Stash unless $open.defined && $description.ends-with(')');
    my CompUnit::DependencySpecification $module .= new(:short-name($description.substr($open + 2).chop));
    # A module that a block brings along gets the host's variables, so its END phasers are the host's.
    my &load = { $*REPO.need($module) }
    my Bool $is-brought = $*POOL-CARRIER.defined;
    my Mu $globals := try ($is-brought ?? without-end-phasers(&load) !! load()).handle.globalish-package;
    $globals ~~ Stash ?? $globals !! Stash
}

#| Whether Rakudo itself declares this object.
sub is-core(Mu \object --> Bool:D) is export {
    my Str $description = static-name(object)[2] // '';
    $description.contains('CORE.') && $description.ends-with('.setting') || $description.ends-with('.nqp')
}
