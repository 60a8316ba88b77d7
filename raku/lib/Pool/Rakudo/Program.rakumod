# Notes the text that Rakudo compiled as the main program. The file may change, and `-e` and standard input have none.
# The compiler keeps the text in a frame at the bottom of the main thread's stack, so this looks as Pool is loaded.
unit module Pool::Rakudo::Program;

use nqp;

#| A main program as the compiler got it. C<options> are those of the command line that shape its code.
my class Program is export {
    has Str  $.source;
    has Str  $.name;
    has Hash $.options;
}

my Program $program = find-program();

#| The main program. Undefined in the REPL, or if Pool was first loaded on another thread.
sub main-program(--> Program) is export is rw { $program }

#| The handle that the compiler gives a program's compile-time objects.
sub handle-of(Program:D $program --> Str:D) is export { nqp::sha1($program.name ~ $program.source) }

sub find-program(--> Program) {
    my Mu $frame := nqp::ctx;
    my Mu $eval  := Mu;
    my Mu $name  := Mu;
    nqp::until(nqp::isnull($frame := nqp::ctxcaller($frame)), nqp::stmts(
        nqp::if(nqp::existskey($frame, '$code') && nqp::existskey($frame, '%adverbs') && nqp::existskey($frame, '$output'), ($eval := $frame)),
        nqp::if(nqp::existskey($frame, '$?FILES'), ($name := nqp::atkey($frame, '$?FILES'))),
        nqp::if(nqp::iseq_s(nqp::getcodename(nqp::ctxcode($frame)), 'repl-loop'), (return Program))));
    return Program unless nqp::isconcrete($eval) && nqp::isconcrete($name);
    my Mu $given := nqp::atkey($eval, '%adverbs');
    my %options;
    for <M n p optimize> -> str $key {
        %options{$key} = nqp::hllize(nqp::atkey($given, $key)) if nqp::existskey($given, $key);
    }
    Program.new(:source(nqp::p6box_s(nqp::atkey($eval, '$code'))), :name(nqp::p6box_s($name)), :%options)
}
