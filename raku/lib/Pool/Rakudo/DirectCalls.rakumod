#| Submits to one pool and reaps from it with calls that the JIT makes direct, and never boxes an address: that would
#| be a big integer, which is slow. No collection can begin during such a call, so none waits for long.
#| Adding 0 to a native variable passes its value, where the variable alone would pass a reference.
unit class Pool::Rakudo::DirectCalls;

use nqp;
use Pool::Native;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::CFunction :bind;
use Pool::Rakudo::Memory;

my constant SHORT-WAIT = 2e-4;

# Where a pool_outcome has these, in words.
my constant STATUS-WORD = OUTCOME-OFFSETS<status> div 8;
my constant VALUE-WORD  = OUTCOME-OFFSETS<value> div 8;
my constant SIZE-WORD   = VALUE-WORD + 1;

# A longer value is copied by a call during which other threads can collect.
my constant SHORT-VALUE = 65536;

my class Address is repr('CPointer') { }
my class Memory is repr('CArray') is array_type(int64) { }

# Each is bound once, as the VM specializes a call for the very handle.
my Any $submit := Any;
my Any $reap := Any;
my Any $free := Any;
my Any $copy := Any;
my Lock $binding .= new;

sub bind-all(--> Nil) {
    $submit := bind('pool_submit', :(int64, Blob, int64, int64, int64 --> int32), &library);
    $reap   := bind('pool_reap', :(int64, int64, num64, Blob --> int32), &library);
    $free   := bind('pool_outcome_free', :(int64), &library);
    $copy   := bind('memcpy', :(Blob, int64, int64), Callable);
}

has int   $!pool;
has int   $!options;
has Words $!slot;      # has the address of the outcome
has int   $!code;      # why the last call had no value
has int   $!accepted;  # whether the pool took that call
has Mu    $!memory;    # all of it from address 8, as words: reading it costs no native call

submethod BUILD(Int:D :$pool, Any:D :$options, Words:D :$slot --> Nil) {
    $binding.protect: { bind-all() unless $copy.DEFINITE }
    $!pool    = $pool;
    $!options = nqp::unbox_i(nqp::nativecallcast(Address, Address, nqp::decont($options)));
    $!slot   := $slot<>;
    $!memory := struct-at(Memory, 8);
}

#| Submits a job, reaps it with a short timeout, and returns its C<value>, having freed the outcome. If any of that
#| fails, it returns Any, and C<accepted> and C<code> say how far it got: with POOL_OK, the outcome is in the slot.
method call(Mu \bytes --> Mu) is raw {
    nqp::if(
        nqp::bindattr_i(self, $?CLASS, '$!code', nqp::unbox_i(nqp::dispatch('boot-foreign-code', $submit, Int,
            nqp::add_i($!pool, 0), nqp::decont(bytes), nqp::elems(nqp::decont(bytes)), nqp::add_i($!options, 0), nqp::add_i(0, 0)))),
        nqp::stmts(($!accepted = 0), Any),
        nqp::stmts(
            ($!accepted = 1),
            nqp::if(nqp::bindattr_i(self, $?CLASS, '$!code', nqp::unbox_i(self.reap)), Any, nqp::stmts(
                (my Mu $value := self.value),
                nqp::if(nqp::isconcrete($value), self.free),
                $value))))
}

method accepted(--> Bool:D) { nqp::hllbool($!accepted) }
method code(--> Int:D)      { nqp::p6box_i($!code) }

#| As pool_reap of any job into the slot, with a short timeout.
method reap(--> Int:D) {
    nqp::dispatch('boot-foreign-code', $reap, Int, nqp::add_i($!pool, 0), nqp::unbox_i(POOL_ANY), nqp::unbox_n(SHORT-WAIT), $!slot)
}

#| The value of the outcome in the slot: an Int if it is one word, or else a Blob. Undefined if the job failed.
method value(--> Mu) is raw {
    my int $base  = nqp::sub_i(nqp::bitshiftr_i(nqp::atpos_i($!slot, 0), 3), 1);
    my int $value = nqp::atpos_i($!memory, nqp::add_i($base, VALUE-WORD));
    my int $size  = nqp::atpos_i($!memory, nqp::add_i($base, SIZE-WORD));
    nqp::bitand_i(nqp::atpos_i($!memory, nqp::add_i($base, STATUS-WORD)), 0xffffffff) ?? Any
        !! nqp::iseq_i($size, 8) && nqp::not_i(nqp::bitand_i($value, 7))
            ?? nqp::box_i(nqp::atpos_i($!memory, nqp::sub_i(nqp::bitshiftr_i($value, 3), 1)), Int)
        !! nqp::isgt_i($size, 0) && nqp::isle_i($size, SHORT-VALUE) ?? short-bytes(nqp::add_i($value, 0), nqp::add_i($size, 0))
        !! bytes-at(nqp::add_i($value, 0), nqp::add_i($size, 0))
}

sub short-bytes(int $address, int $size --> Bytes:D) {
    my \bytes = nqp::setelems(nqp::create(Bytes), $size);
    nqp::dispatch('boot-foreign-code', $copy, Mu, bytes, nqp::add_i($address, 0), nqp::add_i($size, 0));
    bytes
}

#| Frees the outcome in the slot.
method free(--> Nil) { nqp::dispatch('boot-foreign-code', $free, Mu, nqp::atpos_i($!slot, 0)) }
