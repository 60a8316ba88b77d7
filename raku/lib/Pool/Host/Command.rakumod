#| A command as pool_run takes it. Raku keeps %*ENV and $*CWD apart from the environment and the
#| directory of the process, so each command is given both in full.
unit class Pool::Host::Command;

use Pool::Rakudo::Arena;
use Pool::Options::Checks;
use Pool::Options;
use Pool::Native;

# An environment or a directory in C's form. It never changes, so threads may share it.
my class Converted {
    has Pool::Rakudo::Arena $.arena   is built(:bind);
    has Int                 $.address is built(:bind);
    has Mu                  $.source  is built(:bind);    # the directory, or the variables' names and values in turn
}

# Most commands have the same as the one before.
my Converted $last-environment;
my Converted $last-directory;

has pool_command        $.struct;
has Pool::Rakudo::Arena $!arena;
has Converted           $!environment;
has Converted           $!directory;

#| Checks and converts the arguments of Pool.run.
method new(List:D \argv, Hash:D \options --> Pool::Host::Command:D) { self.CREATE!fill(argv, options) }

method !fill(List:D \argv, Hash:D \options --> Pool::Host::Command:D) {
    my IterationBuffer $words := flatten(argv, IterationBuffer.CREATE);
    invalid 'run needs a program and its arguments' unless $words.elems;
    my int $has-options = options.elems;
    $!arena       := Pool::Rakudo::Arena.new;
    $!environment := environment($has-options ?? variables(options) !! %*ENV);
    $!directory   := directory($has-options ?? options<cwd> // $*CWD !! $*CWD);
    $!struct      := $!arena.struct(pool_command);
    set-options($!struct, 'run', options, $!arena) if $has-options;
    $!struct.argv      = $!arena.strings($words.List, 'an argument');
    $!struct.cwd       = $!directory.address;
    $!struct.env       = $!environment.address;
    $!struct.clear_env = 1;
    self
}

#| Call this once C is done with the struct.
method release(--> Nil) { $!arena.release }

# A list is flattened even if it is an item, such as an argv from an array of them.
sub flatten(List:D \list, IterationBuffer:D \words --> IterationBuffer:D) {
    invalid 'the arguments of run must not be a lazy list' if list.is-lazy;
    my int $at = -1;
    while ++$at < list.elems {
        my Mu $word := list.AT-POS($at + 0)<>;
        $word ~~ List:D ?? flatten($word, words) !! words.push($word);
    }
    words
}

sub variables(%options --> Map:D) {
    my Map $variables := %options<clear-env> ?? {} !! %*ENV;
    my Mu  $changes   := %options<env> // return $variables;
    expected 'env', 'a hash or pairs', $changes unless $changes ~~ Associative | List && $changes.list.all ~~ Pair;
    %(|$variables, |$changes.list)
}

# A Str is converted each time, as it depends on $*CWD.
sub directory(Mu \place --> Converted:D) {
    my Converted $last := $last-directory<>;
    return $last if $last.DEFINITE && $last.source =:= place<> && place ~~ IO::Path;
    my Pool::Rakudo::Arena $arena := Pool::Rakudo::Arena.new;
    $last-directory = Converted.new(:$arena, :address($arena.string(path('cwd', place), 'cwd')), :source(place<>))
}

sub environment(Map:D \variables --> Converted:D) {
    my Converted $last := $last-environment<>;
    $last.DEFINITE && is-unchanged($last.source, variables) ?? $last !! convert-environment(variables)
}

sub is-unchanged(IterationBuffer:D \before, Map:D \variables --> Bool:D) {
    my int $left = before.elems;
    $left = $left - 2 while $left && before.AT-POS($left - 1) =:= variables.AT-KEY(before.AT-POS($left - 2))<>;
    $left == 0 && before.elems == 2 * variables.elems
}

sub convert-environment(Map:D \variables --> Converted:D) {
    my IterationBuffer $source      := IterationBuffer.CREATE;
    my IterationBuffer $assignments := IterationBuffer.CREATE;
    for variables.kv -> Any $name, Mu $value {
        $source.push($name<>);
        $source.push($value<>);
        $assignments.push(assignment($name.Str, $value)) if $value.defined;
    }
    my Pool::Rakudo::Arena $arena := Pool::Rakudo::Arena.new;
    $last-environment = Converted.new(:$arena, :address($arena.strings($assignments.List, 'an environment variable')), :$source)
}

sub assignment(Str:D $name, Mu \value --> Any:D) {
    invalid "{$name.raku} cannot be the name of an environment variable" if $name eq '' || $name.contains('=');
    value ~~ Cool         ?? "$name=" ~ value.Str
        !! value ~~ blob8 ?? buf8.new("$name=".encode('utf8-c8')).append(value)
        !! expected("the environment variable $name", 'a string', value)
}
