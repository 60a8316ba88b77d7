# A value of each kind that travels between Raku processes, and a comparison that is stricter than eqv.
unit module Fixture::Samples;

our $built is export = 0;

#| Rakudo's eqv compares two objects by their C<raku>, in which a hash or a set lists its members in any order.
sub unordered(Mu \value) is export { value.raku.comb.sort.join }

enum Suit is export <Clubs Hearts>;
enum Mood is export (:calm<c>, :cross<x>);
subset Even is export of Int where * %% 2;
role Tagged is export { has $.tag is rw }
role Sized[$size] is export { method size { $size } }
role Boxed[::T] is export { has T $.content }
class Node is export { has $.next is rw; has @.children; has SetHash $.peers .= new }
class Stack is Array is export { has $.label is rw }
class Name is Str is export { }
class Ledger is Hash is export { }
class Holder is export { has Mu $.held is rw; multi method raku(Holder:D:) { "Holder({unordered $!held})" } }
class Keyed is export { has $.id; has $.others is rw; method WHICH { ValueObjAt.new("Keyed|$!id") } }
class Shortage is Exception is export { has Int $.missing; has $.source; method message { "$!missing short in {$!source.^name}" } }
class Touchy is export { method sink { die 'it was sunk' } }
my class Hidden { has $.n }

class Account does Tagged is export {
    has Str    $.owner is required;
    has        $!secret;
    has int8   $.small;
    has uint64 $.large;
    has num    $.rate;
    has str    $.code;
    has Int    @.history;
    has        %.notes is default('none');

    submethod TWEAK(:$!secret) { ++$built }
    multi method raku(Account:D:) { callsame() ~ $!secret.raku }
}

grammar Sum is export {
    token TOP    { <number>+ % $<sign>=['+'] (\!)? }
    token number { (\d) \d* { make +$/ } }
}

#| Values that are eqv to a faithful copy.
sub samples() is export {
    my Int @typed = 1, 2;
    my @default is default(7) = 1;
    my %default is default(0) = :a;
    my Str %typed = :a<b>;
    my Rat %keyed{Date} = Date.new(2020, 2, 29) => 0.5;
    my @shaped[2; 3] = (1, 2, 3), (4, [5], 'six');
    my int @grid[2; 2] = (1, 2), (3, -4);
    my Str @fixed[2] = <a b>;
    my @holes;
    @holes[2] = 1;
    my %bound;
    %bound<list> := (1, 2);
    my $stack = Stack.new(1, 2);
    $stack.label = 'plates';
    my $tagged = [1] but Tagged;
    $tagged.tag = 'new';

    Nil, Any, Mu, Int, Str:D, Int(Str), Even, Array[Int], Positional[Str], Tagged, Suit, Node, Hidden, buf8, int,
    True, False, 0, -1, 2 ** 64, -2 ** 100, -0e0, NaN, 1e300, '', 'é', "\x[FEFF]a", "a\r\nb", 'x' x 30, buf8.new(97, 255).decode('utf8-c8'),
    1/3, <1/0>, <0/0>, 2 ** 70 / 3, FatRat.new(1, 3), 1+2i, <42>, <007>, <1.50>, <1e3>, <1+2i>, IntStr.new(2 ** 80, 'big'),
    Hearts, cross, Less, SIGINT, (), (1, 2), (1, $(2, 3), $[4], [5]), [], [1, [2]], Empty, slip(1, 2), (1, 2).Seq.&{ .cache; $_ },
    {}, { a => 1, 'é' => [2], 'a long key of many bytes' => Any }, Map.new((a => 1, b => (2,))), :{ 1 => 'a', '1' => 'b' },
    (a => 1), ((1, 2) => (b => Nil)), @typed, @default, %default, %typed, %keyed, @shaped, @grid, @fixed, @holes, %bound,
    array[int].new(1, -2), array[uint8].new(255), array[uint64].new(2 ** 63 - 1), array[num32].new(0.5e0), array[str].new('a', ''),
    buf8.new(1), Buf.new(1), Blob.new(2), blob8.new, 'é'.encode, 'é'.encode('utf16'), Buf[int8].new(-1), buf32.new(2 ** 32 - 1), blob64.new(5),
    Uni.new(0x65, 0x301), 'é'.NFC, 'é'.NFD, set(), set(1, '1', set(2)), bag(<a a b>), (a => 0.5, b => -1).Mix,
    SetHash.new(1), BagHash.new(1, 1), (a => 1.5).MixHash, Set.^parameterize(Int).new(1),
    1 .. 5, 0.5 ^..^ 1.7, 'a' .. 'e', 1 .. *, * .. 0, ^0, Date.new(2020, 1, 2) .. Date.new(2020, 1, 5), Whatever.new,
    Date.new(2020, 1, 2), DateTime.new(2016, 12, 31, 23, 59, 59.25, :timezone(3600)), Duration.new(1.5), Instant.from-posix(1e9.Int + 0.5),
    v1.2, Version.new('1.*.b+'), '/tmp'.IO, IO::Path.new('x', :CWD</usr>), IO::Path::Win32.new('C:\x'), \(1, $[2], :a(3)), \(), :(Int $x, :$y = 2),
    any(1, 'a'), none(1, all(2, 3)), 5 but 'x', 0 but True, 'a' but Tagged, 1.5 but Sized[3], 2 but (Tagged, Sized[4]), Hearts but Tagged,
    $tagged<>, $stack<>, Name.new(:value<Ann>), Ledger.new((a => 1)), Boxed[Int].new(:content(1)), Tagged.new(:tag(2)), Hidden.new(:n(1)),
    Account.new(:owner<Ann>, :secret([1]), :small(-3), :large(2 ** 63 - 1), :rate(0.5e0), :code<x>, :history(1, 2), :notes(:a), :tag<t>),
    Node.new(:children(Node.new,)), Shortage.new(:missing(2)), X::AdHoc.new(:payload({ a => 1 })), Failure.new('soft').&{ .so; $_<> },
    'ab12'.match(/(\w) $<rest>=[\w (\d)+]/), 'a-b'.match(/\w/, :g), 'abc'.match(/a <( b )> c/), Sum.parse('12+3'),
    Touchy.new, Holder.new(:held(Touchy.new)), Set.new(Touchy), Map.new((a => Touchy.new)), slip(Touchy.new), \(Touchy.new, :a(Touchy.new)),
    'a'.match(/a { make Touchy.new }/), (^2).map(* + 1)
}

#| Whether a copy has the type, the C<raku> and the value of its original. A set lists its members in any order.
sub same(Mu \a, Mu \b) is export {
    return False unless a.WHAT =:= b.WHAT && a.DEFINITE == b.DEFINITE;
    return True unless a.DEFINITE;
    a<>.raku.comb.sort eq b<>.raku.comb.sort && (a.WHAT =:= Junction || so a eqv b)
}
