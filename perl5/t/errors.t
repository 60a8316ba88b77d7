# Bad options and arguments, and a library that cannot be used.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(thrown run_host scratch spew);

my $pool  = Pool->new(workers => 1, max_value => 100, handler => sub { 'x' x $_[0] });
my @cases = (
    [qr/no option 'wrokers'.*mean 'workers'/, new => wrokers => 2],
    [qr/odd number/,                          new => 'workers'],
    [qr/workers must be a whole number.*-1/,  new => workers   => -1],
    [qr/workers must be a whole number/,      new => workers   => 1.5],
    [qr/handler must be a code reference/,    new => handler   => {}],
    [qr/not handler and raku/,                new => handler   => sub { }, raku => '*'],
    [qr/program must be an array/,            new => program   => 'worker'],
    [qr/max_queue must be .* above 0/,        new => max_queue => 0],
    [qr/signal in stop .* not 'NOPE'/,        new => stop      => ['NOPE']],
    [qr/signal in stop/,                      new => stop      => [0]],
    [qr/grace of stop/,                       new => stop      => ['TERM', -1]],
    [qr/element of keep_fds/,                 new => keep_fds  => ['x']],
    [qr/submit needs a value/,                'submit'],
    [qr/mean 'timeout'/,                      submit => 1, timeuot  => 1],
    [qr/timeout must be .* more than 0/,      submit => 1, timeout  => 0],
    [qr/timeout must be seconds/,             submit => 1, timeout  => 'NaN'],
    [qr/timeout must be seconds/,             submit => 1, timeout  => '5s'],
    [qr/retry_on .* not 'ok'/,                submit => 1, retry_on => ['ok']],
    [qr/no option 'cwd'/,                     submit => 1, cwd      => q{/}],
    [qr/command must be an array/,            run    => 'ls -l'],
    [qr/command is empty/,                    run    => []],
    [qr/NUL/,                                 run    => ["a\0b"]],
    [qr/not undef/,                           run    => ['ls', undef]],
    [qr/name in env/,                         run    => ['ls'], env   => {'A=B' => 1}],
    [qr/stdin must be bytes/,                 run    => ['ls'], stdin => "\x{100}"],
    [qr/array reference or an iterator/,      map    => 1],
    [qr/reap has no option/,                  reap   => wait => 1],
);

for my $case (@cases) {
    my ($message, $method, @arguments) = @$case;
    my $error = thrown { ($method eq 'new' ? 'Pool' : $pool)->$method(@arguments) };
    is $error->kind, 'invalid';
    like $error, qr/$message.* at \Q$0\E line/, $message;
}

is thrown { $pool->submit('x' x 200) }->kind, 'too_large';
like $pool->submit(200)->outcome->error, qr/max_value/;
like thrown { Pool->new->submit(1)->result }, qr/handler/, 'a call needs a handler';

sub library ($source) {
    my $path = scratch();
    system('cc', '-shared', '-xc', '-o', $path, spew(scratch(), $source)) == 0 or die 'cc failed';
    return $path;
}
my %libraries = (
    scratch()                                            => qr/cannot find/,
    spew(scratch(), 'text')                              => qr/cannot load/,
    library('int other(void) { return 1; }')             => qr/is not Pool's library/,
    library('int pool_abi_version(void) { return 99; }') => qr/ABI version 99/,
);
for my $path (sort keys %libraries) {
    local $ENV{POOL_LIBRARY} = $path;
    my $printed = run_host('eval { Pool->new }; print $@->kind, ": $@"');
    like $printed, qr/\Alibrary: .*$libraries{$path}.*make.*POOL_LIBRARY/;
    like $printed, qr/\Q$path/;
}

done_testing;
