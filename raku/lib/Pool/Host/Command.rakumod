#| A command as pool_run takes it. Raku keeps %*ENV and $*CWD apart from the environment and the
#| directory of the process, so each command is given both.
unit class Pool::Host::Command;

use Pool::Rakudo::Arena;
use Pool::Options::Checks;
use Pool::Options;
use Pool::Native;
use Pool::Rakudo::Runtime;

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
    my int $has-options = options.elems;
    self!begin('run', argv, options);
    $!environment := environment($has-options ?? variables(options) !! %*ENV);
    $!directory   := directory($has-options ?? options<cwd> // $*CWD !! $*CWD);
    $!struct.cwd       = $!directory.address;
    $!struct.env       = $!environment.address;
    self
}

#| The same for Pool.run-each. A journal knows the command by its environment and directory, so this has only the changes
#| to those. C<:absolute-items> says that each item begins with a slash.
method for-each(List:D $argv, Hash:D $options, Bool:D :$absolute-items! --> Pool::Host::Command:D) {
    self.CREATE!fill-for-each($argv, $options, $absolute-items)
}

method !fill-for-each(List:D $argv, Hash:D $options, Bool:D $absolute-items --> Pool::Host::Command:D) {
    self!begin('run-each', $argv, $options);
    my Hash $before = $options<clear-env> ?? {} !! process-environment;
    $!struct.env = $!arena.strings(changes($before, variables($options)), 'an environment variable');
    my Bool $has-moved = $*CWD.absolute ne process-directory;
    invalid "run-each would put the item into \$*CWD, which has '\{}' in its name" if $has-moved && $*CWD.contains('{}');
    if $has-moved && !$options<cwd>.defined {
        $!struct.cwd            = $!arena.string($*CWD.absolute, '$*CWD');
        $!struct.paths_from_cwd = 1;
    }
    # An item may begin a path, so that stays as it was given wherever the core reads it as Raku would.
    for <cwd stdin-from stdout-to stderr-to> -> Str $name {
        my Mu $place := $options{$name};
        next unless $place ~~ Str:D || $place ~~ IO::Path:D && $place.CWD eq $*CWD;
        $!struct."{$name.trans('-' => '_')}"() = $!arena.string($place, $name)
            if !$has-moved || !$options<cwd>.defined || $absolute-items && $place.starts-with('{}');
    }
    self
}

method !begin(Str:D \method-name, List:D \argv, Hash:D \options --> Nil) {
    my IterationBuffer $words := flatten(argv, IterationBuffer.CREATE);
    invalid method-name ~ ' needs a program and its arguments' unless $words.elems;
    $!arena  := Pool::Rakudo::Arena.new;
    $!struct := $!arena.struct(pool_command);
    set-options($!struct, method-name, options, $!arena) if options.elems;
    $!struct.argv = $!arena.strings($words.List, 'an argument');
}

#| A pool's own defaults, checked. The directory is the one that C<cwd> names now.
method fix-defaults(%defaults --> Hash:D) {
    %defaults<cwd> = $_ ~~ Str && .chars ?? .IO !! path('cwd', $_).IO with %defaults<cwd>;
    %defaults<env> = changes-in($_).Hash with %defaults<env>;
    %defaults
}

#| A command's options with those defaults. Its own C<env> applies after the pool's.
method with-defaults(%options, %defaults --> Hash:D) {
    my Set  $unwanted := Set.new('no-wait', |(%options<no-default> // ()));
    my Hash $merged   := %options.clone;
    $merged{$_} := %defaults{$_} for %defaults.keys.grep({ !%options{$_}.defined && !$unwanted{$_} });
    $merged<env> := %(|%defaults<env>, |changes-in(%options<env>)) if %defaults<env> && %options<env>.defined && !$unwanted<env>;
    $merged
}

#| Call this once C is done with the struct.
method release(--> Nil) { $!arena.release }

# A list is flattened even if it is an item, such as an argv from an array of them.
sub flatten(List:D \list, IterationBuffer:D \words --> IterationBuffer:D) {
    invalid 'the arguments of a command must not be a lazy list' if list.is-lazy;
    my int $at = -1;
    while ++$at < list.elems {
        my Mu $word := list.AT-POS($at + 0)<>;
        $word ~~ List:D ?? flatten($word, words) !! words.push($word);
    }
    words
}

sub variables(%options --> Map:D) {
    my Map $variables := %options<clear-env> ?? {} !! %*ENV;
    %options<env>.defined ?? %(|$variables, |changes-in(%options<env>)) !! $variables
}

sub changes-in(Mu $env --> List:D) {
    expected 'env', 'a hash or pairs', $env unless $env ~~ Associative | List && $env.list.all ~~ Pair;
    $env.list
}

# In the same order in each run. A name alone removes its variable.
sub changes(Map:D $before, Map:D $after --> List:D) {
    (|$before.keys, |$after.keys).unique.sort.map(-> Str() $name {
        my Mu $value := $after{$name};
        !$value.defined ?? ($name if $before{$name}:exists)
            !! (assignment($name, $value) unless $value ~~ Str && $before{$name}.defined && $before{$name} eq $value)
    }).List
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
        $assignments.push($value.defined ?? assignment($name.Str, $value) !! $name.Str) if $value.defined || is-name($name.Str);
    }
    # A name alone removes its variable. `clear_env` would do that too, but the core then gives no POOL_SLOT.
    $assignments.push($_) for process-environment.keys.grep({ is-name($_) && !variables.EXISTS-KEY($_) });
    my Pool::Rakudo::Arena $arena := Pool::Rakudo::Arena.new;
    $last-environment = Converted.new(:$arena, :address($arena.strings($assignments.List, 'an environment variable')), :$source)
}

sub is-name(Str:D $name --> Bool:D) { $name ne '' && !$name.contains('=') }

sub assignment(Str:D $name, Mu \value --> Any:D) {
    invalid "{$name.raku} cannot be the name of an environment variable" unless is-name($name);
    value ~~ Cool          ?? "$name=" ~ value.Str
        !! is-bytes(value) ?? buf8.new("$name=".encode('utf8-c8')).append(value)
        !! expected("the environment variable $name", 'a string', value)
}
