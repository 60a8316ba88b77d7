# A journaled map for maps.rakutest, which kills itself half way or runs to its end.

use Pool;

my class Order { has $.id; has %.fields; has $.tags; has $.counts; has $.by-object }
my class Receipt { has Int $.total }

my ($run, $directory) = @*ARGS[0], @*ARGS[1].IO;
my $is-killed = $run eq 'killed';
await start { } unless $is-killed;

my @words  = 'a' .. 'm';
my @orders = (^6).map: -> $id {
    Order.new(:$id, :fields(@words.map(* => $id)), :tags(set(|@words, |^9)), :counts(bag(@words)), :by-object(:{ 1 => 2, 3 => 4, 5 => 6, 7 => 8 }))
}

my $receipts := Pool.map(@orders, :workers(1), :journal($directory.add('journal')), {
    sleep 1000 if $is-killed && .id == 3;
    $directory.add('ran').spurt("{.id}\n", :append);
    Receipt.new(:total(.id * 10))
});
my @totals = $receipts.map: -> Receipt $receipt {
    run 'kill', '-KILL', $*PID if $is-killed && $receipt.total == 20;
    $receipt.total
}
put @totals;
