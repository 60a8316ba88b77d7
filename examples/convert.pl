#!/usr/bin/env perl
# Compresses each file of one folder into another. Run it again after a failure or Ctrl-C, and it
# does only what is left.
# Usage: perl examples/convert.pl FROM TO

use v5.36;
use Pool;

my ($from, $to) = @ARGV == 2 ? @ARGV : die "usage: $0 FROM TO\n";
opendir my $folder, $from or die "cannot read $from: $!\n";
-d $to or mkdir $to or die "cannot make $to: $!\n";

my @names    = sort grep { -f "$from/$_" } readdir $folder;
my @options  = (stdout_to => "$to/{}.gz", journal => "$to/.journal", progress_bar => 1);
my @failures = grep { !$_->ok } Pool->run_each(\@names, ['gzip', '-c', '--', "$from/{}"], @options);
warn $_->error, "\n" for @failures;
exit(@failures ? 1 : 0);
