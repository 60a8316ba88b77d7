# What an object holds by way of the core class that it is or inherits from, where that is more than plain attributes.
# Each class here handles one such family. `heads` are what `make` needs to make an empty object, and `fill` gives it
# the `parts`, which may lead back to the object.
unit module Pool::Codec::Contents;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Codec::CBOR;
use Pool::Codec::Types;

#| An object that is only its attributes.
my class Content is export {
    #| Whether this class's attributes are left to the content.
    method covers(Mu \owner --> Bool:D) { False }

    method heads(Mu \object --> List:D) { () }
    method parts(Mu \object, IterationBuffer:D \parts --> Nil) { }
    method make(Mu \type, List:D \heads, int $parts --> Mu) is raw { nqp::create(type) }
    method fill(Mu \object, IterationBuffer:D \parts --> Nil) { malformed() if nqp::elems(parts) }

    #| How many entries at the end of the parts are in no fixed order, and how many parts each has. Its first is its key.
    method unordered(Mu \object --> List:D) { 0, 1 }

    #| Whether C<fill> hashes its parts, which must then be whole.
    method fills-late(--> Bool:D) { False }
}

my class Integer is Content {
    method covers(Mu \owner --> Bool:D) { nqp::hllbool(nqp::eqaddr(owner, Int)) }
    method heads(Mu \object --> List:D) { (nqp::add_I(object, 0, Int),) }
    method make(Mu \type, List:D \heads, int $ --> Mu) is raw { nqp::add_I(checked(Int, heads[0]), 0, type) }
}

# Its values are in the attribute that `cache` sets.
my class Cached is Content {
    method heads(Mu \object --> List:D) {
        refuse('cannot encode a Seq whose values have been taken') unless (try object.is-lazy).defined;
        refuse('cannot encode a lazy list') if object.is-lazy;
        object.cache.elems;
        ()
    }
}

my class Elements is Content {
    method covers(Mu \owner --> Bool:D) { nqp::hllbool(nqp::eqaddr(owner, List) || nqp::eqaddr(owner, Array)) }
    method heads(Mu \object --> List:D) { constraints(object, Array) }
    method make(Mu \type, List:D \heads, int $ --> Mu) is raw { constrain(nqp::create(type), Array, heads) }

    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        refuse('cannot encode a lazy list') if object.List::is-lazy;
        my int $count = object.List::elems;
        my Mu $members := nqp::getattr(object, List, '$!reified');
        loop (my int $at = 0; $at < $count; ++$at) { nqp::push(parts, nqp::ifnull(nqp::atpos($members, $at), Hole)) }
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $members := nqp::bindattr(object, List, '$!reified', nqp::create(IterationBuffer));
        nqp::while(nqp::elems(parts), nqp::stmts(
            (my Mu $part := nqp::shift(parts)),
            nqp::push($members, nqp::eqaddr($part, Hole) ?? nqp::null() !! held(object, Array, $part))), :nohandler);
    }
}

my class Shaped is Content is export {
    method covers(Mu \owner --> Bool:D) { Elements.covers(owner) }
    method heads(Mu \object --> List:D) { object.shape.map(*.Int).List, |constraints(object, Array) }

    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        for places(object) -> List $place { nqp::push(parts, object.EXISTS-POS(|$place) ?? nqp::decont(object.AT-POS(|$place)) !! Hole) }
    }

    method make(Mu \type, List:D \heads, int $parts --> Mu) is raw {
        my List $shape := heads[0];
        malformed() if $shape.first({ $_ !~~ Int:D || $_ < 1 }, :k).defined || ([*] @$shape) != $parts;
        constrain(type.new(:$shape), Array, heads.skip.List)
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        for places(object) -> List $place {
            my Mu $part := nqp::shift(parts);
            nqp::stmts(object.ASSIGN-POS(|$place, $part), Nil) unless nqp::eqaddr($part, Hole);    # or the part would be sunk
        }
    }

    sub places(Mu \object --> Seq:D) {
        my List $shape := object.shape.map(*.Int).List;
        (^[*] @$shape).map: -> Int $n { $n.polymod($shape.skip.reverse.List).head($shape.elems).reverse.List }
    }
}

