#| Raku's arrays, hashes and variables of which one Perl process has a copy. A link is fresh from the message that
#| takes it there until Perl's next one, which names those that Perl keeps. Each side tells the other what it
#| changes in a kept one.
unit class Pool::Codec::Perl5Links;

use nqp;

#| A hash of the VM's that Rakudo does not wrap when it is passed around.
my class Table is repr('VMHash') is export { }

#| The link of a List, a Map or the like, of which Perl gets a copy. It is empty, so it never has a change to send.
my class Copied is List is export {
    has Mu $.original;

    method of-value(Mu \original --> Copied:D) { nqp::p6bindattrinvres(nqp::create(self), Copied, '$!original', original) }
}

# Writing a message can run code that writes another, or can fail and leave a draft behind.
my constant MAX-DRAFTS = 16;

# With MANY links, only a call's FIRST-MESSAGES each look at all. The later ones look at LOOKS links on average.
my constant MANY           = 64;
my constant FIRST-MESSAGES = 3;
my constant LOOKS          = 2;

has Mu $!drafts;      # each message that is being written, and then its fresh links by id
has Mu $!sent;        # the fresh links of the last message
has Mu $!kept;        # by id: an Array, a Hash, or a Capture around a variable
has Mu $!snapshots;   # by id, what Perl knows a kept link to hold
has Mu $!tied;        # the ids of those that were kept so long that Perl tied its copy to them
has Mu $!touched;     # the ids of those that a callback is likely to have changed

has int $!inside;     # how many messages went from inside the present call

submethod BUILD(--> Nil) { self.clear }

method clear(--> Nil) {
    $!drafts    := nqp::list;
    $!sent      := Mu;
    $!kept      := nqp::create(Table);
    $!snapshots := nqp::create(Table);
    $!tied      := nqp::create(Table);
    $!touched   := nqp::create(Table);
}

#| How many Perl keeps.
method elems(--> int) { nqp::elems($!kept) }

#| Links a value that goes into this message. It returns 0 if Perl has its contents already.
method add(Mu \out, str $id, Mu \value --> int) {
    my Mu $fresh := nqp::elems($!drafts) && nqp::eqaddr(nqp::atpos($!drafts, -2), out) ?? nqp::atpos($!drafts, -1) !! self!draft(out);
    nqp::existskey($!kept, $id) ?? nqp::stmts(self.touch($id), 0)
        !! nqp::existskey($fresh, $id) ?? 0
        !! nqp::stmts(nqp::bindkey($fresh, $id, value), 1)
}

method !draft(Mu \out --> Mu) is raw {
    my Mu $fresh := self!withdraw(out);
    $fresh := nqp::create(Table) unless nqp::isconcrete($fresh);
    nqp::splice($!drafts, nqp::list, 0, 2) if nqp::elems($!drafts) >= 2 * MAX-DRAFTS;
    nqp::push($!drafts, out);
    nqp::push($!drafts, $fresh);
    $fresh
}

method !withdraw(Mu \out --> Mu) is raw {
    my int $at = nqp::elems($!drafts);
    my Mu $fresh := Mu;
    nqp::while(nqp::isge_i(($at = nqp::sub_i($at, 2)), 0), nqp::if(nqp::eqaddr(nqp::atpos($!drafts, $at), out), nqp::stmts(
        ($fresh := nqp::atpos($!drafts, nqp::add_i($at, 1))),
        nqp::splice($!drafts, nqp::list, $at, 2))));
    $fresh
}

#| This message is complete, and goes to Perl next.
method send(Mu \out, Bool:D $is-inside --> Nil) {
    $!sent   := nqp::elems($!drafts) ?? self!withdraw(out) !! Mu;
    $!inside  = 0 unless $is-inside;
}

#| Hands over the fresh links, to whoever reads Perl's next message.
method take-sent(--> Mu) is raw {
    my Mu $sent := $!sent;
    $!sent := Mu;
    $sent
}

#| A kept link, or Mu.
method find(str $id --> Mu) is raw { nqp::ifnull(nqp::atkey($!kept, $id), Mu) }

#| What Perl knows a link to hold.
method known(str $id, Mu \value --> Mu) is raw { nqp::ifnull(nqp::atkey($!snapshots, $id), snapshot(value)) }

#| Notes that Perl keeps this link, and knows what it holds at present.
method keep(str $id, Mu \value --> Nil) {
    nqp::bindkey($!kept, $id, value);
    nqp::bindkey($!snapshots, $id, snapshot(value));
}

method drop(str $id --> Nil) {
    nqp::deletekey($!kept, $id);
    nqp::deletekey($!snapshots, $id);
    nqp::deletekey($!touched, $id);
}

method tie(str $id --> Nil) {
    self.drop($id);
    nqp::bindkey($!tied, $id, True);
}

method untie(str $id --> Nil)   { nqp::deletekey($!tied, $id) }
method is-tied(int $id --> int) { nqp::elems($!tied) ?? nqp::existskey($!tied, nqp::coerce_is($id)) !! 0 }

#| Whether any kept link differs from what Perl knows. It runs none of the program's code.
method has-changes(--> int) { nqp::elems($!kept) ?? self!any-differs !! 0 }

#| Whether this is a kept link that does.
method differs(str $id --> int) { nqp::existskey($!kept, $id) ?? nqp::not_i(is-same(nqp::atkey($!kept, $id), nqp::atkey($!snapshots, $id))) !! 0 }

