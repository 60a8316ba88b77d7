#| A command as pool_run takes it. Raku keeps %*ENV and $*CWD apart from the environment and the
#| directory of the process, so each command is given both in full.
unit class Pool::Host::Command;

use nqp;
use Pool::Rakudo::Arena;
use Pool::Options::Checks;
use Pool::Host::Command::Directory;
use Pool::Host::Command::Environment;
use Pool::Options;
use Pool::Native::Structs;

my constant COMMAND-OPTIONS is export = (|JOB-OPTIONS, |<env clear-env cwd stdin daemon bin>);

has pool_command               $.struct;
has Pool::Rakudo::Arena                $!arena;
has Pool::Host::Command::Environment $!environment;
has Pool::Host::Command::Directory   $!directory;

#| Checks and converts the arguments of Pool.run.
method new(List:D \argv, Hash:D \options --> Pool::Host::Command:D) { nqp::create(self)!fill(argv, options) }

method !fill(List:D \argv, Hash:D \options --> Pool::Host::Command:D) {
    my IterationBuffer $words := flatten(argv, nqp::create(IterationBuffer));
    invalid 'run needs a program and its arguments' unless nqp::elems($words);
    my int $has-options = options.elems;
    $!arena       := Pool::Rakudo::Arena.new;
    $!environment := Pool::Host::Command::Environment.of($has-options ?? variables(options) !! %*ENV);
    $!directory   := Pool::Host::Command::Directory.of($has-options ?? options<cwd> // $*CWD !! $*CWD);
    $!struct      := $!arena.struct(pool_command);
    nqp::bindattr_i($!struct, pool_command, '$!argv', $!arena.strings($words.List, 'an argument'));
    nqp::bindattr_i($!struct, pool_command, '$!cwd', $!directory.address);
    nqp::bindattr_i($!struct, pool_command, '$!env', $!environment.address);
    nqp::bindattr_i($!struct, pool_command, '$!clear_env', 1);
    self!apply(options) if $has-options;
    self
}

method !apply(%options --> Nil) {
    $!struct.daemon = 1 if %options<daemon>;
    with %options<stdin> {
        expected 'stdin', 'a Str or a Blob of bytes', $_ unless $_ ~~ Str | blob8;
        my Blob $bytes = $_ ~~ Str ?? .encode('utf8-c8') !! $_;
        $!struct.stdin_data = $!arena.bytes($bytes);
        $!struct.stdin_size = $bytes.elems;
    }
}

#| Call this once C is done with the struct.
method release(--> Nil) { $!arena.release }

# A list is flattened even if it is an item, such as an argv from an array of them.
sub flatten(List:D \list, IterationBuffer:D \words --> IterationBuffer:D) {
    invalid 'the arguments of run must not be a lazy list' if list.is-lazy;
    my int $count = list.elems;
    my int $at    = -1;
    nqp::while(
        nqp::islt_i(($at = nqp::add_i($at, 1)), $count),
        nqp::if(
            nqp::istype((my Mu $word := nqp::decont(list.AT-POS(nqp::box_i($at, Int)))), List) && nqp::isconcrete($word),
            flatten($word, words),
            nqp::push(words, $word)),
        :nohandler);
    words
}

sub variables(%options --> Map:D) {
    my Map $variables := %options<clear-env> ?? {} !! %*ENV;
    my Mu  $changes   := %options<env> // return $variables;
    expected 'env', 'a hash or pairs', $changes unless $changes ~~ Associative | List && $changes.list.all ~~ Pair;
    %(|$variables, |$changes.list)
}