# Blobs of bytes.
my class Octets is Content {
    method heads(Mu \object --> List:D) { (nqp::splice(nqp::create(Bytes), object, 0, 0),) }
    method make(Mu \type, List:D \heads, int $ --> Mu) is raw { nqp::splice(nqp::create(type), checked(buf8, heads[0]), 0, 0) }
}

# Native arrays, other Blobs, and Uni.
my class Natives is Content {
    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        # Under RakuAST, AT-POS dies for some types of native array that a precompiled module made first.
        my Mu $rest := nqp::istype(object, array) ?? nqp::clone(object) !! Mu;
        loop (my int $at = 0; $at < nqp::elems(object); ++$at) {
            nqp::push(parts, nqp::decont(nqp::isconcrete($rest) ?? $rest.shift !! object.AT-POS($at)));
        }
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        nqp::while(nqp::elems(parts), nqp::stmts(
            (my Mu $part := nqp::decont(nqp::shift(parts))),
            nqp::istype($part, Str) ?? nqp::push_s(object, $part)
                !! nqp::istype($part, Num) ?? nqp::push_n(object, $part)
                !! nqp::push_i(object, nqp::isbig_I(checked(Int, $part)) && $part >= 2 ** 63 ?? $part - 2 ** 64 !! $part)), :nohandler);
    }
}

my class Entries is Content {
    method covers(Mu \owner --> Bool:D) { nqp::hllbool(nqp::eqaddr(owner, Map) || nqp::eqaddr(owner, Hash)) }
    method heads(Mu \object --> List:D) { constraints(object, Hash) }
    method make(Mu \type, List:D \heads, int $ --> Mu) is raw { constrain(nqp::create(type), Hash, heads) }
    method unordered(Mu \object --> List:D) { nqp::elems(nqp::getattr(object, Map, '$!storage')), 2 }

    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $entries := nqp::iterator(nqp::getattr(object, Map, '$!storage'));
        nqp::while($entries, nqp::stmts(
            nqp::push(parts, nqp::p6box_s(nqp::iterkey_s(nqp::shift($entries)))),
            nqp::push(parts, nqp::iterval($entries))), :nohandler);
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $storage := nqp::getattr(object, Map, '$!storage');
        nqp::while(nqp::elems(parts), nqp::bindkey($storage, checked(Str, nqp::shift(parts)), held(object, Hash, nqp::shift(parts))), :nohandler);
    }
}

# A hash whose keys are objects. It keeps a Pair under the WHICH of each.
my class ObjectEntries is Entries {
    method fills-late(--> Bool:D) { True }
    method parts(Mu \object, IterationBuffer:D \parts --> Nil) { push-pairs(nqp::iterator(nqp::getattr(object, Map, '$!storage')), parts) }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $storage := nqp::create(Rakudo::Internals::IterationSet);
        while nqp::elems(parts) {
            my Mu $key := nqp::decont(nqp::shift(parts));
            store(object, $storage, $key, pair($key, held(object, Hash, nqp::shift(parts))));
        }
        my Mu $entries := nqp::iterator($storage);
        nqp::while($entries, nqp::bindkey(nqp::getattr(object, Map, '$!storage'), nqp::iterkey_s(nqp::shift($entries)), nqp::iterval($entries)));
    }
}

# Sets keep each member under its WHICH, and bags and mixes a Pair with its weight.
my class Members is Content {
    method covers(Mu \owner --> Bool:D) { nqp::hllbool(nqp::istype(owner, QuantHash) && nqp::eqaddr(owner, family(owner))) }
    method fills-late(--> Bool:D) { True }
    method unordered(Mu \object --> List:D) { object.elems, nqp::istype(object, Baggy) ?? 2 !! 1 }

    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $storage := nqp::getattr(object, family(object), '$!elems');
        return unless nqp::isconcrete($storage);
        my Mu $entries := nqp::iterator($storage);
        nqp::istype(object, Baggy)
            ?? push-pairs($entries, parts)
            !! nqp::while($entries, nqp::push(parts, nqp::decont(nqp::iterval(nqp::shift($entries)))));
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $storage := nqp::create(Rakudo::Internals::IterationSet);
        while nqp::elems(parts) {
            my Mu $key := nqp::decont(nqp::shift(parts));
            my Mu $weight := nqp::istype(object, Baggy) ?? nqp::decont(nqp::shift(parts)) !! 1;
            malformed() unless nqp::isconcrete($weight) && nqp::istype($weight, nqp::istype(object, Mixy) ?? Real !! Int);
            store(object, $storage, $key, nqp::istype(object, Baggy) ?? pair($key, $weight) !! $key);
        }
        nqp::bindattr(object, family(object), '$!elems', $storage);
    }

    sub family(Mu \object --> Mu) is raw {
        for Set, SetHash, Bag, BagHash, Mix, MixHash -> Mu \owner { return owner if nqp::istype(object, owner) }
        Nil
    }
}

