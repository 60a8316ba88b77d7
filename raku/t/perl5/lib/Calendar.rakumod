# A precompiled module that uses a Perl class with the name of one of Raku's, and its operators.
unit module Calendar;

use lib:from<Perl5> $?FILE.subst(/ " (" .* /, "").IO.parent.absolute;
use DateTime:from<Perl5>;
use Shop::Tools:from<Perl5> <LIMIT @shelves>;

our sub next-day($year, $month, $day) { (DateTime.new(:$year, :$month, :$day) + DateTime::Duration.new(:1days)).ymd }
our sub stock() { LIMIT + @shelves }
