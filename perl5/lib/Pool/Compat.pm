package Pool::Compat;

# Makes `require` find Pool's replacements for other modules. Each is the file of the same path
# under Pool/Compat/.

use v5.36;

our $VERSION = '0.1.0';

# Found now, as the program may change its directory. The pattern untaints it.
my ($root) =
    ((__FILE__ =~ m{\A/}s ? q{} : (readlink('/proc/self/cwd') // q{.}) . q{/}) . __FILE__) =~
    m{\A(.*)/Pool/Compat[.]pm\z}s;

my %watchers;    # a file that is not loaded yet => what to call once it is

# Pool's own modules come from here too, whatever has become of @INC.
sub _serve ($, $file) {
    return \"Pool::Compat::_load_watched('$file')" if $watchers{$file};
    return if $file !~ m{\A(?:Pool|(?:\w+/)+\w+)[.]pm\z}a;
    my $path = $file =~ m{\APool[/.]} ? "$root/$file" : "$root/Pool/Compat/$file";
    local $!;
    return if !-f $path;
    open my $source, '<:raw', $path    ## no critic (RequireBriefOpen)
        or die "Pool::Compat cannot read $path: $!\n";
    $INC{$file} = $path;               ## no critic (RequireLocalizedPunctuationVars)
    return (\qq{#line 1 "$path"\n}, $source);
}

sub _go_first () {
    ## no critic (RequireLocalizedPunctuationVars)
    @INC = (\&_serve, grep { ref ne 'CODE' || $_ != \&_serve } @INC);
    return;
}

# For the replacements: calls $code as soon as the program has loaded $file.
sub when_loaded ($file, $code) {
    return $code->() if $INC{$file};
    push $watchers{$file}->@*, $code;
    return;
}

# For the replacements: loads what an original loads, as old scripts use that without asking for it.
# A module that is not installed is left out, as no script can have leaned on it.
sub load_installed (@modules) {
    local ($@, $!, $_, $SIG{__DIE__});
    for my $module (@modules) {
        my $file = "$module.pm" =~ s{::}{/}gr;
        eval { require $file; 1 } or $@ =~ /\ACan't locate / or die $@;
    }
    return;
}

sub _load_watched ($file) {    ## no critic (ProhibitUnusedPrivateSubroutines)
    my $codes = delete $watchers{$file};
    delete $INC{$file};
    require $file;
    $_->() for @$codes;
    return 1;
}

# Has each `use lib` end with the hook in front again.
sub _follow_lib () {
    my $import = \&lib::import;
    no warnings qw(redefine);
    *lib::import = sub { &$import; _go_first() };
    return;
}

when_loaded('lib.pm', \&_follow_lib);
_go_first();

1;

__END__

=head1 NAME

Pool::Compat - run programs that were written for other process pools on Pool

=head1 SYNOPSIS

=for test sh

    perl -MPool::Compat old.pl
    PERL5OPT=-MPool::Compat old.pl

Or in the program, before the module that it replaces:

    use Pool::Compat;
    use Parallel::ForkManager;

=head1 DESCRIPTION

Once Pool::Compat is loaded, C<use> and C<require> find Pool's replacement for each of these modules,
whether or not the original is installed:

=for test text

    AnyEvent::Fork::Pool      Parallel::Iterator          Parallel::Prefork::SpareWorkers
    Parallel::ForkControl     Parallel::PreForkManager    Parallel::Tiny
    Parallel::Forker          Parallel::Prefork           Proc::tored::Pool
    Parallel::ForkManager

The original's manual describes its replacement. F<docs/migration.md> lists the differences.

Pool::Compat itself loads nothing: a replacement and Pool's library are loaded when the program asks
for that module.

=head1 LIMITS

A module that was loaded before Pool::Compat stays the original.

Pool::Compat is a hook at the front of C<@INC>, and it stays there through C<use lib>. If the program
puts a directory in front of it in another way, an original in that directory wins.

=head1 SEE ALSO

L<Pool>

=cut
