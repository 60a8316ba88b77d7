# A worker that leaves in order finishes what its jobs set up, and nothing of the host's.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use PoolTest qw(run_host scratch);

# Runs the sub whose source is $job once, in each way that there is to leave.
my %RUN = (
    closure  => '$pool = Pool->new(workers => 1, handler => eval $job); $pool->submit(1)',
    source   => '$pool = Pool->new(workers => 1, perl5 => $job); $pool->submit(1)',
    fork     => '$pool = Pool->new(workers => 1); $pool->fork(eval $job)',
    recycled =>
        '$pool = Pool->new(workers => 1, jobs_per_worker => 1, handler => eval $job); $pool->submit(1)',
    exit => '$code = eval $job; $pool = Pool->new(workers => 1, handler => sub { &$code; exit 3 });'
        . '$pool->submit(1)->outcome->exit_code == 3 or die',
);

sub everywhere ($name, $job, $expected, $before = q{}, $after = q{}) {
    for my $way (sort keys %RUN) {
        my $program = "my (\$pool, \$code); my \$job = shift; \$ENV{PLACE} = shift; $before;"
            . "$RUN{$way}; \$pool->shutdown; $after";
        is run_host($program, $job, scratch()), $expected, "$name: $way";
    }
    return;
}

everywhere 'END blocks and destructors',
    <<'JOB', 'end outer(inner) inner cycle cycle | host end', <<'HOST', 'print "|"';
    package Own { sub DESTROY { print $_[0]{inner} ? "outer(" . $_[0]{inner}->name . ") " : $_[0]->name . " " }
                  sub name { $_[0]{name} } }
    sub {
        eval 'END { print "end " }';
        my $inner = bless { name => 'inner' }, 'Own';
        state $outer = bless { inner => $inner }, 'Own';
        my @ring = map { bless { name => 'cycle' }, 'Own' } 1, 2;
        ($ring[0]{next}, $ring[1]{next}, $inner->{ring}) = @ring[1, 0, 0];
        undef $main::hosts;
    }
JOB
    package Hosts { sub DESTROY { print ' host' } }
    our $hosts = bless [], 'Hosts';
    END { undef $hosts; print ' end' }
HOST

everywhere 'temporary files',
    <<'JOB', 'mine', <<'BEFORE', 'print map { s{.*/}{}r =~ s/-.*//r } glob "$ENV{PLACE}/*"';
    use File::Temp ();
    sub {
        File::Temp::tempdir(DIR => $ENV{PLACE}, CLEANUP => 1);
        my @file = File::Temp::tempfile(DIR => $ENV{PLACE}, UNLINK => 1);
        our @objects = (File::Temp->new(DIR => $ENV{PLACE}), File::Temp->newdir(DIR => $ENV{PLACE}));
        1;
    }
JOB
    use File::Temp ();
    mkdir $ENV{PLACE};
    File::Temp::tempdir('mine-XXXXX', DIR => $ENV{PLACE}, CLEANUP => 1);
BEFORE

everywhere 'files and pipes',
    <<'JOB', 'object pipe ', q{}, 'print `zcat $ENV{PLACE}.a $ENV{PLACE}.b`';
    use IO::Compress::Gzip ();
    sub {
        state $zip = IO::Compress::Gzip->new("$ENV{PLACE}.a");
        $zip->print('object ');
        open PIPE, '|-', "gzip > $ENV{PLACE}.b" or die;
        print PIPE 'pipe ';
    }
JOB

everywhere 'a layer in Perl',
    <<'JOB', 'layer gone job last words', q{}, 'print `cat $ENV{PLACE}.layer`';
    package Layer { sub PUSHED { bless { text => '' }, shift }
                    sub WRITE { $_[0]{text} .= $_[1]; length $_[1] }
                    sub text { $_[0]{text} }
                    sub POPPED { print { $_[1] } $_[0]->text }
                    sub DESTROY { print 'layer gone ' } }
    package Writer { sub DESTROY { print main::FILE 'last words' } }
    sub {
        open FILE, '>:via(Layer)', "$ENV{PLACE}.layer" or die;
        state $writer = bless [], 'Writer';
        print FILE 'job ';
    }
JOB

# Without threads in this Perl, threads::shared loads too, and does nothing.
everywhere 'a job that loads threads::shared', <<'JOB', 'own | host', <<'HOST', 'print "|"';
    package Own { sub DESTROY { print 'own ' } }
    sub {
        eval { require threads };
        require threads::shared;
        undef $main::hosts;
        state $own = bless [], 'Own';
        1;
    }
JOB
    package Hosts { sub DESTROY { print ' host' } }
    our $hosts = bless [], 'Hosts';
HOST

everywhere 'exit in an END block', 'sub { eval q{END { print "next " } END { exit 3 }} }',
    'next host', 'END { print "host" } $SIG{__WARN__} = sub { $_[0] =~ /code 3/ or print @_ }';

is run_host(<<'PERL'), 'end end ', "each worker runs the END blocks of its handler's source";
    Pool->new(workers => 2, perl5 => 'END { print "end " } sub { 1 }')->ready;
PERL

done_testing;
