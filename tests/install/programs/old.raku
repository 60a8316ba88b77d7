use lib $*PROGRAM.sibling('lib');
use Fingerprint;
use List::Util:from<Perl5> <sum>;

say sum(20, 22), ' ', fingerprint('abc');
