use Pool;
use Pool::Perl5;

say await Pool.new(:workers(1), :raku('-> $n { $n ** 2 }')).submit(7);
say await Pool.new(:workers(1), :perl5('sub { uc shift }')).submit('hello');
say Pool::Perl5.new.run('6 * 7');
say so Pool.new.run('sh', '-c', 'cat /proc/$PPID/cmdline').outcome.stdout ~~ / '/resources/' \w+ '.so' /;
