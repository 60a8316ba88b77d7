# Turns the values that CBOR has no form for into records, and records into values, between two Raku processes.
#
# A record is a list: the number of its heads, the heads, and its parts. The value is made from the heads, and then
# filled with the parts, which may lead back to it. The first head is the Layout of an object, or a word for another kind.
unit module Pool::Codec::Parts;

use nqp;
use Pool::Codec::CBOR;
use Pool::Codec::Contents;
use Pool::Codec::Layout;
use Pool::Codec::Types;
use Pool::Rakudo::Lazy;

my constant Layout = Pool::Codec::Layout;
my constant LONGEST-PLACE = 12;    # steps

my Mu $parse-type := nqp::what(nqp::getattr(Parse.of('').model<>, Match, '$!shared'));

#| How code travels. C<$*POOL-CARRIER> may hold another with these methods.
my class Carrier is export {
    #| A head and a body for some code. Only the body may lead back to the code.
    method take(Code:D \code --> List:D) { closures('&pack-value', code.^name)(code), Any }

    #| New code for a head.
    method make(Mu \head --> Code:D) { closures('&unpack-value', 'Code')(head) }

    #| Gives that code its body, once all else in the value is whole.
    method fill(Code:D \code, Mu \head, Mu \body --> Nil) { }

    #| Is told of each type that is written.
    method meet(Mu \type --> Nil) { }

    sub closures(Str:D $name, Str:D $type --> Callable:D) {
        (try lazy-symbol('Pool::Closures', $name)) // refuse("cannot encode a value of type $type")
    }
}

sub carrier(--> Any) { my Any $own := $*POOL-CARRIER; $own.defined ?? $own !! Carrier }

