# Perl's references as Raku sees them. Each operation goes to the Perl value itself.
use Pool::Perl5::Overloading;
use Pool::Perl5::Ref;
use Pool::Rakudo::Runtime;

#| What the proxies share.
role Pool::Perl5::Proxy does Pool::Perl5::Referent {
    has Pool::Perl5::Ref $!ref;

    #| The proxy for a reference.
    method of-ref(Pool::Perl5::Ref:D \ref --> Any:D) { self.CREATE!refer(ref) }

    method perl5-ref(--> Pool::Perl5::Ref:D) { $!ref }

    method !refer(Pool::Perl5::Ref:D \ref --> Any:D) {
        $!ref := ref<>;
        self
    }

    method !do(Str:D \operation, |values --> Mu) { $!ref.interpreter.operate(operation, $!ref, |values) }

    # A plain value comes in a container, so that `++` and `~=` reach Perl.
    method !element(Str:D $kind, Any:D $place --> Mu) is raw {
        my Mu $value := self!do("{$kind}_fetch", $place);
        return $value if $value ~~ Pool::Perl5::Referent;
        my &store = -> Mu \new { self!do("{$kind}_store", $place, new) };
        Proxy.new(FETCH => -> $ { $value }, STORE => -> $, Mu \new { store(new); $value := new<> })
    }

    multi method WHICH(::?CLASS:D: --> ValueObjAt:D) { $!ref.WHICH }

    method AT-POS(Int:D() $index --> Mu) is raw               { self!element('array', $index) }
    method ASSIGN-POS(Int:D() $index, Mu \value --> Mu) is raw { self!do('array_store', $index, value); value }
    method EXISTS-POS(Int:D() $index --> Bool:D)              { ?self!do('array_exists', $index) }
    method DELETE-POS(Int:D() $index --> Mu)                  { self!do('array_delete', $index) }

    method AT-KEY(Str:D() $key --> Mu) is raw               { self!element('hash', $key) }
    method ASSIGN-KEY(Str:D() $key, Mu \value --> Mu) is raw { self!do('hash_store', $key, value); value }
    method EXISTS-KEY(Str:D() $key --> Bool:D)              { ?self!do('hash_exists', $key) }
    method DELETE-KEY(Str:D() $key --> Mu)                  { self!do('hash_delete', $key) }
}

#| A Perl array.
class Pool::Perl5::Array does Pool::Perl5::Proxy does Positional does Iterable {
    method elems(--> Int:D)         { self!do('array_size') }
    method iterator(--> Iterator:D) { self.list.iterator }
    method Capture(--> Capture:D)   { self.list.Capture }
    method pop(--> Mu)              { self!do('array_pop') }
    method shift(--> Mu)            { self!do('array_shift') }

    method push(**@values --> Any:D)    { self!do('array_push', @values); self }
    method append(+@values --> Any:D)   { self!do('array_push', @values); self }
    method unshift(**@values --> Any:D) { self!do('array_unshift', @values); self }
    method prepend(+@values --> Any:D)  { self!do('array_unshift', @values); self }
    method STORE(Mu \values --> Any:D)  { self!do('array_assign', values.list); self }

    method splice(Int:D() $start = 0, Any $count = Whatever, *@values --> Array:D) {
        self!do('array_splice', $start, $count ~~ Real:D ?? $count.Int !! Any, @values).Array
    }

    method list(--> List:D) { self!do('array_values') }

    multi method Bool(::?CLASS:D: --> Bool:D)   { self.elems > 0 }
    multi method Numeric(::?CLASS:D: --> Int:D) { self.elems }
    method Int(--> Int:D)                       { self.elems }
    multi method Str(::?CLASS:D: --> Str:D)     { self.list.Str }
    multi method gist(::?CLASS:D: --> Str:D)    { self.gistseen('Array', { self.list.Array.gist }) }
    multi method raku(::?CLASS:D: --> Str:D)    { self.rakuseen('Array', { self.list.Array.raku }) }
}