#| The text that the matches of one parse share, with what Rakudo keeps beside it. It is written once for them all.
my class Parse is export {
    has Match $.model;

    method of(Mu \orig --> Parse:D) { self.bless(:model(Match.new(:orig(orig)).MATCH)) }
}

my class Matched is Content {
    method covers(Mu \owner --> Bool:D) { nqp::hllbool(nqp::eqaddr(owner, Match) || nqp::eqaddr(owner, Capture)) }
    method unordered(Mu \object --> List:D) { Entries.unordered(nqp::decont(object.Capture::hash)) }

    method heads(Mu \object --> List:D) {
        object.MATCH if nqp::isconcrete(nqp::getattr(object, Match, '$!shared'));
        my Mu $heads := nqp::create(IterationBuffer);
        nqp::push($heads, nqp::getattr(object, Match, '$!shared'));
        nqp::push($heads, nqp::p6box_i(nqp::getattr_i(object, Match, $_))) for '$!from', '$!pos', '$!to';
        $heads.List
    }

    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $made := nqp::getattr(object, Match, '$!made');
        nqp::push(parts, nqp::istype($made, Mu) ?? $made !! Hole);
        my List $list := object.Capture::list;
        nqp::push(parts, $list.elems);
        Elements.parts($list, parts);
        Entries.parts(nqp::decont(object.Capture::hash), parts);
    }

    method make(Mu \type, List:D \heads, int $ --> Mu) is raw {
        my Mu $model := nqp::decont(checked(Parse, heads[0]).model);
        my Mu $match := nqp::create(type);
        nqp::bindattr($match, Match, '$!shared', nqp::getattr($model, Match, '$!shared'));
        nqp::bindattr($match, Match, '$!braid', nqp::getattr($model, Match, '$!braid'));
        nqp::bindattr($match, Match, '$!match', nqp::getattr($model, Match, '$!match'));
        nqp::bindattr_i($match, Match, '$!from', heads[1]);
        nqp::bindattr_i($match, Match, '$!pos', heads[2]);
        nqp::bindattr_i($match, Match, '$!to', heads[3]);
        $match
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $made := nqp::shift(parts);
        nqp::unless(nqp::eqaddr($made, Hole), nqp::stmts(nqp::bindattr(object, Match, '$!made', $made), Nil));
        my int $count = nqp::shift(parts);
        my Mu $list := nqp::bindattr(object, Capture, '@!list', nqp::list);
        my Mu $hash := nqp::bindattr(object, Capture, '%!hash', nqp::hash);
        nqp::while(nqp::islt_i(nqp::elems($list), $count), nqp::stmts(
            (my Mu $part := nqp::shift(parts)),
            nqp::push($list, nqp::eqaddr($part, Hole) ?? nqp::null() !! $part)), :nohandler);
        nqp::while(nqp::elems(parts), nqp::bindkey($hash, checked(Str, nqp::shift(parts)), nqp::shift(parts)), :nohandler);
    }
}

# Only what a backtrace prints. Each frame gets code of its kind, which does nothing.
my class Frames is Content {
    method covers(Mu \owner --> Bool:D) { nqp::hllbool(nqp::eqaddr(owner, Backtrace)) }

    method parts(Mu \object, IterationBuffer:D \parts --> Nil) {
        for object.list.grep({ !.is-hidden && !.is-setting }) { nqp::push(parts, (.file, .line, .subtype, .subname).map(*<>).List) }
    }

    method fill(Mu \object, IterationBuffer:D \parts --> Nil) {
        my Mu $frames := nqp::bindattr(object, Backtrace, '$!frames', nqp::list);
        nqp::bindattr(object, Backtrace, '$!bt', ());
        nqp::bindattr(object, Backtrace, '$!bt-next', 0);
        for parts.List -> (Str $file, Int $line, Str $kind, Str $name) {
            nqp::push($frames, Backtrace::Frame.new($file, $line, $kind eq 'sub' ?? sub { } !! $kind eq 'method' ?? anon method { } !! -> { }, $name));
        }
    }
}

