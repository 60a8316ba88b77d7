# The Perl end of the bridge from Raku, given messages that are packed here.
use v5.36;
no warnings qw(once recursion redefine);
use Hash::Util   qw(lock_hash);
use Pool::Bridge ();
use Scalar::Util qw(dualvar weaken);
use Test::More;

## no critic (ProhibitPackageVars ProhibitCommaSeparatedStatements)
{
    local *Pool::Worker::present             = sub { 1 };
    local *Pool::Worker::allow_ordinary_exit = sub { };
    Pool::Bridge::respond('b');
}

sub word   ($letter, $word) { pack 'a q',   $letter, $word }
sub text   ($bytes)         { pack 'a q/a', 's', $bytes }
sub bytes  ($bytes)         { pack 'a q/a', 'b', $bytes }
sub number ($word)          { word('i', $word) }
sub array  ($id, @values)   { word('[', $id) . pack('q', scalar @values) . join q{}, @values }
sub hash   ($id, @pairs)    { word('{', $id) . pack('q', @pairs / 2) . join q{}, @pairs }
sub cell   ($id, $value)    { word('\\', $id) . $value }

# A reader of Perl's messages, which shows them as text. The id of a link tells its kind: arrays
# have those below 100, hashes those below 200, and scalars the rest.
my $unread;
sub take ($size) { substr $unread, 0, $size, q{} }
sub take_word () { unpack 'q', take(8) }

sub take_values ($each = 1) {
    join q{ }, map { take_value() } 1 .. $each * take_word();
}

sub take_change () {
    my $id = take_word();
    return "c$id(" . take_value() . ')'  if $id >= 200;
    return "c$id(" . take_values() . ')' if $id < 100;
    return "c$id(" . take_values(2) . '|' . take_values() . ')';
}

my %SHOW = (
    u   => sub { 'undef' },
    i   => \&take_word,
    d   => sub { sprintf '%.1f', unpack 'd', take(8) },
    s   => sub { q{'} . take(take_word()) . q{'} },
    b   => sub { 'b' . unpack 'H*', take(take_word()) },
    I   => sub { 'I' . take(take_word()) },
    D   => sub { take_value() . '/' . take_value() },
    r   => sub { '\\' . take_value() },
    O   => sub { take_word(); 'O:' . take(take_word()) },
    '[' => sub { '[' . take_values() . ']' },
    '{' => sub { '{' . take_values(2) . '}' },
    c   => \&take_change,
    w   => sub { 'w' . take_word() . '=' . take_value() },
    x   => sub { 'x' . take_word() . '*' . take_word() },
    g   => sub { () },
);
my @lent;

sub take_value () {
    my $letter = take(1);
    return $SHOW{$letter}->()    if $SHOW{$letter};
    return $letter . take_word() if $letter !~ /[AHCF]/;
    push @lent, take_word();
    return $letter;
}

