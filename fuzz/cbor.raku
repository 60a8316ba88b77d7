# A seeded mutation fuzzer for the Raku CBOR decoder. Any input must give a value or an X::Pool::Value,
# quickly and in bounded memory, and a plain value must survive a round trip. It reads as from a queue that is not trusted.
use lib $*PROGRAM.resolve.parent(2).add('raku/lib');
use Pool::Codec::CBOR;
use Pool::Codec::Decoder;
use Pool::Codec::Encoder;
use X::Pool;

my constant MAX-INPUT   = 2048;
my constant MAX-CORPUS  = 2000;
my constant MAX-SECONDS = 10;            # for one input
my constant MAX-GROWTH  = 512 * 1024;    # KiB, for the whole run

sub unhex(Str:D $hex --> buf8:D) { buf8.new($hex.comb(2).map(*.parse-base(16))) }

my buf8 @tokens = <
    00 17 18ff 190100 1affffffff 1bffffffffffffffff 20 3bffffffffffffffff 40 426f6b 4200ff 5f 5b7fffffffffffffff
    60 6161 62c3bc 63efbbbf 62cc81 620d0a 63eda080 64f48fbfbd 7f 80 81 82 9f 9affffffff a0 a1 a16161 bf ff
    c2 c3 c249010000000000000000 d81c d81d00 d81d01 d81e82 d840 d95652 d9d9f7 da506f6f6c82
    d9ca4b c682 c782 c882 c88301 c900 c901 ca cb cc41ff e0 e1 e2
    f4 f5 f6 f7 f90001 f97e00 fa47c35000 fb8000000000000000
>.map({ unhex ~$_ });

my buf8 @corpus = |@tokens, |<
    8301820203a1616181f6 bf616101426f6bf5ff 7f61616162ff 5f4100426f6bff d81e820103 d81c8201a16162d81d00
    d81e82c249010000000000000001c249010000000000000000 83d81c8101d81c82d81d00d81d00d81d01 a2d81e82010301f93c0002
    da506f6f6c8263466f6f40 66efbbbfefbbbf 82d81c6161a1d81d0001
>.map({ unhex ~$_ }), unhex('81' x 511 ~ '80'), |(
    (1, $(2,), Nil), (a => [1]), set(1), (a => 2).Bag, 1 .. 3, v1.2, <7>, Less, Date.new(2020, 1, 2), :{ 1 => 2 }, array[int].new(1),
    Array.new(:shape(1, 2)), 'é'.encode, \(1, :a), 'ab'.match(/(a)/), (1, 2).Seq,
).map({ encode($_, TO-RAKU) });

sub decode(buf8:D $bytes --> Mu) { Pool::Codec::Decoder.new($bytes, False).next($bytes.elems) }

sub encode(Mu \value, Peer:D $peer = TO-HOST --> buf8:D) {
    my Pool::Codec::Encoder $encoder .= new($peer);
    $encoder.add(value);
    $encoder.bytes
}

sub below(Int:D $limit --> Int:D) { $limit.rand.Int }

sub mutate(buf8:D $parent --> buf8:D) {
    my buf8 $bytes .= new($parent);
    for 0 .. below(3) {
        my Int $at   = below($bytes.elems);
        my Int $span = below(1 + ($bytes.elems - $at min 8));
        given below(8) {
            when 0 { $bytes[$at] = below(256) }
            when 1 { $bytes[$at] = ($bytes[$at] // 0) +^ (1 +< below(8)) }
            when 2 { $bytes.splice($at, $span) }
            when 3 { $bytes.splice($at, $span, @tokens.pick) }
            when 4 { $bytes.splice($at, 0, @tokens.pick) }
            when 5 { $bytes.splice($at, 0, buf8.allocate($span * below(64), $bytes.subbuf($at, $span))) if $span }
            when 6 { $bytes = buf8.new(0x82).append($bytes).append(@corpus.pick) }
            when 7 { $bytes = buf8.new(0xA1).append(@tokens.pick).append($bytes) }
        }
    }
    $bytes.subbuf(0, MAX-INPUT)
}

# Unlike eqv, this ends on cycles.
sub same(Mu $a, Mu $b, %seen --> Bool:D) {
    return $a eqv $b unless $a ~~ Array | Hash;
    return False unless $a.WHAT =:= $b.WHAT && $a.elems == $b.elems;
    return True if %seen{"$a.WHICH() $b.WHICH()"}++;
    !$a.keys.first({ $a ~~ Array ?? !same($a[$_], $b[$_], %seen) !! !$b.EXISTS-KEY($_) || !same($a{$_}, $b{$_}, %seen) }).defined
}

# Whether the input holds a value. Dies on a finding.
sub examine(buf8:D $input --> Bool:D) {
    my Mu $value;
    {
        CATCH { when X::Pool::Value { return False } }
        $value := decode($input);
    }
    return True if !$input || $input.subbuf(0, 3) eq unhex('d9ca4b');
    same($value, decode(encode($value)), {}) or die 'the value changed in a round trip';
    True
}

sub peak-memory(--> Int:D) { '/proc/self/status'.IO.lines.first(*.starts-with('VmHWM')).words[1].Int }

#| Fuzzes for so many seconds. The same seed gives the same inputs.
sub MAIN(Real:D $seconds, Int:D $seed = (^2 ** 31).pick) {
    say "seed $seed";
    my buf8 $input .= new;
    my Int ($runs, $values) = 0, 0;
    my Int $ceiling = peak-memory() + MAX-GROWTH;

    sub report(Str:D $finding --> Nil) {
        note "input $runs of seed $seed: $finding\n{$input.list.fmt('%02x', '')}";
        exit 1;
    }

    # On a thread of its own, so that it also catches an input that never returns.
    Thread.start: :app_lifetime, {
        my Int ($last, $stalled) = -1, 0;
        loop {
            sleep 1;
            $stalled = $runs == $last ?? $stalled + 1 !! 0;
            $last    = $runs;
            report "it takes more than {MAX-SECONDS} s" if $stalled >= MAX-SECONDS;
            report 'it takes too much memory'           if peak-memory() > $ceiling;
        }
    }

    srand $seed;
    my Int     $seeds = @corpus.elems;
    my Instant $end   = now + $seconds;
    while now < $end {
        CATCH { default { report "{.^name}: {.message}" } }
        $input = $runs < $seeds ?? @corpus[$runs] !! mutate(@corpus.pick);
        if examine($input) {
            ++$values;
            @corpus[@corpus < MAX-CORPUS ?? @corpus.elems !! $seeds + below(MAX-CORPUS - $seeds)] = $input if $input.elems <= 128;
        }
        ++$runs;
    }
    say "$runs inputs, $values of them values, no finding";
}
