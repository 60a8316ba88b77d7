#!/usr/bin/env raku
# Runs shell commands four at a time, and shows the output, error output and exit code of each.
#
#     raku -Iraku/lib examples/commands.raku 'uname -s' 'ls /nowhere'

use Pool;

my constant @SAMPLES =
    'echo hello',
    'echo out; echo err >&2',
    'echo "no luck" >&2; exit 3',
    'seq 3',
    'kill -TERM $$',
    'printf "b\na\n" | sort';

sub MAIN(*@commands) {
    @commands ||= @SAMPLES;
    my Pool $pool .= new(:workers(4));
    my @jobs = @commands.map: -> Str() $command { $pool.run('sh', '-c', $command) };

    for @commands Z @jobs -> (Str() $command, $job) {
        my $outcome = $job.outcome;
        say "\$ $command";
        say "  stdout: $_" for $outcome.stdout.lines;
        say "  stderr: $_" for $outcome.stderr.lines;
        say $outcome.signal ?? "  signal: {+$outcome.signal}" !! "  exit code: $outcome.exit-code()";
    }
}