#| What the encoder and the decoder call.
my class Parts is export {
    #| The record for a value. Throws X::Pool::Value.
    method take-apart(Mu \value, Bool:D $takes-code --> IterationBuffer:D) {
        my Mu $type := nqp::what(value);
        return record(('parse', nqp::getattr(value, $parse-type, '$!orig'))) if nqp::eqaddr($type, $parse-type) && nqp::isconcrete(value);
        refuse("cannot encode a value of type {nqp::how(value).name(value)}") unless nqp::istype(value, Mu) || !nqp::isconcrete(value);
        return type-record(value)                         unless nqp::isconcrete(value);
        return record(layout-heads(value))                if nqp::eqaddr($type, Layout);
        return record(('empty', $type))                   if is-empty(value);
        return vm-record(value)                           if nqp::eqaddr($type, VMList) || nqp::eqaddr($type, VMHash) || nqp::eqaddr($type, IterationBuffer);
        return code-record(value, $takes-code)            if nqp::istype(value, Code);
        return record(('hyper', value.cache, value.WHAT)) if nqp::eqaddr($type, HyperSeq) || nqp::eqaddr($type, RaceSeq);
        return record(('enum', $type, value.key))         if nqp::istype(nqp::how(value), Metamodel::EnumHOW) && !is-mixin($type);
        if nqp::istype(value, Signature) || nqp::istype(value, Parameter) || nqp::istype(value, Attribute) {
            return record(('named', $_)) with static-text(value, value.^name);
        }
        my Layout $layout := Layout.of($type);
        my Mu     $record := record($layout.content.heads(value), $layout);
        $layout.take(value, $record);
        $record
    }

    #| The value for the heads of a record that has so many parts. C<trust> is the decoder's.
    method make(IterationBuffer:D \record, int $parts, Any:D \trust --> Mu) is raw {
        my Mu   $kind  := nqp::atpos(record, 1);
        my List $heads := nqp::p6bindattrinvres(nqp::create(List), List, '$!reified', nqp::splice(nqp::clone(record), nqp::list, 0, 2));
        if nqp::istype($kind, Layout) {
            return $kind.content.make(nqp::decont($kind.type), $heads, $parts - $kind.fields.elems);
        }
        my Str:D $word = $kind;
        if    $word eq 'layout'  { make-layout($heads[0], $heads[1], $heads[2], trust) }
        elsif $word eq 'named'   { find-named($heads[0], trust) }
        elsif $word eq 'enum'    { enum-value($heads[0], $heads[1]) }
        elsif $word eq 'parse'   { Parse.of($heads[0]) }
        elsif $word eq 'list'    { nqp::create(VMList) }
        elsif $word eq 'hash'    { nqp::create(VMHash) }
        elsif $word eq 'buffer'  { nqp::create(IterationBuffer) }
        elsif $word eq 'empty'   { empty-of(nqp::decont($heads[0])) }
        elsif $word eq 'grammar' { grammar-layout($heads[0], trust) }
        elsif $word eq 'hyper'   { nqp::eqaddr($heads[1], RaceSeq) ?? $heads[0].List.race !! $heads[0].List.hyper }
        elsif $word eq 'code'    { need-trust(trust, 'code'); carrier.make($heads[0]) }
        else                     { make-type($word, $heads, trust) }
    }

    #| Whether C<fill> must wait until all else in the value is whole.
    method fills-late(IterationBuffer:D \record --> Bool:D) {
        my Mu $kind := nqp::atpos(record, 1);
        nqp::istype($kind, Layout) ?? $kind.content.fills-late !! $kind eq 'code'
    }

    #| Gives a value from C<make> the parts of its record.
    method fill(Mu \value, IterationBuffer:D \record --> Nil) {
        my Mu $kind := nqp::atpos(record, 1);
        my Mu $head := nqp::atpos(record, 2);
        nqp::splice(record, nqp::list, 0, nqp::add_i(nqp::atpos(record, 0), 1));
        if nqp::istype($kind, Layout) { $kind.fill(value, record, $kind.is-data) }
        elsif $kind eq 'code'         { carrier.fill(value, $head, nqp::shift(record)); Nil }
        elsif $kind eq 'hash' {
            nqp::while(nqp::elems(record), nqp::stmts(nqp::bindkey(value, (my Str:D $ = nqp::shift(record)), nqp::shift(record)), Nil));
        }
        elsif $kind eq 'list' || $kind eq 'buffer' {
            nqp::while(nqp::elems(record), nqp::stmts(
                (my Mu $part := nqp::shift(record)), nqp::push(value, nqp::eqaddr($part, Hole) ?? nqp::null() !! $part), Nil));
        }
    }

    #| Whether a value only says what type another has.
    method describes-type(Mu \value --> Bool:D) { nqp::hllbool(nqp::not_i(nqp::isconcrete(value)) || nqp::istype(value, Layout)) }

    #| Where the last of these values is in the first, such as '<logs>[0].handle'. Each of them holds the next.
    method place(IterationBuffer:D \trail --> Str:D) {
        my Str @steps = (1 ..^ trail.elems).map: -> Int $at { (try step(nqp::atpos(trail, $at - 1), nqp::atpos(trail, $at))) // '' }
        @steps.splice(LONGEST-PLACE div 2, @steps - LONGEST-PLACE, '...') if @steps > LONGEST-PLACE;
        @steps.join
    }
}

sub record(List:D \heads, Mu \layout = Mu --> IterationBuffer:D) {
    my Mu $record := nqp::create(IterationBuffer);
    nqp::push($record, heads.elems + nqp::isconcrete(layout));
    nqp::push($record, layout) if nqp::isconcrete(layout);
    my int $count = heads.elems;
    my Mu $heads := nqp::getattr(nqp::decont(heads), List, '$!reified');
    loop (my int $at = 0; $at < $count; ++$at) { nqp::push($record, nqp::decont(nqp::atpos($heads, $at))) }
    $record
}

# Rakudo tells these from others that hold nothing.
sub empty-of(Mu \type --> Mu) is raw {
    nqp::eqaddr(type, Slip) ?? Empty !! nqp::eqaddr(type, Set) ?? set() !! nqp::eqaddr(type, Bag) ?? bag() !! nqp::eqaddr(type, Mix) ?? mix() !! Nil
}

sub is-empty(Mu \value --> Bool:D) { nqp::hllbool(nqp::eqaddr(value, nqp::decont(empty-of(nqp::what(value))))) }

sub type-record(Mu \type --> IterationBuffer:D) {
    carrier.meet(type);
    record(describe-type(type))
}

sub vm-record(Mu \value --> IterationBuffer:D) {
    my Mu $record := record((nqp::ishash(value) ?? 'hash' !! nqp::istype(value, VMList) ?? 'list' !! 'buffer',));
    return nqp::splice($record, value, 2, 0) unless nqp::ishash(value);
    my Mu $entries := nqp::iterator(value);
    nqp::while($entries, nqp::stmts(
        nqp::push($record, nqp::p6box_s(nqp::iterkey_s(nqp::shift($entries)))), nqp::push($record, nqp::iterval($entries)), Nil));
    $record
}

sub code-record(Code:D \code, Bool:D $takes-code --> IterationBuffer:D) {
    refuse("cannot encode a value of type {code.^name}") unless $takes-code;
    my List $taken := carrier.take(code);
    my Mu $record := record(('code', $taken[0]));
    nqp::push($record, nqp::decont($taken[1]));
    $record
}

# A match needs nothing of its grammar, unless that has attributes.
sub layout-heads(Layout:D \layout --> List:D) {
    if nqp::istype(layout.type, Grammar) && !layout.fields {
        my List $type := (try describe-type(layout.type)) // ();
        carrier.meet(nqp::decont(layout.type));
        return 'grammar', $type[1] if $type && $type[0] eq 'named';
    }
    'layout', layout.type, layout.signature, layout.content =:= Shaped
}

sub grammar-layout(Str:D $name, Any:D \trust --> Layout:D) {
    state Memo $known .= new;
    my Bool $trusts = so trust ~~ Callable ?? trust.() !! trust;
    $known.get: "$trusts $name", {
        my Mu $type := $trusts ?? nqp::decont(try find-named($name, True)) !! Nil;
        Layout.of(nqp::istype($type, Match) && !Layout.of($type).fields ?? $type !! Match)
    }
}

sub make-layout(Mu:U \type, Str:D $signature, Bool:D $is-shaped, Any:D \trust --> Layout:D) {
    my Layout $layout := $is-shaped ?? Layout.shaped(nqp::decont(type)) !! Layout.of(nqp::decont(type));
    need-trust(trust, "an object of class {type.^name}") unless $layout.is-data;
    refuse("cannot decode a value of type {type.^name}: here it has the attributes ({$layout.signature}), and not ($signature)")
        unless $signature eq $layout.signature;
    $layout
}

sub enum-value(Mu:U \type, Str:D $key --> Mu) is raw {
    for nqp::hllize(type.^enum_value_list).list -> Mu \value { return value if value.key eq $key }
    refuse("cannot decode a value of type {type.^name}: here it has no $key");
}

# How to get from a value to one that it holds.
sub step(Mu \outer, Mu \inner --> Str:D) {
    my &is-it = -> Mu \member { nqp::hllbool(nqp::eqaddr(nqp::decont(member), inner)) }
    return '' if nqp::istype(outer, Code) || nqp::istype(outer, Layout) || !nqp::isconcrete(outer);
    return '.made' if nqp::istype(outer, Match) && is-it(outer.made);
    if nqp::istype(outer, List) || nqp::istype(outer, Capture) || nqp::istype(outer, VMList) {
        my List $list := nqp::istype(outer, VMList) ?? nqp::p6bindattrinvres(nqp::create(List), List, '$!reified', outer) !! outer.list;
        for $list.pairs { return "[{.key.join(';')}]" if is-it(.value) }
    }
    if nqp::istype(outer, Map) || nqp::istype(outer, Capture) || nqp::istype(outer, Pair) || nqp::istype(outer, QuantHash) {
        for (nqp::istype(outer, Capture) ?? outer.hash !! outer).pairs {
            return '.keys' if is-it(.key);
            return .key ~~ Str ?? "<{.key}>" !! "\{{.key.gist}}" if is-it(.value);
        }
    }
    return '' if nqp::istype(outer, Seq);
    for Layout.of(nqp::what(outer)).fields -> Field $field { return '.' ~ $field.name.substr(2) if is-it($field.read(outer)) }
    ''
}
