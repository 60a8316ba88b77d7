package Manual;

# Finds the pages of the manual, and makes whole programs of the examples in them. A program is a
# hash of `where`, `language`, `code` and perhaps `output`. Paths are from the checkout's root.

use v5.36;
use Exporter   qw(import);
use File::Find qw(find);
use Programs   qw(slurp);

our @EXPORT_OK = qw(markdown_pages pod_pages programs);

# What the examples of the reference may use without making it. Each gets its own.
my %PRELUDE = (
    perl => <<~'END',
        use v5.36;
        use Pool;
        local $SIG{__WARN__} = sub ($warning) { die $warning };
        END
    raku => "use Pool;\n",
);
my %GIVEN = (
    perl => {
        pool    => 'Pool->new(workers => 2, handler => sub ($n) { $n**2 })',
        job     => '$pool->submit(7)',
        outcome => q{$pool->run(['echo', 'hello'])->outcome},
        error   => q[eval { Pool->new(handler => sub { die [] })->map({a => 1}) } // $@],
        item    => 'do { my $it; $pool->map([7], on_finish => sub { $it = shift }); $it }',
    },
    raku => {
        pool => q{Pool.new(:workers(2), :perl5('sub { $_[0] ** 2 }'))},
        job  => '$pool.submit(7)',
        file => '$*PROGRAM',
    },
);

# The name, options and content of a block of Raku's Pod. One that is only indented has no name.
my $DELIMITED  = qr/^=begin (\w+)(.*)\n((?s:.*?))^=end \g{-3}$/m;
my $PARAGRAPH  = qr/^=for (\w+)(.*)\n((?:.+\n)+)/m;
my $INDENTED   = qr/^\n()()((?: +\S.*\n+)+)/m;
my $RAKU_BLOCK = qr/(?|$DELIMITED|$PARAGRAPH|$INDENTED)/;

sub _files ($pattern, $directory) {
    my @files;
    find({no_chdir => 1, wanted => sub { push @files, $_ if /$pattern/ }}, $directory);
    @files = sort @files;
    return @files;
}

sub markdown_pages () { (glob('*.md'), _files(qr/[.]md\z/, 'docs')) }

sub pod_pages () {
    return grep { slurp($_) =~ /^=head1 /m } _files(qr/[.](?:pm|pod)\z/, 'perl5/lib');
}

sub programs () {
    return (
        (map { _of_markdown($_) } markdown_pages()),
        (map { _of_pod($_) } pod_pages()),
        (map { _of_raku_pod($_) } _files(qr/[.]raku(?:mod|doc)\z/, 'raku/lib')),
        _of_header('include/pool.h'),
    );
}

sub _line_at ($text, $offset) { 1 + substr($text, 0, $offset) =~ tr/\n// }

sub _of_markdown ($page) {
    my ($text, @programs) = slurp($page);
    while ($text =~ /^( *)```(\w*)\n(.*?)^\1```$/msg) {
        my ($indent, $language, $code) = @{^CAPTURE};
        my $where = "$page:" . _line_at($text, $-[0]);
        $code =~ s/^$indent//mg;
        if ($language ne 'output') {
            push @programs, {where => $where, language => $language, code => $code};
            next;
        }
        die "$where is output without a program\n" if !@programs || exists $programs[-1]{output};
        $programs[-1]{output} = $code;
    }
    return @programs;
}

# One program that runs each example of a page in a scope of its own, with what it needs of %GIVEN.
sub _joined ($page, $language, @examples) {
    my $code = $PRELUDE{$language};
    for my $example (@examples) {
        my @names = grep { $example->{code} =~ /\$$_\b/ } sort keys $GIVEN{$language}->%*;
        @names = ('pool', grep { $_ ne 'pool' } @names) if @names;
        my $given = join q{}, map { "my \$$_ = $GIVEN{$language}{$_};\n" } @names;
        $code .= qq[{\n$given\{\n#line $example->{line} "$page"\n$example->{code}\n}\n}\n];
    }
    return @examples ? {where => $page, language => $language, code => $code} : ();
}

# A run of indented paragraphs is one example.
sub _of_pod ($page) {
    my ($text, @examples, @others) = slurp($page);
    pos $text = $text =~ /^=head1 /m && $-[0];
    while ($text =~ /^(?:=for test (\w+)\n)?\n((?:[ \t].*\n+)+)/mg) {
        my ($kind, $code, $line) = ($1 // 'perl', $2, _line_at($text, $-[2]));
        if ($kind eq 'perl' || $kind eq 'compile') {
            push @examples,
                {line => $line, code => $kind eq 'perl' ? $code : "my \$f = sub { $code };"};
        }
        else { push @others, {where => "$page:$line", language => $kind, code => $code} }
    }
    return (_joined($page, perl => @examples), @others);
}

# An example is indented in a declarator comment, or is a code block of the Pod.
sub _of_raku_pod ($page) {
    my ($text, @examples) = slurp($page);
    while ($text =~ /^ *#\|\n((?: *#\| {5}.*\n)+)/mg) {
        my ($code, $line) = ($1, _line_at($text, $-[1]));
        push @examples, {line => $line, code => $code =~ s/^ *#\|//mgr};
    }
    while ($text =~ /^=begin pod\n(.*?)^=end pod$/msg) {
        my ($pod, $start) = ($1, $-[1]);
        while ($pod =~ /$RAKU_BLOCK/g) {
            my ($block, $options, $code) = @{^CAPTURE};
            my $line = _line_at($text, $start + $-[3]);
            next if $block !~ /\A(?:code)?\z/ || $options =~ /:lang<(?!raku>)/;
            push @examples, {line => $line, code => $code};
        }
    }
    return _joined($page, raku => @examples);
}

# The header's example is a handler, and then the body of `main`.
sub _of_header ($page) {
    my ($example) = slurp($page) =~ m{^//\n((?://(?: {5}.*)?\n)+)}m or die "$page has no example\n";
    my ($handler, $body) = split /\n\n/, $example =~ s{^//}{}mgr, 2;
    my $includes = join q{}, map { "#include <$_.h>\n" } qw(err pool stdio);
    my $code     = "$includes$handler\nint main(void) {\n$body}\n";
    return {where => $page, language => 'c', code => $code, output => "hello\n"};
}

1;
