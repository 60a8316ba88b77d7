# Handlers that the tests name.
unit module Fixture::Work;

our sub square($n) { $n ** 2 }
sub double($n) is export { $n * 2 }

#| Does as its input says.
our sub obey($ ($order, $argument?)) {
    given $order {
        when 'echo'   { $argument }
        when 'die'    { die $argument }
        when 'typed'  { X::NYI.new(feature => $argument).throw }
        when 'fail'   { fail $argument }
        when 'exit'   { exit $argument }
        when 'last'   { last }
        when 'next'   { next }
        when 'take'   { take 1 }
        when 'return' { (sub { -> { return 1 } })()() }
        when 'handle' { [1, $*ERR] }
        when 'pid'    { $*PID + 0 }
        when 'rand'   { rand }
        when 'hang'   { given $argument.IO.open(:mode<wo>) { .say($*PID + 0); .close }; sleep }
    }
}