#| A Perl hash.
class Pool::Perl5::Hash does Pool::Perl5::Proxy does Associative does Iterable {
    method elems(--> Int:D)         { self!do('hash_size') }
    method iterator(--> Iterator:D) { self.pairs.iterator }
    method Capture(--> Capture:D)   { self.Map.Capture }
    method list(--> List:D)         { self.pairs.List }
    method keys(--> Seq:D)          { self!do('hash_keys').Seq }
    method values(--> Seq:D)        { self.pairs.map(*.value) }
    method kv(--> Seq:D)            { self!do('hash_pairs').Seq }
    method pairs(--> Seq:D)         { self.kv.map(-> Str:D $key, Mu \value { Pair.new($key, value) }) }
    method Map(--> Map:D)           { Map.new(self.pairs) }
    method Hash(--> Hash:D)         { Hash.new(self.pairs) }
    method hash(--> Hash:D)         { self.Hash }

    method STORE(Mu \pairs --> Any:D) { self!do('hash_assign', Hash.new(pairs.list).Map); self }

    multi method Bool(::?CLASS:D: --> Bool:D)   { self.elems > 0 }
    multi method Numeric(::?CLASS:D: --> Int:D) { self.elems }
    method Int(--> Int:D)                       { self.elems }
    multi method Str(::?CLASS:D: --> Str:D)     { self.Hash.Str }
    multi method gist(::?CLASS:D: --> Str:D)    { self.gistseen('Hash', { self.Hash.gist }) }
    multi method raku(::?CLASS:D: --> Str:D)    { self.rakuseen('Hash', { self.Hash.raku }) }
}

#| A Perl sub.
class Pool::Perl5::Callable does Pool::Perl5::Proxy does Callable {
    method CALL-ME(|arguments --> Mu) { $!ref.interpreter.call-with($!ref, arguments) }

    # What `map` and its kin ask of their code.
    method arity(--> 0) { }
    method count(--> 1) { }

    multi method gist(::?CLASS:D: --> Str:D) { $!ref.gist }
    multi method raku(::?CLASS:D: --> Str:D) { $!ref.gist }
}

class Pool::Perl5::OverloadedObject { ... }

#| A Perl object or file handle.
class Pool::Perl5::Object does Pool::Perl5::Proxy {
    # By process and package. It is replaced and never changed, so threads need no lock.
    my Map $overloads = Map.new;

    method of-ref(Pool::Perl5::Ref:D \ref --> Any:D) {
        (ref.package.DEFINITE && is-overloaded(ref) ?? Pool::Perl5::OverloadedObject !! self).CREATE!refer(ref)
    }

    #| A proxy that Raku's operators do not know, which is made without asking Perl.
    method perl5-plain(Pool::Perl5::Object:U: Pool::Perl5::Ref:D \ref --> Any:D) { self.CREATE!refer(ref) }

