use Pool::Codec::Perl5Data;
use Pool::Options::Checks;
use Pool::Perl5::Interpreter;
use Pool::Perl5::Proxies;
use Pool::Perl5::Ref;
use Pool::Rakudo::Threads;
use X::Pool;
use X::Pool::Perl5;

#| Perl interpreters for Raku to call, each in a process of its own. C<new> takes C<:workers> (how many,
#| by default 1), C<:interpreter> (the perl to run), C<:lib> and C<:timeout> (for each call).
class Pool::Perl5 {
    # How deep in the arguments an object is looked for.
    my constant SEARCH-DEPTH = 3;

    has List  $!all;
    has Any   $!only;   # the interpreter, if there is just one
    has Queue $!idle;

    submethod BUILD(Any :$workers = 1, *%options --> Nil) {
        $!all  := (Pool::Perl5::Interpreter.new(|%options) xx count('workers', $workers, 1, 4097)).eager.List;
        $!only := $!all == 1 ?? $!all.head !! Any;
        $!idle := Queue.CREATE;
        $!idle.add($_) for @$!all;
    }

    #| Loads a module in every interpreter, and in any that replaces one.
    method use(Str:D $module, *@imports, Any :$version --> Nil) { .use($module, @imports, :$version) for @$!all }

    #| Evaluates source in every interpreter, and returns its value in the first.
    #| With C<:keep>, any interpreter that replaces one evaluates it too.
    method run(Str:D $source, Bool :$keep --> Mu) {
        my Mu $result := $!all.head.run($source, :$keep);
        $ = .run($source, :$keep) for $!all.skip;
        $result
    }

    #| Calls a function in a free interpreter, or in the one that owns an object among the arguments.
    method call(Any:D \function, |arguments --> Mu) {
        $!only.DEFINITE ?? result-of-call(function, $!only.call-with(function, arguments)) !! self!dispatch('call', \(function, |arguments))
    }

    #| Calls a method of a package or an object, in an interpreter that is chosen as for C<call>.
    method invoke(Any:D \invocant, Str:D \name, |arguments --> Mu) {
        $!only.DEFINITE ?? $!only.invoke-with(invocant, invocant, name, arguments) !! self!dispatch('invoke', \(invocant, name, |arguments))
    }

    #| A package variable, by its name with the sigil. It is read in the first interpreter, and assigned in all.
    method global(Str:D $name --> Mu) is raw {
        $!only.DEFINITE ?? $!only.global($name) !! self!shared-global($name)
    }

    method !shared-global(Str:D $name --> Mu) is raw {
        my Mu $first := $!all.head.global($name);
        Proxy.new(FETCH => -> $ { $first<> }, STORE => -> $, Mu \value { .global($name) = value<> for @$!all })
    }

    #| Runs code in which each call has this timeout, and returns its result.
    method within(Any $seconds, &code --> Mu) { nest($!all, $seconds, &code) }

    #| Ends the interpreters, after their END blocks and destructors.
    method shutdown(--> Nil) { .shutdown for @$!all }

    sub nest(List:D $interpreters, Any $seconds, &code --> Mu) {
        $interpreters ?? $interpreters.head.within($seconds, { nest($interpreters.skip.List, $seconds, &code) }) !! code()
    }

    # A callback stays with its interpreter, since all others may be waiting for callbacks of their own.
    method !dispatch(Str:D $method, Capture:D $arguments --> Mu) {
        my Any $bound = self!owner($arguments, SEARCH-DEPTH) // $!all.first(*.is-calling-back);
        return $bound."$method"(|$arguments) with $bound;
        my Any $free = self!take-free;
        LEAVE $!idle.add($free) if $free.DEFINITE;
        $free."$method"(|$arguments)
    }

    # One that is idle here may still be busy with a call on one of its objects.
    method !take-free(--> Any:D) {
        my Any $free = $!idle.take;
        for ^$!idle.elems {
            last unless $free.is-busy;
            $!idle.add($free);
            $free = $!idle.take;
        }
        $free
    }

    method !owner(Mu \value, Int:D $depth --> Any) {
        return Any if !value.DEFINITE || value ~~ Junction;
        return $!all.first(* === value.perl5-ref.interpreter) if value ~~ Pool::Perl5::Referent;
        return Any unless $depth && (value ~~ List && !value.is-lazy || value ~~ Map || value ~~ Pair || value.WHAT =:= Capture);
        for value.values -> Mu \inner { .return with self!owner(inner, $depth - 1) }
        Any
    }
}
