# References across the bridge: those that Raku holds to Perl's values, and those that Perl holds to Raku's.
use Pool::Codec::Perl5Links;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Threads;
use X::Pool;
use X::Pool::Perl5;

class Pool::Perl5::Ref { ... }

#| Whatever does this goes to Perl as the Perl value that it refers to.
role Pool::Perl5::Referent {
    method perl5-ref(--> Pool::Perl5::Ref:D) { ... }
}

#| One Perl process, from its start to its end. All but C<released> is under the interpreter's lock.
class Pool::Perl5::Process {
    has Any $.interpreter is required;

    #| How the process ended, once it has.
    has Exception $.end;

    #| The ids of collected references, which Perl has yet to hear of.
    has Queue $.released is built(:bind) = Queue.CREATE;

    has Pool::Codec::Perl5Links $.links is built(:bind) = Pool::Codec::Perl5Links.new;

    has     %!lent;       # by id, the Raku values that Perl refers to
    has     %!loans;      # by id, how often each was sent and not given back
    has int @!returned;   # ids and counts, to be settled once no message that may name them is being read
    has int $!has-returns;
    has int $!readers;

    #| Whether the next message needs notes.
    method has-news(--> int) { $!released.elems ?? 1 !! $!links.has-changes }

    #| Keeps a value for Perl, and returns its id.
    method lend(Mu \value --> int) {
        my int $id  = object-id(value);
        my Str $key = $id.Str;
        %!lent.BIND-KEY($key, value);
        ++%!loans{$key};
        $id
    }

    method lent(int $id --> Mu) is raw { %!lent.AT-KEY($id.Str)<> }

    method take-back(int $id, int $count --> Nil) {
        @!returned.push($count).push($id);
        $!has-returns = 1;
    }

    method begin-reading(--> Nil) { $!readers = $!readers + 1 }

    method end-reading(--> Nil) {
        $!readers = $!readers - 1;
        self!settle if $!has-returns;
    }

    method !settle(--> Nil) {
        return if $!readers;
        $!has-returns = 0;
        while @!returned.elems {
            my Str $key = @!returned.pop.Str;
            next if (%!loans{$key} -= @!returned.pop) > 0;
            %!loans.DELETE-KEY($key);
            $!links.untie($key);
            my Mu $ := %!lent.DELETE-KEY($key);    # not sunk, which would run a Seq or throw a Failure
        }
    }

    method finish(Exception:D $end --> Nil) {
        $!end //= $end;
        %!lent = %!loans = ();
        $!links.clear;
    }
}

#| Keeps a Perl value alive until it is collected.
class Pool::Perl5::Ref does Pool::Perl5::Referent {
    has Pool::Perl5::Process $.process;

    #| The same for all references to one value, for as long as any of them exists.
    has int $.id;

    #| What the value was blessed into, if it was.
    has Str $.package;

    #| As C<new>, which is slow.
    method adopt(Pool::Perl5::Process:D \process, int $id, Str \package --> Pool::Perl5::Ref:D) { self.CREATE!set(process, $id, package) }

    method !set(Pool::Perl5::Process:D $process, int $id, Str $package --> Pool::Perl5::Ref:D) {
        $!process := $process<>;
        $!id       = $id;
        $!package := $package<>;
        self
    }

    method interpreter(--> Any:D) { $!process.interpreter }

    method perl5-ref(--> Pool::Perl5::Ref:D) { self }

    multi method WHICH(Pool::Perl5::Ref:D: --> ValueObjAt:D) {
        ValueObjAt.new("Pool::Perl5::Ref|{object-id($!process)}|$!id")
    }

    multi method gist(Pool::Perl5::Ref:D: --> Str:D) { "{$!package // 'Perl reference'}<$!id>" }
    multi method raku(Pool::Perl5::Ref:D: --> Str:D) { self.gist }

    #| Says why this cannot go to another process.
    method refuse(--> Nil) {
        my Str $what = $!package ?? "this $!package object" !! 'this Perl reference';
        X::Pool::Perl5::Gone.new(message => "$what belongs to a dead Perl interpreter: {.message}").throw with $!process.end;
        X::Pool::Invalid.new(message => "$what belongs to another Perl interpreter, and stays with it").throw
    }

    # A finalizer interrupts any thread at any point, so it only leaves a note for the next call.
    submethod DESTROY(--> Nil) { $!process.released.add($!id) }
}
