# Reads and sets the few fields of MoarVM's objects for which it has no operation: a closure's frames, its state
# variables and its bytecode.
#
# The collector moves objects, but only at an allocation or a branch. So each address is taken and used within one
# expression that has neither, and none is kept. The VM's code turns into a ForeignCode as it is passed to a routine.
unit module Pool::Rakudo::Heap;

use nqp;
use Pool::Rakudo::Memory;

# Where the fields are, in words from the start of their object. $memory begins one word after address 0.
my constant CODE-STATIC-FRAME = 3 - 1;
my constant CODE-OUTER        = 4 - 1;
my constant CODE-STATE        = 7 - 1;
my constant STATIC-FRAME-UNIT = 4 - 1;
my constant UNIT-DATA         = 3 - 1;
my constant UNIT-SIZE         = 4 - 1;
my constant CONTEXT-FRAME     = 3 - 1;
my constant FRAME-VARIABLES   = 2 - 1;
my constant FRAME-OUTER       = 4 - 1;
my constant LIST-ELEMS        = 3 - 1;
my constant LIST-SLOTS        = 6 - 1;

# Where a bytecode file's header has the offset and the size of its last table, that of the line numbers.
my constant LAST-TABLE-AT = 68;

my class AllWords is repr('CArray') is array_type(int64) { }
my Mu $memory := struct-at(AllWords, 8);

#| The VM's compilation unit that holds this VM code.
sub vm-unit(ForeignCode:D \body --> Mu) is export is raw {
    my Mu $code := nqp::getattr(body, ForeignCode, '$!do');
    my Mu $box := nqp::list(Mu);
    nqp::bindpos_i($memory,
        nqp::sub_i(nqp::bitshiftr_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($box), 3), LIST-SLOTS)), 3), 1),
        nqp::atpos_i($memory, nqp::add_i(STATIC-FRAME-UNIT, nqp::bitshiftr_i(
            nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-STATIC-FRAME)), 3))));
    nqp::atpos($box, 0)
}

#| A copy of a VM unit's bytecode file.
sub bytecode-of(Mu $unit is raw --> buf8:D) is export {
    my int $data = nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($unit), 3), UNIT-DATA));
    my int $size = nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($unit), 3), UNIT-SIZE));
    # The VM's size for a precompiled module counts the text before the bytecode too, so it may reach past the mapping.
    my buf8 $header := bytes-at(nqp::box_i($data, Int), LAST-TABLE-AT + 8);
    my Int  $end     = $header.read-uint32(LAST-TABLE-AT) + $header.read-uint32(LAST-TABLE-AT + 4);
    bytes-at(nqp::box_i($data, Int), min($end, nqp::p6box_i(nqp::bitand_i($size, 0xFFFFFFFF))))
}

# Each context here is "the outer of" a spare frame. One that pointed straight at a running frame would show the
# variables of whichever routine the specializer has inlined there.
sub spare-context(--> Mu) is raw { nqp::ctxouter(nqp::ctx) }

#| A context for the frame that this VM code closes over. Mu if there is none.
sub code-outer(ForeignCode:D \body --> Mu) is export is raw {
    my Mu $code := nqp::getattr(body, ForeignCode, '$!do');
    return Mu unless nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-OUTER));
    my Mu $context := spare-context;
    nqp::bindpos_i($memory,
        nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($context), 3), CONTEXT-FRAME)), 3)),
        nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-OUTER)));
    $context
}

#| A context for the frame around that of a context from this module. Mu if there is none.
sub frame-outer(Mu $inner is raw --> Mu) is export is raw {
    return Mu if nqp::isnull(nqp::ctxouter($inner));
    my Mu $context := spare-context;
    nqp::bindpos_i($memory,
        nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($context), 3), CONTEXT-FRAME)), 3)),
        nqp::atpos_i($memory, nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
            nqp::atpos_i($memory, nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
                nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($inner), 3), CONTEXT-FRAME)), 3))), 3))));
    $context
}

#| Puts one frame inside another. The collector is not told, so the inner one must be new or hold a new object.
sub set-frame-outer(Mu $inner is raw, Mu $outer is raw --> Nil) is export {
    nqp::bindpos_i($memory,
        nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
            nqp::atpos_i($memory, nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
                nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($inner), 3), CONTEXT-FRAME)), 3))), 3)),
        nqp::atpos_i($memory, nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
            nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($outer), 3), CONTEXT-FRAME)), 3))));
    Nil
}

