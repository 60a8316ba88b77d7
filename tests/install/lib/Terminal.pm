package Terminal;

# Runs the commands that a user would type, side by side, on the checkout's own Pool.

use v5.36;
use Exporter qw(import);
use Pool;
use Test::More;

our @EXPORT_OK = qw(start output succeeds);

my $pool = Pool->new(workers => 4);

# Takes the options of a job. The script stops at its first failure.
sub start ($script, @options) { $pool->run(['sh', '-ec', "exec 2>&1\n$script"], @options) }

# All that a job printed, and then how it ended unless that was well.
sub output ($job) {
    my $outcome = $job->outcome;
    return ($outcome->stdout // q{})
        . ($outcome->status eq 'ok' ? q{} : '[' . $outcome->status . ']');
}

sub succeeds ($job, $label) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is($job->outcome->status, 'ok', $label) || diag output($job);
}

1;
