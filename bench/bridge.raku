# Uses three Perl modules from Raku. The same script runs on Pool::Compat and on Inline::Perl5.

use MONKEY-SEE-NO-EVAL;

# Each module is loaded by EVAL, so that this file compiles without a bridge.
sub code(Str:D $source --> Callable:D) { EVAL $source }

#| Prints how long the work takes, once the compiler has warmed to it.
sub timed(Int:D $count, &work --> Nil) {
    work $count div 5;
    my Instant $start = now;
    work $count;
    say (now - $start).Num;
}

multi MAIN('method', Int:D $count) {
    timed $count, code Q:to/END/;
        use Digest::SHA:from<Perl5>;
        my $sha = Digest::SHA.new(256);
        -> Int $calls { for 1 .. $calls { $sha.hashsize == 256 or die 'wrong size' } }
        END
}

multi MAIN('rows', Int:D $count) {
    timed $count, code Q:to/END/;
        use DBI:from<Perl5>;
        my $query = DBI.connect('dbi:SQLite:dbname=:memory:').prepare(
            'with recursive t(n) as (select 1 union all select n + 1 from t) select n, n || "x" as name, 0.5 as part from t');
        -> Int $rows {
            $query.execute;
            for 1 .. $rows -> Int $n {
                my $row = $query.fetchrow_hashref;
                $row<n> == $n && $row<name> eq "{$n}x" or die "wrong row for $n";
            }
            $query.finish;
        }
        END
}

multi MAIN('json', Int:D $count) {
    my Hash @records = (1 .. $count).map(-> Int $id { %(:$id, :name<pool>, :size(3)) });
    my &encode = code 'use JSON::XS:from<Perl5>; -> @list { encode_json(@list) }';
    timed $count, -> Int $records {
        my Str $json = encode([@records.head($records)]);
        $json.indices('"name":"pool"') == $records or die 'wrong JSON';
    }
}
