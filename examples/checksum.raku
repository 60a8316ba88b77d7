#!/usr/bin/env raku
# Prints the SHA-256 of files, computed in parallel by a Raku handler, as `sha256sum --zero` does.
#
#     find . -type f -print0 | raku -Iraku/lib examples/checksum.raku

use Pool;

my Pool $pool .= new(:raku<Checksum::checksum>, :lib[$?FILE.IO.sibling('lib').absolute]);

# A file name need not be UTF-8, so it stays a Blob throughout.
my Blob $input = $*IN.slurp(:bin);
my Int @ends = $input.list.grep(0, :k);
my Blob @names = (-1, |@ends).rotor(2 => -1).map: -> (Int $before, Int $end) {
    $input.subbuf($before + 1, $end - $before - 1)
}

for @names Z $pool.map(@names) -> (Blob $name, Str $digest) {
    $*OUT.write: Buf.new("$digest  ".encode).append($name).append(0);
}