method !any-differs(--> int) {
    my Mu $each := nqp::iterator($!kept);
    my int $same = 1;
    nqp::while(nqp::bitand_i($same, nqp::istrue($each)),
        ($same = is-same(nqp::iterval(nqp::shift($each)), nqp::atkey($!snapshots, nqp::iterkey_s($each)))), :nohandler);
    nqp::not_i($same)
}

#| Notes that a callback was given this link, or that a message names it.
method touch(str $id --> Nil) { nqp::bindkey($!touched, $id, True) }

#| The ids of the kept links that differ from what Perl knows. To look at all of them for each callback would take
#| quadratic time. So where there are many, most messages inside a call look only at those that were touched.
method changed(Bool:D $is-inside, Bool:D $is-answer --> IterationBuffer:D) {
    $!inside = $is-inside ?? nqp::add_i($!inside, 1) !! 0;
    my int $many = nqp::div_i(nqp::elems($!kept), MANY);
    my Mu  $all := $many && $!inside > FIRST-MESSAGES && $!inside % ($many * MANY div LOOKS) ?? self!reached !! $!kept;
    $!touched := nqp::create(Table) if $is-answer || !$is-inside;
    my \ids = nqp::create(IterationBuffer);
    my Mu $each := nqp::iterator($all);
    nqp::while($each, nqp::stmts(
        (my str $id = nqp::iterkey_s(nqp::shift($each))),
        nqp::unless(is-same(nqp::iterval($each), nqp::atkey($!snapshots, $id)), nqp::push(ids, nqp::p6box_s($id)))));
    ids
}

# The links that were touched, and those inside them.
method !reached(--> Table:D) {
    my \found = nqp::create(Table);
    my Mu $each := nqp::iterator($!touched);
    nqp::while($each, self!reach(nqp::iterkey_s(nqp::shift($each)), found));
    found
}

method !reach(str $id, Mu \found --> Nil) {
    return if nqp::existskey(found, $id) || !nqp::existskey($!kept, $id);
    nqp::bindkey(found, $id, nqp::atkey($!kept, $id));
    my Mu $inner := nqp::atkey($!snapshots, $id);
    my Mu $each  := nqp::iterator($inner);
    nqp::while($each, nqp::stmts(
        (my Mu $value := nqp::istype($inner, Table) ?? nqp::iterval(nqp::shift($each)) !! nqp::shift($each)),
        nqp::if(nqp::istype($value, Iterable), self!reach(nqp::coerce_is(nqp::objectid($value)), found))));
}

#| The VM's hash inside a Hash.
sub storage-of(Mu \hash --> Mu) is export is raw {
    my Mu $storage := nqp::getattr(hash, Map, '$!storage');
    nqp::isconcrete($storage) ?? $storage !! nqp::create(Table)
}

#| The VM's list inside a List, as far as it is reified. A hole is null.
sub elements-of(Mu \list --> Mu) is export is raw {
    my Mu $elements := nqp::getattr(list, List, '$!reified');
    nqp::isconcrete($elements) ?? $elements !! nqp::create(IterationBuffer)
}

#| The first item of a Capture, with its container.
sub variable-of(Mu \capture --> Mu) is export is raw { nqp::atpos(nqp::getattr(capture, Capture, '@!list'), 0) }

# Reading any other container than a Scalar may run code, which may call Perl.
sub peek(Mu \item --> Mu) is raw { nqp::iscont(item) && nqp::not_i(nqp::eqaddr(nqp::what_nd(item), Scalar)) ?? Mu !! nqp::decont(item) }

#| The values that a link holds, without their containers.
sub snapshot(Mu \value --> Mu) is raw {
    if nqp::istype(value, Hash) {
        my \copy = nqp::create(Table);
        my Mu $each := nqp::iterator(storage-of(value));
        nqp::while($each, nqp::bindkey(copy, nqp::iterkey_s(nqp::shift($each)), peek(nqp::iterval($each))));
        copy
    }
    else {
        my \items = items-of(value);
        my \copy  = nqp::create(IterationBuffer);
        my int $at = -1;
        nqp::while(nqp::islt_i(($at = nqp::add_i($at, 1)), nqp::elems(items)),
            nqp::push(copy, peek(nqp::ifnull(nqp::atpos(items, $at), Any))));
        copy
    }
}

sub items-of(Mu \value --> Mu) is raw {
    nqp::istype(value, Capture) ?? nqp::getattr(value, Capture, '@!list') !! elements-of(value)
}

sub is-same(Mu \value, Mu \before --> int) {
    my int $same;
    if nqp::istype(value, Hash) {
        my Mu $storage := storage-of(value);
        my Mu $each    := nqp::iterator($storage);
        $same = nqp::iseq_i(nqp::elems($storage), nqp::elems(before));
        nqp::while(nqp::bitand_i($same, nqp::istrue($each)),
            ($same = nqp::eqaddr(nqp::atkey(before, nqp::iterkey_s(nqp::shift($each))), peek(nqp::iterval($each)))), :nohandler);
    }
    else {
        my Mu $items := items-of(value);
        my int $at = nqp::elems($items);
        $same = nqp::iseq_i($at, nqp::elems(before));
        nqp::while(nqp::bitand_i($same, nqp::isgt_i($at, 0)), nqp::stmts(
            ($at   = nqp::sub_i($at, 1)),
            ($same = nqp::eqaddr(nqp::atpos(before, $at), peek(nqp::ifnull(nqp::atpos($items, $at), Any))))), :nohandler);
    }
    $same
}
