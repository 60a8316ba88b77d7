# References across the bridge: those that Raku holds to Perl's values, and those that Perl holds to Raku's.
use nqp;
use X::Pool;
use X::Pool::Perl5;

class Pool::Perl5::Ref { ... }

#| Whatever does this goes to Perl as the Perl value that it refers to.
role Pool::Perl5::Referent {
    method perl5-ref(--> Pool::Perl5::Ref:D) { ... }
}

#| One Perl process, from its start to its end. All but C<released> is under the interpreter's lock.
class Pool::Perl5::Life {
    my class Queue is repr('ConcBlockingQueue') { }

    has Any $.interpreter is required;

    #| How the process ended, once it has.
    has Exception $.end;

    #| The ids of collected references, which Perl has yet to hear of.
    has Mu $.released is built(False);

    has Mu  $!lent;       # by id, the Raku values that Perl holds
    has Mu  $!loans;      # by id, how often each was sent and not given back
    has Mu  $!returned;   # ids and counts, to be settled once no message that may name them is being read
    has int $!readers;

    submethod TWEAK(--> Nil) {
        $!released := nqp::create(Queue);
        $!lent     := nqp::hash;
        $!loans    := nqp::hash;
        $!returned := nqp::list_i;
    }

    #| Keeps a value for Perl, and returns its id.
    method lend(Mu \value --> int) {
        my int $id  = nqp::objectid(value);
        my str $key = nqp::coerce_is($id);
        nqp::bindkey($!lent, $key, value);
        nqp::bindkey($!loans, $key, nqp::ifnull(nqp::atkey($!loans, $key), 0) + 1);
        $id
    }

    method lent(int $id --> Mu) is raw { nqp::ifnull(nqp::atkey($!lent, nqp::coerce_is($id)), Any) }

    method take-back(int $id, int $count --> Nil) {
        nqp::push_i($!returned, $count);
        nqp::push_i($!returned, $id);
    }

    method begin-reading(--> Nil) { ++$!readers }

    method end-reading(--> Nil) {
        return if --$!readers;
        while nqp::elems($!returned) {
            my str $key  = nqp::coerce_is(nqp::pop_i($!returned));
            my Int $left = nqp::ifnull(nqp::atkey($!loans, $key), 0) - nqp::pop_i($!returned);
            nqp::bindkey($!loans, $key, nqp::decont($left));
            next if $left > 0;
            nqp::deletekey($!loans, $key);
            nqp::deletekey($!lent, $key);
        }
    }

    method finish(Exception:D $end --> Nil) {
        $!end  //= $end;
        $!lent  := nqp::hash;
        $!loans := nqp::hash;
    }
}

#| Keeps a Perl value alive until it is collected.
class Pool::Perl5::Ref does Pool::Perl5::Referent {
    has Pool::Perl5::Life $.life;

    #| The same for all references to one value, for as long as any of them exists.
    has int $.id;

    #| What the value was blessed into, if it was.
    has Str $.package;

    method adopt(Pool::Perl5::Life:D \life, int $id, Str \package --> Pool::Perl5::Ref:D) {
        my \ref = nqp::create(self);
        nqp::bindattr(ref, Pool::Perl5::Ref, '$!life', nqp::decont(life));
        nqp::bindattr_i(ref, Pool::Perl5::Ref, '$!id', $id);
        nqp::bindattr(ref, Pool::Perl5::Ref, '$!package', nqp::decont(package));
        ref
    }

    method interpreter(--> Any:D) { $!life.interpreter }

    method perl5-ref(--> Pool::Perl5::Ref:D) { self }

    multi method WHICH(Pool::Perl5::Ref:D: --> ValueObjAt:D) {
        ValueObjAt.new("Pool::Perl5::Ref|{nqp::objectid($!life)}|$!id")
    }

    multi method gist(Pool::Perl5::Ref:D: --> Str:D) { "{$!package // 'Perl reference'}<$!id>" }
    multi method raku(Pool::Perl5::Ref:D: --> Str:D) { self.gist }

    #| Says why this cannot go to the process of another life.
    method refuse(--> Nil) {
        my Str $what = $!package ?? "this $!package object" !! 'this Perl reference';
        X::Pool::Perl5::Gone.new(message => "$what belongs to a dead Perl interpreter: {.message}").throw with $!life.end;
        X::Pool::Invalid.new(message => "$what belongs to another Perl interpreter, and stays with it").throw
    }

    # A finalizer interrupts any thread at any point, so it only leaves a note for the next call.
    submethod DESTROY(--> Nil) { nqp::push(nqp::getattr($!life, Pool::Perl5::Life, '$!released'), nqp::box_i($!id, Int)) }
}
