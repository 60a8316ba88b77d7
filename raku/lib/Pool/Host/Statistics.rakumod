# Reads a pool's pool_statistics.
unit module Pool::Host::Statistics;

use Pool::Native;

# The struct's fields in order, of 8 bytes each.
my constant COUNTS   = <workers running queued blocked submitted ok error crashed timeout cancelled skipped retries workers-started>;
my constant TIMES    = <wall-time cpu-time>;
my constant RESERVED = 16;

#| The statistics by name.
sub statistics(Int:D $pool --> Hash:D) is export {
    my buf8 $struct .= allocate(8 * (COUNTS + TIMES + RESERVED));
    check pool_stats($pool, $struct);
    %(|COUNTS.pairs.map({ .value => $struct.read-uint64(8 * .key) }),
      |TIMES.pairs.map({ .value => $struct.read-num64(8 * (COUNTS + .key)) }))
}
