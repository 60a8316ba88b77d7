# What people process: objects, records, strings and the lines of a file.

use v5.36;
use Contender   qw(contend timed workers);
use File::Temp  ();
use Time::HiRes qw(clock_gettime CLOCK_PROCESS_CPUTIME_ID);

my $CLIENT  = qr{(\S+) \S+ \S+ \[([^\]]+)\]};
my $REQUEST = qr{\A$CLIENT "(\w+) (\S+) [^"]*" (\d+) (\d+)\z};

sub status_of ($n) { $n % 50 ? 200 : 500 }

sub request ($n) {
    return sprintf '10.0.%d.%d - - [01/Mar/2024:10:%02d:%02d +0000] "GET /page/%d HTTP/1.1" %d %d',
        $n % 250, $n % 199, $n % 60, $n % 59, $n, status_of($n), $n % 9000;
}

# Each kind of work has its items, its handler, and a check of each result.
my %WORK = (
    objects => {
        item    => sub ($n) { bless {x => $n, y => $n / 2, name => "point $n"}, 'Point' },
        handler => sub { bless {x => $_->{x} + 1, y => $_->{y}, name => $_->{name}}, 'Point' },
        check   => sub ($n, $got) { ref $got eq 'Point' && $got->{x} == $n + 1 },
    },
    records => {
        item => sub ($n) {
            my @lines = map { {sku => "sku-$_", count => $_, price => $n % 100} } 1 .. 3;
            return {
                id       => $n,
                customer => {name => "customer $n", city => 'Oslo'},
                lines    => \@lines
            };
        },
        handler => sub {
            my $total = 0;
            $total += $_->{count} * $_->{price} for $_->{lines}->@*;
            return {id => $_->{id}, total => $total};
        },
        check => sub ($n, $got) { $got->{id} == $n && $got->{total} == 6 * ($n % 100) },
    },
    strings => {
        item    => \&request,
        handler => sub { /$REQUEST/o ? "$5 $4" : die "no request: $_\n" },
        check   => sub ($n, $got) { $got eq status_of($n) . " /page/$n" },
    },
    slow => {
        item    => sub ($n) { $n },
        handler => sub {
            my $until = clock_gettime(CLOCK_PROCESS_CPUTIME_ID) + 0.001;
            1 while clock_gettime(CLOCK_PROCESS_CPUTIME_ID) < $until;
            return $_;
        },
        check => sub ($n, $got) { $got == $n },
    },
);

# Returns a contender that times `$map`, which gets the items and the handler.
sub mapping ($name, $module, $map) {
    return sub ($count) {
        my $work  = $WORK{$name};
        my @items = map { $work->{item}->($_) } 1 .. $count;
        my @results;
        load($module);
        timed { @results = $map->(\@items, $work->{handler}) };
        die scalar(@results) . " results for $count items\n" if @results != $count;
        $work->{check}->($_, $results[$_ - 1]) or die "wrong result for $_\n" for 1 .. $count;
    };
}

# The same for `$grep`, which gets the path of a log and the test of a line.
sub grepping ($module, $grep) {
    return sub ($count) {
        my $log = File::Temp->new;
        say {$log} request($_) for 1 .. $count;
        close $log or die "cannot write $log: $!\n";
        my @found;
        load($module);
        timed {
            @found = $grep->("$log", sub { /"\w+ (\S+) [^"]*" (\d+) / && $2 >= 500 })
        };
        chomp @found;
        die "wrong lines\n"
            if "@found" ne join q{ }, map { request(50 * $_) } 1 .. $count / 50;
    };
}

sub load ($module) {
    require $module =~ s{::}{/}gr . '.pm';    ## no critic (RequireBarewordIncludes)
    return $module->import;
}

sub on_a_pool ($items, $handler) {
    my $pool    = Pool->new(workers => workers(), handler => $handler);
    my @results = $pool->map($items);
    $pool->shutdown;
    return @results;
}

sub in_one_line (@options) {
    return sub ($items, $handler) { Pool->map($items, $handler, workers => workers(), @options) };
}

sub with_mce ($model, $method, $chunk_size) {
    return sub ($source, $handler) {
        $chunk_size = $ENV{BENCH_CHUNK_SIZE} // $chunk_size;
        $model->init(max_workers => workers(), posix_exit => 1, chunk_size => $chunk_size);
        my @results = $model->$method($handler, $source);
        $model->finish;
        return @results;
    };
}

sub by_mce ($name, $chunk_size) {
    return mapping($name, 'MCE::Map', with_mce('MCE::Map', run => $chunk_size));
}

my $folder = File::Temp->newdir;
contend(
    'objects-pool' => mapping(objects => 'Pool', \&on_a_pool),
    'objects-mce'  => by_mce(objects => 1000),
    'records-pool' => mapping(records => 'Pool', in_one_line()),
    'records-mce'  => by_mce(records => 500),
    'strings-pool' => mapping(strings => 'Pool', in_one_line(timeout => 30)),
    'strings-mce'  => by_mce(strings => 'auto'),
    'lines-pool'   => grepping(
        Pool => sub ($path, $test) { Pool->grep(Pool->lines($path), $test, workers => workers()) }
    ),
    'lines-mce'    => grepping('MCE::Grep', with_mce('MCE::Grep', run_file => '256k')),
    'journal-pool' => mapping(slow => 'Pool', in_one_line(journal => "$folder/journal")),
    'journal-none' => mapping(slow => 'Pool', in_one_line()),
);
