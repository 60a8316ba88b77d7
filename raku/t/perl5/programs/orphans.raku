# For forks.rakutest: prints its pid and those of a child's processes, and waits to be killed.
use Inline::Perl5;

my $parent = $*PID;
shell "echo $parent $*PID \$PPID \$\$; exec sleep 100" unless Inline::Perl5.new.run('fork');
sleep;
