# What the VM can do, and Raku has no words for or only slow ones.
unit module Pool::Rakudo::Runtime;

use nqp;

#| Calls a routine, and returns what that throws, or Nil. C<try> would move the whole call stack to the heap.
sub thrown-by(&routine, Mu \a, Mu \b, Mu \c --> Exception) is export {
    nqp::handle(nqp::stmts(routine(a, b, c), Nil), 'CATCH', EXCEPTION(nqp::exception()))
}

#| Calls C<&step> until that returns False. Raku's own loops would obey a stray C<next> or C<last> in it.
sub repeat-while(&step --> Nil) is export { nqp::while(step(), nqp::null, :nohandler) }

#| Seconds since 1970.
sub clock(--> Num:D) is export { nqp::div_n(nqp::time(), 1e9) }

#| As fork(2). MoarVM refuses once a thread has been started.
sub fork-vm(--> Int:D) is export { (try nqp::fork()) // -1 }

#| Gives a forked process its own $*PID and random numbers.
sub renew-identity(--> Nil) is export {
    PROCESS::<$PID> := nqp::p6box_i(nqp::getpid());
    srand(nqp::bitxor_i(nqp::time(), nqp::bitshiftl_i(nqp::getpid(), 40)));
}

#| The environment that the process began with. Changes to %*ENV do not reach it.
sub process-environment(--> Hash:D) is export { nqp::hllize(nqp::clone(nqp::getenvhash())) }

#| The directory of the process, which C<chdir> leaves as it is.
sub process-directory(--> Str:D) is export { nqp::cwd() }

#| The GLOBAL of the running program. In a precompiled module, that name means the module's own.
sub program-global(--> Stash:D) is export { nqp::gethllsym('Raku', 'GLOBAL').WHO }

#| A number that no other living object has. Unlike WHERE it never changes, and unlike WHICH no class can change it.
sub object-id(Mu \value --> int) is export { nqp::objectid(nqp::decont(value)) }

#| Whether this is a variable that can be assigned to.
sub is-assignable(Mu \value --> Bool:D) is export { nqp::hllbool(nqp::isrwcont(value)) }

#| A copy whose attributes have the same containers as the object's.
sub sharing-copy(Mu \object --> Mu) is export {
    my Mu \copy = nqp::clone(object);
    for object.^attributes.grep({ !nqp::objprimspec(.type) }) -> Attribute $attribute {
        # Reading an attribute makes its container, if it has none yet.
        nqp::bindattr(copy, $attribute.package<>, $attribute.name, nqp::getattr(object, $attribute.package<>, $attribute.name));
    }
    copy
}

#| The values in a VM array of the kind that is, or is inside, C<$model>. The metamodel needs such arrays.
sub vm-array-like(Mu $model is raw, @values --> Mu) is export is raw {
    my Mu $array := nqp::create(nqp::istype($model, List) ?? nqp::getattr($model, List, '$!reified') !! $model);
    nqp::push($array, nqp::decont($_)) for @values;
    $array
}

#| A module that is being precompiled takes along any of Rakudo's own objects that change meanwhile, such as C<$*ERR>,
#| and its copy replaces them wherever it is loaded. This hides what C<&code> changes.
sub unrecorded(&code --> Mu) is export {
    nqp::scwbdisable;
    LEAVE nqp::scwbenable;
    code()
}

#| The C<$_> of the code around a block.
sub outer-topic(Block:D \block --> Mu) is export {
    nqp::ifnull(nqp::getlexrel(nqp::p6getouterctx(nqp::decont(block)), '$_'), Any)
}
