# Reads a pool's pool_statistics.
unit module Pool::Host::Statistics;

use Pool::Native;
use Pool::Rakudo::Arena;

#| The statistics by name. Each element of `finished` has the name of its status.
sub statistics(Int:D $pool --> Hash:D) is export {
    my Pool::Rakudo::Arena $arena .= new;
    LEAVE $arena.release;
    check pool_stats($pool, my pool_statistics $c := $arena.struct(pool_statistics));
    hash pool_statistics.^attributes.grep(*.has_accessor).map(*.name.substr(2)).map: -> Str $field {
        ($field.starts-with('finished') ?? STATUSES[$field.split('_').tail] !! $field.subst('_', '-', :g)) => $c."$field"() + 0
    }
}
