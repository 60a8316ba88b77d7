# A handler that goes wrong to order.
unit module Fixture::Faults;

use NativeCall;
use Pool;

sub raise(int32 --> int32) is native { * }
sub strlen(Pointer --> size_t) is native { * }
sub getppid(--> int32) is native { * }

sub go-wrong($how) {
    given $how {
        when 'die'      { die 'boom' }
        when 'exit 0'   { exit 0 }
        when 'exit 55'  { exit 55 }
        when 'segfault' { strlen(Pointer) }
        when 'kill'     { raise(9) }
        when 'stop'     { raise(19) }
        when 'hang'     { sleep }
    }
}

our sub obey($ ($order, $argument?)) {
    given $order {
        when 'running'  { go-wrong $argument }
        when 'encoding' { [1, (^1).map({ go-wrong $argument })] }
        when 'echo'     { $argument }
        when 'nothing'  { Nil }
        when 'pids'     { getppid(), $*PID + 0 }
        when 'wait'     { $argument.IO.open.get }
        when 'bytes'    { buf8.allocate($argument) }
        when 'nest'     { my $value = 1; $value = [$value,] for ^$argument; $value }
        when 'flaky'    { $argument.IO.spurt('x', :append); $argument.IO.s == 1 ?? raise(9) !! $argument.IO.s == 2 ?? die 'boom' !! 'third' }
        when 'pool'     { my $pool = Pool.new(:workers(1)); LEAVE $pool.shutdown; $pool.run('echo', $argument).result }
        when 'tree'     { run 'sh', '-c', 'setsid sleep 1000 & echo $$ $! > "$0"; wait', $argument }
    }
}
