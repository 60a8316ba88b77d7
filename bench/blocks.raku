# Runs one block over a list with Pool.map or with `hyper`, on two workers, and counts the time to start them.

use Pool;

grammar Settings {
    rule  TOP     { <pair>+ % ';' }
    rule  pair    { <key> '=' <value> }
    token key     { <[a..z]> \w* }
    rule  value   { <number> | <string> | '[' <value>* % ',' ']' }
    token number  { \d+ }
    token string  { '"' <-["]>* '"' }
}

# A kind of work: the item for a number, the block, and what a result must be.
my class Work {
    has     &.item;
    has     &.block;
    has     &.is-right;
    has Int $.batch;    # for `hyper`
}

my Work %works =
    parse => Work.new(
        item     => -> Int $n { (1 .. 20).map({ qq/key$_ = [$n, "text $_", [$_, 2]]/ }).join('; ') },
        # A sub has a $/ of its own. The threads of `hyper` would share that of a block.
        block    => sub (Str $text) { Settings.parse($text)<pair>.map({ +.<value><value>[0]<number> }).sum },
        is-right => -> Int $n, Int $sum { $sum == 20 * $n },
        batch    => 16),
    allocate => Work.new(
        item  => -> Int $n { $n },
        block => -> Int $n {
            my %groups;
            %groups{$_ % 50}.push("$n $_") for ^4000;
            $n + %groups.values.map(*.elems).sum
        },
        is-right => -> Int $n, Int $total { $total == $n + 4000 },
        batch    => 16),
    hashes => Work.new(
        item     => -> Int $n { %(id => $n, name => "item $n", price => $n % 100, count => 3) },
        block    => -> %row { %(id => %row<id>, label => %row<name>.uc, total => %row<price> * %row<count>) },
        is-right => -> Int $n, %result { %result<id> == $n && %result<label> eq "ITEM $n" && %result<total> == $n % 100 * 3 },
        batch    => 256);

sub MAIN(Str $name, Str $contender where 'pool' | 'hyper', Int $count) {
    my Work $work  = %works{$name};
    my      @items = (1 .. $count).map($work.item);
    my Instant $start = now;
    my @results = $contender eq 'pool'
        ?? Pool.map(@items, $work.block, :workers(2))
        !! @items.hyper(:degree(2), :batch($work.batch)).map($work.block);
    say (now - $start).Num;
    @results == $count or die "{+@results} results for $count items";
    for 1 .. $count -> Int $n { $work.is-right.($n, @results[$n - 1]) or die "wrong result for $n" }
}