sub show ($message) {
    return unpack 'q', $message if length $message == 8;
    return $message if length $message == 1;
    $unread = $message;
    my @parts = (take(1) =~ s/r//r, take_values());
    push @parts, take_value() while length $unread;
    return join q{ }, grep { length } @parts;
}

# Calls the code with these values and notes, and releases the plain references lent before.
sub call ($code, @parts) {
    local *callee = $code;
    my $releases = @lent ? pack 'a q*', 'x', splice @lent : q{};
    return show(Pool::Bridge::respond(join q{}, 'c', text('callee'), @parts, $releases));
}

sub idle () {
    call(sub { });
}

sub Thing::itself ($self) { $self }
sub Thing::other  ($self) { bless [], 'Thing' }

subtest 'calls' => sub {
    is length Pool::Bridge::respond('c' . text('abs') . number(-3)), 8, 'one integer is one word';
    is call(sub { scalar caller }),                                  q{'main'},  'the caller';
    is call(sub { die 'no', "\n" }),                                 "e 'no\n'", 'an exception';
    is show(Pool::Bridge::respond('m' . text('absent') . text('Thing'))), q{m 'absent' 'Thing'},
        'a missing method';
    my $reply  = Pool::Bridge::respond('m' . text('other') . text('Thing'));
    my $object = word('o', unpack 'x10 q', $reply);
    is show(Pool::Bridge::respond('v' . text('itself') . $object)), '=',       'the invocant';
    is show(Pool::Bridge::respond('v' . text('other') . $object)),  'O:Thing', 'another object';
    like call(sub { }, $_), qr/\Ae .*do not match/, 'a broken message'
        for 'i', word('s', 99), word('=', 7), '!';
};

subtest 'scalars' => sub {
    is call(sub { "@_", @_ }, 't', 'f'), q{'1 0' 1 0}, 'booleans from Raku';
    is call(sub { my @none; my $count = @none; scalar @none, $count, !1, !0 }), '0 0 0 1',
        'counts and booleans';
    is call(sub { my $n = 5; my $text = "$n"; $n, $text, 2.0, 2.5, ~0 }),
        q{5 '5' 2 2.5 I18446744073709551615}, 'numbers';
    is call(sub { my @texts = qw(007 0E0 12); my $sum; $sum += $_ for @texts; @texts }),
        q{'007' '0E0' 12/'12'}, 'strings that were used as numbers';
    is call(sub { dualvar - 3, 'data error' }), q{-3/'data error'}, 'a dualvar';
    is call(sub { 0 + $_[0], "$_[0]" }, 'D' . number(2) . text('two')), q{2 'two'}, 'one from Raku';
    is call(
        sub {
            @_, map { length } @_;
        },
        text("\xc3\xa9"),
        bytes("\xc3\xa9")
        ),
        "'\xc3\xa9' bc3a9 1 2", 'text and bytes';
    is call(sub { +{"\xe9" => 1}, +{"\x{20ac}" => 1} }), "{'\xc3\xa9' 1} {'\xe2\x82\xac' 1}",
        'keys';
    is call(
        sub {
            map { length } map { keys %$_ } @_;
        },
        hash(100, text("\xc3\xa9"),  'u'),
        hash(101, bytes("\xc3\xa9"), 'u')
        ),
        '1 2', 'keys from Raku';
    is call(sub { open my $file, '<', \'abc' or die; read $file, $_[1], 2; close $file; return },
        'w' . number(1), 'wu'),
        q{w1='ab'}, 'an argument that is written to';
    is call(sub { $_[0] = 2; die "no\n" }, 'wu'), "e 'no\n' w0=2", 'even before an exception';
};

subtest 'only what nothing else holds goes whole' => sub {
    my ($held, $weak, $element) = [];
    is call(sub { [1, {a => [2]}, $held] }),                   q{[1 {'a' [2]} A]}, 'nested';
    is call(sub { my $part = []; [$part, $part] }),            '[A A]',            'shared';
    is call(sub { my $ring = []; push @$ring, $ring; $ring }), 'A',                'a cycle';
    is call(sub { my $new = {}; weaken($weak = $new); $new }),           'H', 'a weak reference';
    is call(sub { my $new = [1]; $element = \$new->[0]; $new }),         'A', 'a held element';
    is call(sub { my %locked = (a => 1); lock_hash %locked; \%locked }), 'H', 'a restricted hash';
    is call(sub { require Tie::Hash; tie my %tied, 'Tie::StdHash'; \%tied }),    ## no critic (Ties)
        'H', 'a tied hash';
    like call(sub { my $deep = []; $deep = [$deep] for 1 .. 10_000; $deep }), qr/\A\[+A\]+\z/,
        'deep nesting';
};

subtest 'changes to links' => sub {
    my $list = array(1, number(7), 't', hash(100, text('a'), number(1), text('b'), number(2)));
    is call(sub { my $text = "@{$_[0]}"; return }, $list),              q{},                'none';
    is call(sub { shift @{$_[0]}; push @{$_[0]}, [8]; return }, $list), 'c1(j1 j2 [8])',    'moves';
    is call(sub { $_[0][2]{a}++; delete $_[0][2]{b}; return }, $list),  q{c100('a' 2|'b')}, 'deep';
    is call(sub { ${$_[0]} = 'x'; return }, cell(200, 'u')), q{c200('x')},     'a scalar';
    is call(sub { push @{$_[0]}, 1; die "no\n" }, array(1)), "e 'no\n' c1(1)", 'with an exception';
    is call(sub { $_[0] == $_[1] }, array(1), word('=', 1)), 1,                'a shared part';
    is call(sub { $_[0] == $_[0][0] }, array(1, word('=', 1))), 1, 'a cycle, which is dropped';
    is call(sub { delete $_[0]{a}; lock_hash %{$_[0]}; return }, hash(100, text('a'), 't')),
        q{c100(|'a')}, 'a hash that Perl locks';
    like call(sub { my $ring; $ring = \$ring; $_[0][0] = $ring; return }, array(1)),
        qr/\Ae .*nested/, 'a change that cannot be sent';
    is idle(),                        q{},     'is an exception once';
    is call(sub { $_[0] }, array(1)), 'l1 k1', 'a link as a result';
    is idle(),                        'y1',    'is dropped with the next message';
};

subtest 'links that Perl keeps' => sub {
    my $kept;
    is call(sub { $kept  = $_[0]; return }, cell(200, 'u')), 'k200',     'a scalar';
    is call(sub { $$kept = 42;    return }),                 'c200(42)', 'written later';
    is call(sub { $$kept }, 'c' . cell(200, number(5))), 5, 'written by Raku';
    is call(sub { $kept = \$_[0]{a}; return }, hash(100, text('a'), 't')), 'y200 k100',
        'an element';
    is call(sub { $$kept++ }, 'c' . hash(100, text('a'), number(3))), q{3 c100('a' 4|)},
        'which stays the same scalar';
    is call(sub { $kept = bless $_[0], 'Thing'; return }, hash(101)), 'y100 k101',   'blessed';
    is call(sub { $kept->{new} = []; lock_hash %$kept; return }), q{c101('new' A|)}, 'a new part';
    is call(sub { %$kept }, 'c' . hash(101, text('b'), 't')), q{'b' 1}, 'refilled though locked';
    is call(sub { undef $kept; return }),                     'y101',   'let go';

    call(sub { $kept = $_[0]; return }, hash(100, map { (text($_), 't') } 1 .. 600));
    is join(q{}, map { idle() } 1 .. 20),    't100', 'a heavy one is tied in the end';
    is call(sub { ref tied %$kept, $kept }), q{'Pool::Bridge::Hash' l100}, 'in place';
    is call(sub { undef $kept; return }),    'x100*1',                     'and given back';

    call(sub { $kept = $_[0]; return }, array(1, ('t') x 100));
    is join(q{}, map { idle() } 1 .. 200), q{},  'a lighter one stays plain';
    is join(q{}, map { idle() } 1 .. 100), 't1', 'for longer';
    call(sub { undef $kept; return });
};

subtest 'callbacks' => sub {
    my @asked;
    local $Pool::Bridge::EXCHANGE = sub ($message) {
        push @asked, show($message);
        return 'r' . (@asked == 1 ? 'c' . array(1, number(9)) : q{});
    };
    is call(sub { push @{$_[0]}, 1; $_[1]->(2); $_[0][0] }, array(1), word('C', 5)), '9 y1 x5*1',
        'Perl sees what a callback changed';
    is shift @asked, q{q 'call' l5 2 c1(1) k1}, 'and the callback what Perl did';

    push @asked, 'earlier';
    local *Loud::DESTROY = sub { Pool::Bridge::ask('gone') };
    is call(sub { bless $_[0], 'Loud'; $_[0]{a} = 1; push @{$_[1]}, 2; return },
        hash(100), array(1)),
        q{}, 'a destructor calls Raku while links are dropped';
    is $asked[1], q{q 'gone' c100('a' 1|) c1(2)}, 'and its message has the notes';
};

subtest 'heavy links in a call with many callbacks' => sub {
    my @asked;
    local $Pool::Bridge::EXCHANGE = sub ($message) { push @asked, show($message); 'r' };
    my $write_late = sub {
        Pool::Bridge::ask('tick') for 1 .. 70;
        ($_[0], $_[1]) = ($_[0] + 1, $_[1] + 1);
    };
    my $heavy = array(1, map { number($_) } 1 .. 600);
    is call(sub { $write_late->($_[0]{a}, $_[1][2]); return }, hash(100, text('a'), 't'), $heavy),
        'x1*1 x100*1', 'are given back';
    is_deeply [grep { $_ ne q{q 'tick'} } @asked],
        [q{q 'tick' k100 k1}, q{q 'tick' t100 t1}, q{q 'store' l100 'a' 2}, q{q 'assign' l1 2 4}],
        'are tied, and an alias of an element still writes to Raku';
};

subtest 'a heavy link is not tied while `local` has an element to put back' => sub {
    my @asked;
    local $Pool::Bridge::EXCHANGE = sub ($message) { push @asked, show($message); 'r' };
    my $ticks = sub { Pool::Bridge::ask('tick') for 1 .. 70; return };
    my $hash  = hash(100, map { (text($_), number(7)) } 1 .. 600);
    is call(sub { local $_[0]{1}   = 8; $ticks->() }, $hash), q{c100('1' 7|) y100}, 'of a hash';
    like call(sub { local $_[0][0] = 8; $ticks->() }, array(1, (number(7)) x 600)),
        qr/\Ac1\(7 j1 .*\) y1\z/, 'of an array';
};

subtest 'a link that Perl lets go of while its new content is read' => sub {
    my ($outer, $inner, @asked);
    local $Pool::Bridge::EXCHANGE = sub ($message) { push @asked, show($message); 'r' };
    local *Meddler::TIESCALAR     = sub { bless [], 'Meddler' };
    local *Meddler::STORE         = sub { undef $outer; Pool::Bridge::ask('gone') };
    call(
        sub { ($outer, $inner) = @_; tie $$inner, 'Meddler'; return },    ## no critic (Ties)
        array(1), cell(200, 'u')
    );
    local *Meddler::FETCH = sub { 5 };
    is call(sub { }, 'c' . array(1, cell(200, number(5)))), 'y1', 'lasts until it is refilled';
    call(sub { undef $inner; return });
};

subtest 'calls that nest without end' => sub {
    my ($depth, $reply) = (0);
    local *descend                = sub { $depth++; Pool::Bridge::ask('again'); return };
    local $Pool::Bridge::EXCHANGE = sub ($message) {
        return 'c' . text('descend') if $message =~ /\Aq/;
        $reply //= show($message);
        return 'r';
    };
    is call(\&descend), q{}, 'do not overflow the stack';
    like $reply, qr/\Ae .*nested too deeply/, 'but the innermost dies';
    cmp_ok $depth, '>', 1000, 'far down';
};

subtest 'Storable copies the content of a tied link' => sub {
    require Storable;
    my @answers = (text('a'), word('A', 2), number(2), number(7), number(8));
    local $Pool::Bridge::EXCHANGE = sub ($message) { 'r' . shift @answers };
    my $copy;
    call(sub { $copy = Storable::dclone($_[0]); return }, word('H', 100));
    push @{$copy->{a}}, 9;
    is_deeply $copy, {a => [7, 8, 9]}, 'at any depth';
};

subtest 'an argument that Perl keeps' => sub {
    my ($kept, @warnings);
    local $SIG{__WARN__} = sub ($warning) { push @warnings, $warning };
    call(sub { $kept  = \$_[0];      return }, 'wu');
    call(sub { $$kept = $_ for 1, 2; return });
    like "@warnings", qr/\ARaku does not see this write.*\n\z/, 'warns once when it is written to';
};

subtest 'what Raku holds is destroyed in order at the end' => sub {
    my $program = <<~'PERL';
        use Pool::Bridge;
        sub Part::DESTROY { print "$_[0][0] ${^GLOBAL_PHASE}," }
        Pool::Bridge::Wire::message('r', [bless ['outer', bless ['inner'], 'Part'], 'Part']);
        END { print 'block,' }
        exit 3;
        PERL
    open my $output, '-|', $^X, (map { "-I$_" } @INC), '-e', $program or die $!;
    is scalar <$output>, 'block,outer END,inner END,', 'after END blocks';
    close $output;
    is $? >> 8, 3, 'and the exit code stays';
};

# Perl reuses freed scalars, so a leak is the only thing that makes this process grow.
subtest 'nothing leaks' => sub {
    my $data =
        array(1, word('=', 1), word('O', 6), hash(100, text('a'), cell(200, text('x' x 99))));
    my $kept;
    my $round = sub {
        call(sub { push @{$_[0]}, {b => [1]}; $_[1] = [2]; [{c => 'd'}], $! }, $data, 'wu');
        call(sub { $kept = $_[0]; die "no\n" }, $data);
        call(sub { undef $kept }, "c$data");
        call(sub { }, $data, 'i');
    };
    my $pages = sub {
        open my $file, '<', '/proc/self/statm' or die $!;
        my $sizes = <$file>;
        close $file;
        return (split q{ }, $sizes)[1];
    };
    $round->() for 1 .. 500;
    my $before = $pages->();
    $round->() for 1 .. 10_000;
    cmp_ok $pages->() - $before, '<', 32, 'in ten thousand rounds';
};

done_testing;
