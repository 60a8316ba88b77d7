# Names an object that the compiler made, such as a class or a block's static code, so that another process can find
# its own. The name is the handle of the object's serialization context, which depends only on the unit's file name and
# source, and the object's index there.
unit module Pool::Rakudo::Statics;

use nqp;

my Callable $find-unit;

#| Has C<find-static> call C<&finder> with the handle and the description of a unit that this process lacks.
sub on-unknown-unit(&finder --> Nil) is export { $find-unit = &finder }

#| An object's handle, its index, and the description of its unit. Empty if the object was made at run time.
sub static-name(Mu \object --> List:D) is export {
    my Mu $unit := nqp::getobjsc(nqp::decont(object));
    return () if nqp::isnull($unit);
    my int $index = nqp::handle(nqp::scgetobjidx($unit, nqp::decont(object)), 'CATCH', -1);
    return () if $index < 0 || !nqp::eqaddr(nqp::scgetobj($unit, $index), nqp::decont(object));
    my str $description = nqp::scgetdesc($unit);
    nqp::p6box_s(nqp::scgethandle($unit)), nqp::p6box_i($index), nqp::isnull_s($description) ?? '' !! nqp::p6box_s($description)
}

#| Whether this process has compiled or loaded the unit with this handle.
sub has-unit(Str:D $handle --> Bool:D) is export { nqp::hllbool(nqp::isgt_i(nqp::scobjcount(nqp::createsc($handle)), 0)) }

#| The object that C<static-name> named, or Nil. If the unit is a module that is not loaded, this loads it.
sub find-static(Str:D $handle, Int:D $index, Str:D $description = '' --> Mu) is export is raw {
    load-unit($description) unless has-unit($handle);
    $find-unit($handle, $description) if $find-unit.defined && !has-unit($handle);
    my Mu $unit := nqp::createsc($handle);
    0 <= $index < nqp::scobjcount($unit) ?? nqp::ifnull(nqp::scgetobj($unit, $index), Nil) !! Nil
}

#| Loads the module whose description is 'file (Name)', and returns its global names. Undefined if there is none.
sub load-unit(Str:D $description --> Stash) is export {
    my Int $open = $description.rindex(' (');
    return Stash unless $open.defined && $description.ends-with(')');
    my CompUnit::DependencySpecification $module .= new(:short-name($description.substr($open + 2).chop));
    my Mu $globals := try $*REPO.need($module).handle.globalish-package;
    $globals ~~ Stash ?? $globals !! Stash
}

#| Whether Rakudo itself declares this object.
sub is-core(Mu \object --> Bool:D) is export {
    my Str $description = static-name(object)[2] // '';
    $description.contains('CORE.') && $description.ends-with('.setting') || $description.ends-with('.nqp')
}
