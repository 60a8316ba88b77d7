#| A command as pool_run takes it. Raku keeps %*ENV and $*CWD apart from the environment and the
#| directory of the process, so each command is given both in full.
unit class Pool::Command;

use nqp;
use Pool::Arena;
use Pool::Checks;
use Pool::Native;
use Pool::Options;
use Pool::Structs;

my constant COMMAND-OPTIONS is export = (|JOB-OPTIONS, |<env clear-env cwd stdin daemon bin>);

# An environment in C's form. It never changes, so threads may share it.
my class Environment {
    has Pool::Arena $!arena;
    has Map         $!variables;
    has Int         $.address;

    submethod BUILD(:%variables --> Nil) {
        $!variables := Map.new: %variables.map({ .key => .value<> });
        $!arena      = Pool::Arena.new;
        $!address    = $!arena.strings(%variables.grep(*.value.defined).map(&assignment).List, 'an environment variable');
    }

    method matches(%variables --> Bool:D) {
        my Mu $mine   := nqp::getattr($!variables, Map, '$!storage');
        my Mu $theirs := nqp::getattr(nqp::decont(%variables), Map, '$!storage');
        return False if nqp::elems($mine) != nqp::elems($theirs);
        my Mu $entries := nqp::iterator($mine);
        nqp::while($entries, nqp::stmts(
            (my Mu $entry := nqp::shift($entries)),
            nqp::unless(
                nqp::eqaddr(nqp::iterval($entry), nqp::decont(nqp::atkey($theirs, nqp::iterkey_s($entry)))),
                (return False))));
        True
    }

    sub assignment(Pair:D $variable --> Any:D) {
        my Str $name = $variable.key;
        invalid "{$name.raku} cannot be the name of an environment variable" if !$name || $name.contains('=');
        given $variable.value {
            when blob8 { buf8.new("$name=".encode('utf8-c8')).append($_) }
            when Cool  { "$name=$_" }
            default    { expected "the environment variable $name", 'a string', $_ }
        }
    }
}

my Environment $latest;

has pool_command $.struct;
has Pool::Arena  $!arena;
has Environment  $!environment;

#| Checks and converts the arguments of Pool.run.
method new(@argv, %options --> Pool::Command:D) { nqp::create(self)!fill(@argv, %options) }

method !fill(@argv, %options --> Pool::Command:D) {
    my @words := flatten(@argv, []);
    invalid 'run needs a program and its arguments' unless @words;
    $!arena       := Pool::Arena.new;
    $!environment := environment(%options);
    $!struct      := nqp::create(pool_command);
    $!struct.argv      = $!arena.strings(@words, 'an argument');
    $!struct.cwd       = $!arena.string(path('cwd', %options<cwd> // $*CWD), 'cwd');
    $!struct.env       = $!environment.address;
    $!struct.clear_env = 1;
    $!struct.daemon    = 1 if %options<daemon>;
    with %options<stdin> {
        expected 'stdin', 'a Str or a Blob of bytes', $_ unless $_ ~~ Str | blob8;
        my Blob $bytes = $_ ~~ Str ?? .encode('utf8-c8') !! $_;
        $!struct.stdin_data = $!arena.bytes($bytes);
        $!struct.stdin_size = $bytes.elems;
    }
    self
}

#| Call this once C is done with the struct.
method release(--> Nil) { $!arena.release }

# A slurpy parameter leaves a list whole if it is an item, such as an argv from an array of them.
sub flatten(List:D $list, @words --> Array:D) {
    invalid 'the arguments of run must not be a lazy list' if $list.is-lazy;
    nqp::istype($_, List) && .DEFINITE ?? flatten($_, @words) !! @words.push($_) for @$list;
    @words
}

sub environment(%options --> Environment:D) {
    my $variables := %options<clear-env> ?? {} !! %*ENV;
    with %options<env> -> $changes {
        expected 'env', 'a hash or pairs', $changes unless $changes ~~ Associative | List && $changes.list.all ~~ Pair;
        $variables := %(|$variables, |$changes.list);
    }
    my Environment $cached = $latest;
    return $cached if $cached.defined && $cached.matches($variables);
    $latest = $cached = Environment.new(:$variables);
    $cached
}
