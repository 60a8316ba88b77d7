#!/usr/bin/env raku
# Compresses each file of one folder into another. Run it again after a failure or Ctrl-C, and it
# does only what is left.
# Usage: raku examples/convert.raku FROM TO

use Pool;

sub MAIN(IO() $from where *.d, IO() $to) {
    $to.mkdir;
    my Str @names = $from.dir.grep(*.f).map(*.basename).sort;
    my Pool::Outcome @failures = Pool.run-each(@names, ('gzip', '-c', '--', "$from/\{}"),
        :stdout-to("$to/\{}.gz"), :journal($to.add('.journal')), :progress-bar).grep(!*.ok);
    note .error for @failures;
    exit @failures ?? 1 !! 0;
}
