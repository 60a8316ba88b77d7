# Copies the running program, and frees the copy from what must happen only once: output, END phasers and DESTROYs.
unit module Pool::Rakudo::Fork;

use nqp;

# MoarVM hands dead objects to the finalizer newest first. So in a worker, those that come after a
# marker are the host's. One marker is let go for each collection that could find more of them.
my constant MARKERS = 256;
my class Marker { submethod DESTROY(--> Nil) { } }
my Mu $markers := Mu;

my Bool $may-have-event-loop = False;

#| For a program whose scheduler's threads were ended: its event loop may have outlived them.
sub note-event-loop(--> Nil) is export { $may-have-event-loop = True }

#| Whether Rakudo has what this module leans on. An event loop needs the care of Pool::Rakudo::EventLoop.
sub can-copy(Bool :$with-event-loop --> Bool:D) is export {
    return False if $may-have-event-loop && !$with-event-loop;
    nqp::hllbool(nqp::islist(open-files()) && nqp::islist(nqp::gethllsym('Raku', '@END_PHASERS')))
}

#| As fork(2). The copy destroys no object until it calls C<live-apart>.
sub copy-vm(--> Int:D) is export {
    my Mu $config := finalizing-by(&destroy-none);
    my int $pid = -1;
    nqp::handle(nqp::unless(($pid = nqp::fork()), nqp::sethllconfig('Raku', $config)), 'CATCH', nqp::null);
    $pid
}

#| In a copy: forgets the host's END phasers, and from now on destroys the objects that the copy makes.
sub live-apart(--> Nil) is export {
    nqp::setelems(nqp::gethllsym('Raku', '@END_PHASERS'), 0);
    $markers := nqp::list;
    nqp::while(nqp::islt_i(nqp::elems($markers), MARKERS), nqp::push($markers, nqp::create(Marker)));
    nqp::create(Marker);
    nqp::sethllconfig('Raku', finalizing-by(&destroy-own));
}

#| Writes out what the handles of open files hold. With C<:unbuffer>, they hold nothing from now on.
sub write-buffers(Bool :$unbuffer --> Nil) is export {
    my Mu $files := nqp::clone(open-files());
    nqp::push($files, nqp::getstdout());
    nqp::push($files, nqp::getstderr());
    nqp::while(nqp::elems($files), nqp::if(nqp::isconcrete(my Mu $file := nqp::ifnull(nqp::pop($files), Mu)), write-buffer($file, $unbuffer)));
}

# `tell` empties the buffer too, and unlike `flush` it does not wait for the disk.
# A handle that cannot be written tells its owner so later.
sub write-buffer(Mu $file is raw, Bool $unbuffer --> Nil) {
    nqp::handle(nqp::stmts(nqp::if($unbuffer, nqp::setbuffersizefh($file, 0), nqp::tellfh($file)), Nil), 'CATCH', Nil)
}

# The VM's handles, by descriptor, that Rakudo closes at the end of the program.
sub open-files(--> Mu) is raw {
    my Mu $closer := IO::Handle.^find_private_method('close-all-open-handles');
    nqp::isconcrete($closer) ?? nqp::getlexrel(nqp::p6getouterctx(nqp::decont($closer)), '$opened') !! Mu
}

sub finalizing-by(&handler --> Mu) is raw { nqp::hash('finalize_handler', nqp::getattr(&handler, Code, '$!do')) }

sub destroy-none(Mu $ --> Nil) { }

sub destroy-own(List:D $dead --> Nil) {
    for @$dead -> Mu \object {
        if nqp::istype(object, Marker) {
            nqp::pop($markers) if nqp::elems($markers);
            return;
        }
        $_(object) for nqp::hllize(object.HOW.destroyers(object));
    }
}
