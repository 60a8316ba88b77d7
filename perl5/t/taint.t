#!perl -T
# Under -T, what is tainted stays so, what is clean stays so, and `run` refuses what `system` does.

use v5.36;
use FindBin ();
use lib map { ("$_/lib", "$_/../lib") } $FindBin::Bin =~ /(.*)/s;
use Test::More;
use Pool;
use PoolTest     qw(c_worker thrown);
use Scalar::Util qw(tainted);

my $dirt = substr $^X, 0, 0;
delete @ENV{qw(IFS CDPATH ENV BASH_ENV TERM)};
local $ENV{PATH} = '/usr/bin:/bin';

sub marks (@values) {
    return join q{}, map { tainted($_) ? 'T' : q{-} } @values;
}

my $source = <<'PERL';
use Scalar::Util qw(tainted);
sub {
    my ($task, $value) = ref $_[0] eq 'ARRAY' ? @{$_[0]} : (echo => $_[0]);
    die $value                    if $task eq 'die';
    return Pool::progress($value) if $task eq 'progress';
    return Pool::ask($value)      if $task eq 'ask';
    return $task eq 'look' ? "${^TAINT} " . (tainted($value) ? 'T' : '-') : $value;
}
PERL
my $closure = eval $source or die $@;    ## no critic (ProhibitStringyEval)
my %kinds   = (
    forked  => [workers => 1, handler => $closure],
    source  => [workers => 1, perl5   => $source],
    in_host => [workers => 0, handler => $closure],
);

for my $kind (sort keys %kinds) {
    subtest $kind => sub {
        my @heard;
        my $pool = Pool->new(
            $kinds{$kind}->@*,
            on_progress => sub ($, $value) { push @heard, $value },
            on_question => sub ($, $value) { push @heard, $value; $value },
        );
        my @values = ("word$dirt", 'word', 7 + length $dirt, 7, 0.5 + length $dirt, 0.5);
        my $ask    = sub ($task) {
            map { $pool->submit([$task, $_]) } @values;
        };
        is marks(map { $pool->submit($_)->result } @values), 'T-T-T-', 'results';
        is marks($pool->map(\@values)),                      'T-T-T-', 'map';
        is_deeply [map { $_->result } $ask->('look')], [('1 T', '1 -') x 3], 'inputs';
        is marks(map { $_->outcome->error } $ask->('die')), 'T-T-T-', 'errors';
        is marks(map { $_->result } $ask->('ask')),         'T-T-T-', 'answers';
        $_->result for $ask->('progress');
        is marks(@heard), 'T-T-T-' x 2, 'questions and progress';

        my $list = [@values];
        for my $sent ({a => $list, b => $list}, bless {b => $list, c => \"x$dirt"}, 'Box') {
            my $copy = $pool->submit($sent)->result;
            is marks($copy->{b}->@*), 'T-T-T-', 'in ' . ref $sent;
            is marks($copy->{c}->$*),                                             'T' if $sent->{c};
            is marks($pool->submit([die => $sent])->outcome->exception->{b}->@*), 'T-T-T-';
        }
        is marks($pool->submit(Pool::bytes("x$dirt"))->result), 'T', 'Pool::bytes';
    };
}

my $pool = Pool->new(workers => 1);
is marks($pool->fork(sub { ["x$dirt", 'x'] })->result->@*), 'T-', 'fork';

my $unchecked = Pool->new(workers => 1, perl5 => "#!perl\n" . 'sub { ${^TAINT} }')->submit(1);
is $unchecked->result . marks($unchecked->result), '0T', 'source that asks for no checks';

my @lines;
my $outcome = $pool->run(['sh', '-c', 'echo a; echo b >&2'])->outcome;
$pool->run(['echo', 'c'], on_stdout => sub ($, $line) { push @lines, $line })->result;
is marks($outcome->value, $outcome->stdout, $outcome->stderr, @lines), 'TTTT', 'output';

my ($program) = c_worker('echo')->[0] =~ /(.*)/s;
my $foreign = Pool->new(workers => 1, program => [$program, 'echo']);
is marks($foreign->submit([1, 'x'])->result->@*, $foreign->map([1])), 'TTT',
    'from another language';
is marks(Pool->new(workers => 1, raw => 1, handler => sub { 'x' })->submit('x')->result), 'T',
    'raw';

my %refused = (
    'the command' => sub { $pool->run(['true', "x$dirt"]) },
    cwd           => sub { $pool->run(['true'], cwd => "/$dirt") },
    env           => sub { $pool->run(['true'], env => {A => "x$dirt"}) },
    perl5         => sub { Pool->new(perl5   => "sub { 1 }$dirt") },
    handler       => sub { Pool->new(handler => "main::marks$dirt") },
    setup         => sub { Pool->new(perl5   => 'sub { 1 }', setup => "sub { 1 }$dirt") },
    lib           => sub { Pool->new(perl5   => 'sub { 1 }', lib   => "/$dirt") },
    program       => sub { Pool->new(program => ["true$dirt"]) },
);
like thrown { $refused{$_}->() }, qr/Insecure dependency.*: $_ is tainted at \S+taint[.]t/, $_
    for sort keys %refused;
is $pool->run(['cat'], stdin => "x$dirt")->result, 'x', 'tainted input is no danger';
like thrown { $pool->run(['true'], env => {PATH => '/tmp'}) }, qr/Insecure directory/;
{
    local @ENV{qw(PATH IFS)} = ("/bin$dirt", " $dirt");
    like thrown { $pool->run(['true']) },                          qr/Insecure \$ENV\{PATH\}/;
    like thrown { $pool->run(['true'], env => {PATH => '/bin'}) }, qr/Insecure \$ENV\{IFS\}/;
    ok $pool->run(['true'], env => {PATH => '/bin', IFS => undef})->outcome->ok, 'env mends it';
    like thrown { $pool->run(['true']) }, qr/Insecure \$ENV\{PATH\}/, 'only for that command';
}

my ($perl, $bin) = map { /(.*)/s } $^X, $FindBin::Bin;
my $lenient = $pool->run([$perl, '-t', "-I$bin/../lib", '-MPool::Compat', '-e', <<'PERL'])->outcome;
use Pool;
use Parallel::ForkManager;
$ENV{PATH} = '/usr/bin:/bin';
my $pool = Pool->new(workers => 1, perl5 => 'sub { ${^TAINT} }');
print $pool->submit(1)->result, $pool->run(['echo', substr $^X, 0, 0])->result;
PERL
is $lenient->stdout, "-1\n", '-t reaches the workers';
like $lenient->stderr, qr/\AInsecure dependency in run while running with -t[^\n]*\n\z/,
    'and warns';

done_testing;