#| What handles the objects of a class. It refuses a class whose objects live outside Raku's own memory.
sub content-of(Mu \type --> Content:U) is export {
    my Str $repr = nqp::reprname(type);
    if $repr eq 'VMArray' && (nqp::istype(type, Blob) || nqp::istype(type, array) || nqp::istype(type, Uni)) {
        return nqp::istype(type, Blob) && nqp::eqaddr(nqp::decont(type.of), uint8) ?? Octets !! Natives;
    }
    refuse("cannot encode a value of type {type.^name}") unless $repr eq 'P6opaque';
       nqp::istype(type, Int)       ?? Integer
    !! nqp::istype(type, List)      ?? Elements
    !! nqp::istype(type, Map)       ?? (is-keyed-by-objects(type) ?? ObjectEntries !! Entries)
    !! nqp::istype(type, Seq)       ?? Cached
    !! nqp::istype(type, Match)     ?? Matched
    !! nqp::istype(type, Backtrace) ?? Frames
    !! type.^mro.first({ Members.covers($_<>) }, :k).defined ?? Members
    !! Content
}

sub is-keyed-by-objects(Mu \type --> Bool:D) { so type.^roles.first({ .^name.starts-with('Hash::Object') }, :k).defined }

# The type and the default of an Array's or a Hash's elements.
sub constraints(Mu \object, Mu \owner --> List:D) {
    return () unless nqp::istype(object, owner);
    my Mu $descriptor := nqp::getattr(object, owner, '$!descriptor');
    nqp::isconcrete($descriptor) ?? (nqp::decont($descriptor.of), nqp::decont($descriptor.default)) !! (Mu, Any)
}

sub constrain(Mu \object, Mu \owner, List:D \heads --> Mu) is raw {
    return nqp::decont(object) unless nqp::istype(object, owner);
    malformed() if heads[0].DEFINITE;
    my Int @typed;
    my Mu $descriptor := nqp::clone(nqp::getattr(@typed, Array, '$!descriptor'));
    nqp::bindattr($descriptor, nqp::what($descriptor), '$!of', nqp::decont(heads[0]));
    nqp::bindattr($descriptor, nqp::what($descriptor), '$!default', nqp::decont(heads[1]));
    nqp::bindattr_s($descriptor, nqp::what($descriptor), '$!name', 'element');
    nqp::p6bindattrinvres(nqp::decont(object), owner, '$!descriptor', $descriptor)
}

# A part that came in a Scalar gets one that has the constraints of its Array or Hash.
sub held(Mu \object, Mu \owner, Mu \part --> Mu) is raw {
    nqp::iscont(part) && nqp::istype(object, owner)
        ?? nqp::p6bindattrinvres(nqp::p6scalarfromdesc(nqp::getattr(object, owner, '$!descriptor')), Scalar, '$!value', nqp::decont(part))
        !! part
}

sub push-pairs(Mu \entries, IterationBuffer:D \parts --> Nil) {
    nqp::while(entries, nqp::stmts(
        (my Mu $pair := nqp::decont(nqp::iterval(nqp::shift(entries)))),
        nqp::push(parts, nqp::decont(nqp::getattr($pair, Pair, '$!key'))),
        nqp::push(parts, nqp::getattr($pair, Pair, '$!value'))), :nohandler);
}

sub pair(Mu \key, Mu \value --> Pair:D) {
    nqp::p6bindattrinvres(nqp::p6bindattrinvres(nqp::create(Pair), Pair, '$!key', key), Pair, '$!value', value)
}

sub store(Mu \object, Mu \storage, Mu \key, Mu \entry --> Nil) {
    my str $which = key.WHICH;
    refuse("cannot decode a {object.^name} in which two keys of type {key.^name} become one") if nqp::existskey(storage, $which);
    nqp::bindkey(storage, $which, entry);
}

sub checked(Mu \type, Mu \part --> Mu) is raw { nqp::isconcrete(part) && nqp::istype(part, type) ?? nqp::decont(part) !! malformed() }

sub malformed(--> Nil) { refuse('cannot decode the value: the parts of an object do not fit its type') }
