#| The C<$*CWD> and C<%*ENV> that another process was last told of. Every call asks whether they still hold, so that
#| compares only addresses.
unit class Pool::Rakudo::Surroundings;

use nqp;

# An entry of %*ENV. They form a chain, whose attributes the JIT reads in place: an array takes a call for each.
my class Variable {
    has str $!name;
    has Mu  $!item;      # what the hash has, unless that is a container whose value only its code knows
    has Mu  $!scalar;    # the item if it is a Scalar, or else one that never changes
    has Mu  $!value;
    has Mu  $.next;

    method set(str $name, Mu \item, Mu \next --> Variable:D) {
        my Mu $fixed = Nil;
        $!name    = $name;
        $!item   := nqp::iscont(item) && !nqp::eqaddr(nqp::what_nd(item), Scalar) ?? IterationEnd !! item;
        $!scalar := nqp::eqaddr(nqp::what_nd(item), Scalar) && nqp::iscont(item) ?? item !! $fixed;
        $!value  := nqp::getattr($!scalar, Scalar, '$!value');
        $!next   := nqp::decont(next);
        self
    }
}

has Mu  $!directory;    # the value of $*CWD
has Str $!start;        # where the process started, if that is known and it has been told nothing
has Map $!told;         # the text of each variable
has Mu  $!chain;        # the entries of %*ENV, after this one
has Mu  $!end;          # the one after them, which no hash matches
has int $!count;        # how many they are

#| Those of a process that this one starts at this moment. Without C<:here>, its directory is not known.
submethod BUILD(Bool :$here --> Nil) {
    $!directory := IterationEnd;
    $!start     := $here && (try nqp::p6box_s(nqp::cwd)) || Str;
    $!told      := nqp::hllize(nqp::getenvhash).Map;
}

#| Whether there is nothing to tell. This looks for the variables by itself, as each frame makes the search longer.
#| Only another thread than the first can be in a C<start> block, which has a second chain of callers.
method hold(--> Bool:D) {
    my Mu $directory := nqp::ifnull(nqp::getlexdyn('$*CWD'),
        nqp::if(nqp::iseq_i(nqp::threadid(nqp::currentthread), 1), nqp::atkey(nqp::getattr(nqp::who(PROCESS), Map, '$!storage'), '$CWD'), $*CWD));
    my Mu $variables := nqp::decont(nqp::ifnull(nqp::getlexdyn('%*ENV'),
        nqp::if(nqp::iseq_i(nqp::threadid(nqp::currentthread), 1), nqp::atkey(nqp::getattr(nqp::who(PROCESS), Map, '$!storage'), '%ENV'), %*ENV)));
    nqp::hllbool(nqp::eqaddr(nqp::decont($directory), $!directory) && nqp::istype($variables, Map) && nqp::isconcrete($variables)
        && nqp::iseq_i(nqp::elems(my Mu $storage := nqp::getattr($variables, Map, '$!storage')), $!count)
        && nqp::stmts(
            (my Mu $entry := $!chain),
            nqp::while(
                nqp::bitand_i(
                    nqp::eqaddr(
                        nqp::atkey($storage, nqp::getattr_s(($entry := $entry.next), Variable, '$!name')),
                        nqp::getattr($entry, Variable, '$!item')),
                    nqp::eqaddr(
                        nqp::getattr(nqp::getattr($entry, Variable, '$!scalar'), Scalar, '$!value'),
                        nqp::getattr($entry, Variable, '$!value'))),
                nqp::null,
                :nohandler),
            nqp::eqaddr($entry, $!end)))
}

#| Calls C<&tell> with what has changed, if anything has: the directory or Any, and then each variable's name and its
#| value or Any, all as bytes. If that throws, the changes are still to be told.
method follow(&tell --> Nil) {
    my Mu $directory := $*CWD<>;
    my Mu $storage   := nqp::getattr(nqp::decont(%*ENV ~~ Map:D ?? %*ENV !! %*ENV.Hash), Map, '$!storage');
    my Mu $end       := nqp::create(Variable).set('', nqp::create(Mu), Variable);
    my Mu $chain     := $end;
    my int $count;
    my Mu $entries   := nqp::iterator($storage);
    my %now;
    while $entries {
        my str $name = nqp::iterkey_s(nqp::shift($entries));
        $chain := nqp::create(Variable).set($name, nqp::iterval($entries), $chain);
        my Mu $value := nqp::decont(nqp::iterval($entries));
        ++$count;
        %now.BIND-KEY($name, $value.Str) if $value.defined;
    }
    my Str $path = nqp::eqaddr($directory, $!directory) ?? Str !! $directory.IO.absolute;
    $path = Str if $path && $!start && $path eq $!start;
    my @changes;
    for %now.keys -> Str $name { @changes.push(bytes($name), bytes(%now{$name})) unless $!told{$name} eqv %now{$name} }
    for $!told.keys -> Str $name { @changes.push(bytes($name), Any) unless %now{$name}:exists }
    tell((bytes($path), |@changes)) if $path || @changes;
    $!directory := $directory;
    $!start     := Str;
    $!told      := %now.Map;
    $!chain     := nqp::create(Variable).set('', Any, $chain);
    $!end       := $end;
    $!count      = $count;
}

sub bytes(Str $text --> Any) { $text.defined ?? $text.encode('utf8-c8') !! Any }