    sub is-overloaded(Pool::Perl5::Ref:D \ref --> Bool:D) {
        my str $key = object-id(ref.process) ~ ' ' ~ ref.package;
        $overloads.AT-KEY($key) // do {
            my Bool $answer = ?ref.interpreter.operate('is_overloaded', ref.package);
            overload-operators if $answer;
            $overloads = Map.new((|$overloads, Pair.new($key, $answer)));
            $answer
        }
    }

    method FALLBACK(Str:D \name, |arguments --> Mu) { $!ref.interpreter.invoke-with(self, $!ref, name, arguments) }

    method CALL-ME(|arguments --> Mu) { $!ref.interpreter.call-with($!ref, arguments) }

    method can(Str:D $name --> List:D) {
        return self.^can($name).List unless self.DEFINITE && self!do('object_can', $name);
        (anon method (|arguments --> Mu) { self.FALLBACK($name, |arguments) },)
    }

    method isa(Mu \type --> Bool:D) { type.WHAT ~~ Str && type.DEFINITE ?? ?self.FALLBACK('isa', type) !! ?self.^isa(type) }

    multi method ACCEPTS(::?CLASS:D: Mu \topic --> Bool:D) {
        ($!ref.package // '') eq 'Regexp' ?? ?self!do('regex_matches', topic) !! self === topic
    }

    multi method Bool(::?CLASS:D: --> Bool:D)       { ?self!do('object_truth') }
    multi method Numeric(::?CLASS:D: --> Numeric:D) { self!do('object_number').Numeric }
    multi method Str(::?CLASS:D: --> Str:D)         { self!do('object_text') }
    multi method gist(::?CLASS:D: --> Str:D)        { $!ref.process.end ?? $!ref.gist !! self.Str }
    multi method raku(::?CLASS:D: --> Str:D)        { $!ref.gist }

    # Every Raku object has these methods, so FALLBACK never hears of them. Perl's come first.
    method all(|c --> Mu)      { self!prefer('all',     c) }
    method any(|c --> Mu)      { self!prefer('any',     c) }
    method append(|c --> Mu)   { self!prefer('append',  c) }
    method cache(|c --> Mu)    { self!prefer('cache',   c) }
    method clone(|c --> Mu)    { self!prefer('clone',   c) }
    method end(|c --> Mu)      { self!prefer('end',     c) }
    method first(|c --> Mu)    { self!prefer('first',   c) }
    method grep(|c --> Mu)     { self!prefer('grep',    c) }
    method hash(|c --> Mu)     { self!prefer('hash',    c) }
    method head(|c --> Mu)     { self!prefer('head',    c) }
    method join(|c --> Mu)     { self!prefer('join',    c) }
    method keys(|c --> Mu)     { self!prefer('keys',    c) }
    method list(|c --> Mu)     { self!prefer('list',    c) }
    method map(|c --> Mu)      { self!prefer('map',     c) }
    method max(|c --> Mu)      { self!prefer('max',     c) }
    method min(|c --> Mu)      { self!prefer('min',     c) }
    method new(|c --> Mu)      { self!prefer('new',     c) }
    method pairs(|c --> Mu)    { self!prefer('pairs',   c) }
    method prepend(|c --> Mu)  { self!prefer('prepend', c) }
    method print(|c --> Mu)    { self!prefer('print',   c) }
    method push(|c --> Mu)     { self!prefer('push',    c) }
    method put(|c --> Mu)      { self!prefer('put',     c) }
    method reduce(|c --> Mu)   { self!prefer('reduce',  c) }
    method reverse(|c --> Mu)  { self!prefer('reverse', c) }
    method say(|c --> Mu)      { self!prefer('say',     c) }
    method skip(|c --> Mu)     { self!prefer('skip',    c) }
    method sort(|c --> Mu)     { self!prefer('sort',    c) }
    method splice(|c --> Mu)   { self!prefer('splice',  c) }
    method sum(|c --> Mu)      { self!prefer('sum',     c) }
    method tail(|c --> Mu)     { self!prefer('tail',    c) }
    method take(|c --> Mu)     { self!prefer('take',    c) }
    method tree(|c --> Mu)     { self!prefer('tree',    c) }
    method unique(|c --> Mu)   { self!prefer('unique',  c) }
    method unshift(|c --> Mu)  { self!prefer('unshift', c) }
    method values(|c --> Mu)   { self!prefer('values',  c) }

    method !prefer(Str:D $name, Capture:D $arguments --> Mu) {
        self.DEFINITE && self!do('object_can', $name)
            ?? self.FALLBACK($name, |$arguments)
            !! Any.^find_method($name)(self, |$arguments)
    }
}

#| A Perl object whose class overloads operators.
class Pool::Perl5::OverloadedObject is Pool::Perl5::Object does Pool::Perl5::Overloaded { }