#| The address of a frame's variables, which do not move. No other frame has it, unless it is 0.
sub variables-address(Mu $context is raw --> Int:D) is export {
    nqp::atpos_i($memory, nqp::add_i(FRAME-VARIABLES, nqp::bitshiftr_i(
        nqp::atpos_i($memory, nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
            nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($context), 3), CONTEXT-FRAME)), 3))), 3)))
}

#| The bits of a native number in a frame. The VM's own operations serve only some widths.
sub native-bits(Mu $context is raw, Int:D $slot --> Int:D) is export {
    nqp::atpos_i($memory, variables-address($context) div 8 + $slot - 1)
}

#| Sets what C<native-bits> reads.
sub set-native-bits(Mu $context is raw, Int:D $slot, Int:D $bits --> Nil) is export {
    nqp::bindpos_i($memory, variables-address($context) div 8 + $slot - 1, $bits);
    Nil
}

#| The state variables in these slots of some VM code. Empty if it has never run.
sub state-of(ForeignCode:D \body, List:D $slots --> List:D) is export {
    my Mu $code := nqp::getattr(body, ForeignCode, '$!do');
    my int $state = nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-STATE));
    my IterationBuffer $found := IterationBuffer.new;
    for $state ?? @$slots !! () -> int $slot {
        my int $word = $state div 8 + $slot - 1;
        my Mu  $box := nqp::list(Mu);
        nqp::bindpos_i($memory,
            nqp::sub_i(nqp::bitshiftr_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($box), 3), LIST-SLOTS)), 3), 1),
            nqp::atpos_i($memory, $word));
        nqp::push($found, nqp::atpos($box, 0));
    }
    $found.List
}

#| Gives some VM code, which has C<$size> slots, the state that C<state-of> would return.
sub set-state(ForeignCode:D \body, Int:D $size, List:D $slots, List:D $variables --> Nil) is export {
    my Mu $code := nqp::getattr(body, ForeignCode, '$!do');
    my Mu $ := nqp::freshcoderef($code);    # has the VM read which slots hold state, which the collector will ask

    # The VM allocates a list's slots as it does a closure's state, so the two can be swapped.
    my Mu $list := nqp::create(IterationBuffer);
    nqp::setelems($list, $size) if $variables;
    nqp::bindpos($list, $slots[$_], $variables.AT-POS($_)) for ^$variables;
    my Mu $object := nqp::getcodeobj($code);
    nqp::setcodeobj($code, nqp::list);    # holding a new object, it is one that the collector looks into
    my int $old = nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-STATE));
    nqp::stmts(
        nqp::bindpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-STATE),
            nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($list), 3), LIST-SLOTS))),
        nqp::bindpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($list), 3), LIST-SLOTS), $old),
        nqp::bindpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($list), 3), LIST-ELEMS), 0),
        nqp::setcodeobj($code, $object));
    Nil
}

#| What this module needs and the VM lacks, if anything. It reads no address that it has not seen to be right.
sub heap-lacks(--> Str) is export {
    return 'MoarVM on a 64-bit, little-endian machine' unless $*VM.name eq 'moar' && $?BITS == 64 && Kernel.endian == LittleEndian;
    my Mu $list := nqp::list(Mu, Mu, Mu);
    return 'the known layout of a list'
        unless nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($list), 3), LIST-ELEMS)) == 3;
    my int $mark = 0x506F6F6C;
    my &probe = { state $calls = $mark; $calls }
    my Mu $code := nqp::getattr(nqp::decont(&probe), Code, '$!do');
    my Mu $here := nqp::ctx;
    return 'the known layout of a closure'
        unless nqp::iseq_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-OUTER)),
                           nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($here), 3), CONTEXT-FRAME)))
            && nqp::iseq_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-OUTER + 1)), nqp::where(nqp::decont(&probe)))
            && !nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-STATE))
            && probe()
            && nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($code), 3), CODE-STATE));
    my Mu $around := nqp::getattr(nqp::decont(&heap-lacks), Code, '$!do');
    return 'the known layout of a frame'
        unless nqp::iseq_i(nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($around), 3), CODE-OUTER)),
            nqp::atpos_i($memory, nqp::add_i(FRAME-OUTER, nqp::bitshiftr_i(
                nqp::atpos_i($memory, nqp::add_i(nqp::bitshiftr_i(nqp::where($here), 3), CONTEXT-FRAME)), 3))))
            && (^nqp::elems($here)).first({ native-bits(code-outer($code), $_) == $mark }).defined;
    nqp::iscompunit(vm-unit($code)) ?? Str !! 'the known layout of a compilation unit'
}
