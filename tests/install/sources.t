# What every install relies on: one version, a portable header, and advice about cargo.

use v5.36;
use File::Temp qw(tempdir);
use Terminal   qw(start output succeeds);
use Test::More;

my $work = tempdir(CLEANUP => 1);

sub found_in ($path, $pattern) {
    open my $file, '<', $path or die "$path: $!\n";
    my $text = do { local $/ = undef; <$file> };
    close $file;
    my %found = map { $_ => 1 } $text =~ /$pattern/g;
    return join q{ }, sort keys %found;
}

my $version = found_in('Cargo.toml', qr/^version = "(.*)"/m);
like $version, qr/\A\d+[.]\d+[.]\d+\z/, 'Cargo.toml has the version';
is found_in(@$_), $version, "so has $_->[0]"
    for ['Cargo.lock', qr/^name = "pool"\nversion = "(.*)"/m],
    ['META6.json',      qr/"version": "(.*)"/],
    ['docs/install.md', qr/ool-(\d+[.]\d+[.]\d+)/],
    map { [$_, qr/\$VERSION = '(.*)'/] } qw(perl5/lib/Pool.pm perl5/lib/Pool/Compat.pm);

my $rust = found_in('Cargo.toml', qr/^rust-version = "(.*)"/m);
is found_in($_, qr/Rust (\d+[.]\d+)/), $rust, "$_ names the oldest Rust"
    for qw(README.md docs/install.md);

succeeds start("$_ -pedantic -Wall -Wextra -Werror -fsyntax-only include/pool.h"), "the header: $_"
    for 'cc -x c -std=c99', 'c++ -x c++ -std=c++11', 'c++ -x c++ -std=c++20';

# Runs a command with a cargo that only prints this.
sub with_cargo ($printed, $command) {
    return output start(<<~"SH");
        printf '#!/bin/sh\\necho $printed' >'$work/cargo'
        chmod +x '$work/cargo'
        CARGO='$work/cargo' $command
        SH
}

my $advice = qr/\APool needs Rust \Q$rust\E or later to build, but/;
is with_cargo("cargo $_", 'scripts/check-cargo'), q{}, "cargo $_ will do"
    for "$rust.0", '1.200.1-nightly', '2.0.0';
like with_cargo("cargo $_", 'scripts/check-cargo'),
    qr/$advice .* is $_[.] .*rustup update.*\[error\]/s, "cargo $_ will not"
    for '1.65.0', '1.9.0';
like with_cargo('what', 'scripts/check-cargo'), qr/$advice .* no version.*\[error\]/s,
    'nor one that is broken';

my $copy =
    "mkdir -p '$work/copy'; cp -R Build.* Cargo.* Makefile build.rs include scripts src '$work/copy'";
like output(start("$copy; cd '$work/copy'; CARGO=absent $_")),
    qr/$advice absent is not on PATH.*rustup.*\[error\]/s, "without cargo: $_"
    for "make --silent install PREFIX='$work/prefix'", 'perl Build.PL',
    q{raku -I. -MBuild -e 'exit !Build.build(".")'};

done_testing;
