# Writes bundle.pl, followed by the kind of perl that this is and each module's name and source.
# Usage, in the checkout: perl packaging/make-bundle.pl FILE

use v5.36;
use autodie;
use Config     qw(%Config);
use File::Find qw(find);

sub contents ($path) {
    open my $in, '<:raw', $path;
    my $bytes = do { local $/ = undef; <$in> };
    close $in;
    return $bytes;
}

# Pool::Compat reads its replacements from its folder, so here it would silently replace nothing.
my @modules;
find({no_chdir => 1, wanted => sub { push @modules, $_ if /[.]pm\z/ }}, 'perl5/lib');
@modules = grep { $_ ne 'perl5/lib/Pool/Compat.pm' } sort @modules;

open my $out, '>:raw', shift // die "usage: $0 FILE\n";
print {$out} contents('packaging/bundle.pl'), join "\0",
    "$Config{api_versionstring} $Config{archname}",
    map { (s{\Aperl5/lib/}{}r, contents($_)) } @modules;
close $out;
