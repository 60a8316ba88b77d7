#| Reads a MoarVM bytecode file: its blocks, the variables that each declares, and what its instructions refer to.
#| A block is known by its index in the file. MoarVM's docs/bytecode.markdown describes the format.
unit class Pool::Rakudo::Bytecode;

use nqp;
use MASTOps:from<NQP>;

my constant VERSION = 7;

# For nqp::readuint: little-endian, of 16 and 32 bits.
my constant U16 = 5;
my constant U32 = 9;

# Where the file's header has the offset of each table. The number of its entries follows.
my constant CONTEXTS-AT   = 12;
my constant EXTENSIONS-AT = 20;
my constant BLOCKS-AT     = 28;
my constant CALLS-AT      = 36;
my constant STRINGS-AT    = 44;
my constant CODE-AT       = 60;

my constant BLOCK-HEADER    = 54;
my constant LABELED-HANDLER = 4096;
my constant FIRST-EXTENSION = 1024;

# The flags of an argument, and how an operand says that it is the register for the result.
my constant NAMED     = 0x20;
my constant FLATTENED = 0x40;
my constant RESULT    = 2;

# The types of operands and variables.
my constant STR-TYPE    = 7;
my constant OBJECT-TYPE = 8;

# By its type, the size of an operand that is a literal.
my constant LITERAL-SIZES = array[int].new(0, 1, 2, 4, 8, 4, 8, 4, 0, 4, 0, 0, 2, 2, 0, 0, 0, 1, 2, 4, 8);

#| How a variable gets its first value: it is bound at run time, the compiler made it, each frame gets a copy of
#| what the compiler made, or each closure does.
my enum Origin is export <AT-RUN-TIME CONSTANT COPIED STATE>;

#| A variable that a block declares.
my class Lexical is export {
    has Str    $.name;
    has Int    $.slot;
    has Int    $.type;
    has Origin $.origin is rw = AT-RUN-TIME;

    method is-object(--> Bool:D) { $!type == OBJECT-TYPE }
    method is-str(--> Bool:D)    { $!type == STR-TYPE }
}

#| What a block and those in it refer to. The keys of C<names> are variables from outside it, with False for one that
#| is only a default, as the outer C<$_> is. C<objects> are compile-time objects, as (handle, index).
my class References is export {
    has %.names;
    has %.strings;
    has %.objects;
}

#| An argument of a call. C<source> is a compile-time object as (handle, index), the arguments of the call whose result
#| it is, or empty if it is anything else.
my class Argument is export {
    has Str  $.name;
    has Bool $.is-flattened;
    has List $.source;
}

# What an instruction means to the reader.
my enum Meaning <OTHER BY-NAME TEXT OUTER-TOPIC OBJECT WIDE-OBJECT CALL>;

my Mu $operand-starts := nqp::atkey(nqp::who(MAST::Ops), '@offsets');
my Mu $operand-counts := nqp::atkey(nqp::who(MAST::Ops), '@counts');
my Mu $operands       := nqp::atkey(nqp::who(MAST::Ops), '@values');
my int @meanings = meanings();

has buf8 $!bytes;
has int  @!strings;      # where each is
has int  @!blocks;       # where each is
has int  @!outers;       # by block: the one around it, or -1
has int  @!calls;        # by kind of call: where it is
has int  @!arguments;    # by kind of call: how many it has
has      %!by-id;
has      @!inners;
has      @!lexicals;
has      @!by-name;

#| What this class needs and the VM's bytecode lacks, if anything.
method lacks(buf8:D $bytes --> Str) {
    $bytes.subbuf(0, 6).decode('latin-1') eq 'MOARVM' && $bytes.read-uint32(8) == VERSION ?? Str !! "version {VERSION} of MoarVM's bytecode"
}

submethod BUILD(buf8:D :$bytes --> Nil) { $!bytes := $bytes<> }

submethod TWEAK(--> Nil) {
    self!find-strings;
    self!find-calls;
    self!find-blocks;
}

#| How many blocks there are.
method elems(--> Int:D) { @!blocks.elems }

#| The block that the compiler gave this id. Undefined if there is none.
method block-with-id(Str:D $id --> Int) { %!by-id{$id} // Int }

#| The block around this one. Undefined for an outermost one.
method outer(Int:D $block --> Int) { @!outers[$block] < 0 ?? Int !! @!outers[$block] }

#| The blocks directly in this one.
method inners(Int:D $block --> List:D) { @!inners[$block] // () }

#| The variables that a block declares, in the order of their slots.
method lexicals(Int:D $block --> List:D) { @!lexicals[$block] //= self!read-lexicals(@!blocks[$block]) }

#| The variable of this name that a block declares. Undefined if there is none.
method lexical(Int:D $block, Str:D $name --> Lexical) {
    (@!by-name[$block] //= self.lexicals($block).map({ .name => $_ }).Map){$name} // Lexical
}

#| What a block and those in it refer to.
method references(Int:D $block --> References:D) {
    my References $found .= new;
    self!gather($block, $found, $found.names);
    $found
}

method !gather(Int:D $block, References:D $found, %names --> Nil) {
    my %inside;
    self!gather($_, $found, %inside) for self.inners($block).list;
    self!scan($block, $found, %inside, %names);
    for %inside.kv -> Str $name, Bool $is-needed { %names{$name} ||= $is-needed without self.lexical($block, $name) }
}

# Names that the block may declare itself go to %inside, and those that it cannot to %outside.
method !scan(Int:D $block, References:D $found, %inside, %outside --> Nil) {
    my buf8 $bytes := $!bytes;
    my int  $at     = self!u32(CODE-AT) + self!u32(@!blocks[$block]);
    my int  $end    = $at + self!u32(@!blocks[$block] + 4);
    my int  $text   = -1;
    while $at < $end {
        my int $op      = nqp::readuint($bytes, $at, U16);
        my int $first   = $at + 2;
        my int $meaning = $op < FIRST-EXTENSION ?? nqp::atpos_i(@meanings, $op) !! 0;
        $at = $op < FIRST-EXTENSION ?? self!operands($op, $first, $block, %inside, %outside) !! self!extension($op, $first);
        next unless $meaning;
        if $meaning == CALL {
            $at = $at + 2 * nqp::atpos_i(@!arguments, nqp::readuint($bytes, $at - 2, U16));
        }
        elsif $meaning == TEXT {
            $text = nqp::readuint($bytes, $first + 2, U32);
            my Str $string := self!string($text);
            $found.strings{$string} = True;
            %inside{$string} = True if $string.starts-with('&');    # a routine is called by its name
        }
        elsif $meaning == OUTER-TOPIC { %outside{self!string($text)} ||= False if $text >= 0 }
        elsif $meaning == BY-NAME     { %inside{self!string(self!u32(self!is-binding($op) ?? $first !! $first + 2))} = True }
        else {
            my List $place := self!object($meaning, $first);
            $found.objects{~$place} //= $place;
        }
    }
}

method !object(int $meaning, int $first --> List:D) {
    self!string(self!u32(self!u32(CONTEXTS-AT) + 4 * self!u16($first + 2))), $meaning == OBJECT ?? self!u16($first + 4) !! self!u32($first + 4)
}

#| The arguments of the last call of a routine in a block that ends without a branch. The first is the routine.
method last-call(Int:D $block --> List:D) {
    my int $at  = self!u32(CODE-AT) + self!u32(@!blocks[$block]);
    my int $end = $at + self!u32(@!blocks[$block] + 4);
    my List $last = ();
    my List @sources;    # by register
    while $at < $end {
        my int  $op      = self!u16($at);
        my int  $first   = $at + 2;
        my int  $meaning = $op < FIRST-EXTENSION ?? @meanings[$op] !! 0;
        my List $source  = $meaning == OBJECT || $meaning == WIDE-OBJECT ?? self!object($meaning, $first) !! ();
        $at = $op < FIRST-EXTENSION ?? self!operands($op, $first, $block, {}, {}) !! self!extension($op, $first);
        if $meaning == CALL {
            $last = $source = self!arguments($at, @sources) if self!string(self!u32($at - 6)) eq 'lang-call';
            $at = $at + 2 * @!arguments[self!u16($at - 2)];
        }
        @sources[self!u16($first)] = $source if $op >= FIRST-EXTENSION || self!has-result($op);
    }
    $last<>
}

method !has-result(int $op --> Bool:D) {
    nqp::atpos_i($operand-counts, $op) > 0 && nqp::bitand_i(nqp::atpos_i($operands, nqp::atpos_i($operand-starts, $op)), 7) == RESULT
}

# The registers of a call's arguments follow the number of its kind.
method !arguments(int $at, @sources --> List:D) {
    my Int $entry   = @!calls[self!u16($at - 2)];
    my Int $count   = @!arguments[self!u16($at - 2)];
    my Int $name-at = $entry + 2 + $count + $count % 2 - 4;
    (^$count).map(-> Int $index {
        my Int $flags = $!bytes[$entry + 2 + $index] +& (NAMED +| FLATTENED);
        my Str $name  = $flags == NAMED ?? self!string(self!u32($name-at += 4)) !! Str;
        Argument.new(:$name, :is-flattened($flags >= FLATTENED), :source(@sources[self!u16($at + 2 * $index)] // ()))
    }).List.eager
}

# Steps over an instruction's operands, and notes those that are variables.
method !operands(int $op, int $first, Int:D $block, %inside, %outside --> int) {
    my int $at   = $first;
    my int $next = nqp::atpos_i($operand-starts, $op);
    my int $last = $next + nqp::atpos_i($operand-counts, $op);
    while $next < $last {
        my int $operand = nqp::atpos_i($operands, $next);
        self!note-variable($block, self!u16($at), self!u16($at + 2), %outside) if nqp::bitand_i($operand, 7) > 2;
        $at   = $at + operand-size($operand);
        $next = $next + 1;
    }
    $at
}

method !note-variable(Int:D $block, Int:D $slot, Int:D $depth, %outside --> Nil) {
    return unless $depth;
    my Int $owner = $block;
    $owner = self.outer($owner) // return for ^$depth;
    %outside{self.lexicals($owner)[$slot].name} = True;
}

method !is-binding(int $op --> Bool:D) { nqp::atpos_i($operands, nqp::atpos_i($operand-starts, $op)) == STR-TYPE * 8 }

# Steps over the operands of one of Rakudo's own instructions, which the file describes.
method !extension(int $op, int $first --> int) {
    my Int $description = self!u32(EXTENSIONS-AT) + 12 * ($op - FIRST-EXTENSION) + 4;
    $first + (^8).map({ operand-size($!bytes[$description + $_]) }).sum
}

method !read-lexicals(Int:D $header --> List:D) {
    my Int  $first     = $header + BLOCK-HEADER + 2 * self!u32($header + 8);
    my List $lexicals := (^self!u32($header + 12)).map(-> Int $slot {
        Lexical.new(:$slot, :type(self!u16($first + 6 * $slot)), :name(self!string(self!u32($first + 6 * $slot + 2))))
    }).List.eager;
    my Int $values = self!after-handlers($header);
    for ^self!u16($header + 40) {
        $lexicals[self!u16($values + 12 * $_)].origin = (CONSTANT, COPIED, STATE)[self!u16($values + 12 * $_ + 2)];
    }
    $lexicals
}

method !after-handlers(int $header --> int) {
    my int $at   = $header + BLOCK-HEADER + 2 * nqp::readuint($!bytes, $header + 8, U32) + 6 * nqp::readuint($!bytes, $header + 12, U32);
    my int $left = nqp::readuint($!bytes, $header + 34, U32);
    $at = $at + (nqp::bitand_i(nqp::readuint($!bytes, $at + 8, U32), LABELED-HANDLER) ?? 22 !! 20) while $left--;
    $at
}

method !find-blocks(--> Nil) {
    my int $at    = self!u32(BLOCKS-AT);
    my int $count = self!u32(BLOCKS-AT + 4);
    loop (my int $block = 0; $block < $count; ++$block) {
        my int $outer = nqp::readuint($!bytes, $at + 24, U16);
        nqp::push_i(@!blocks, $at);
        nqp::push_i(@!outers, $outer == $block ?? -1 !! $outer);
        @!inners[$outer].push(nqp::box_i($block, Int)) if $outer != $block;
        %!by-id.BIND-KEY(self!string(nqp::readuint($!bytes, $at + 16, U32)), nqp::box_i($block, Int));
        $at = self!after-handlers($at) + 12 * nqp::readuint($!bytes, $at + 40, U16) + 6 * nqp::readuint($!bytes, $at + 50, U32);
    }
}

# A call's entry has a byte of flags for each argument, and then a name for each that is named and not flattened.
method !find-calls(--> Nil) {
    my int $at   = self!u32(CALLS-AT);
    my int $left = self!u32(CALLS-AT + 4);
    while $left-- {
        my int $count = nqp::bitand_i(nqp::readuint($!bytes, $at, U16), 0xFF);
        my int $names = 0;
        loop (my int $flag = 0; $flag < $count; ++$flag) {
            ++$names if nqp::bitand_i(nqp::atpos_u($!bytes, $at + 2 + $flag), NAMED +| FLATTENED) == NAMED;
        }
        nqp::push_i(@!calls, $at);
        nqp::push_i(@!arguments, $count);
        $at = $at + 2 + $count + nqp::bitand_i($count, 1) + 4 * $names;
    }
}

# A string's entry has twice its size, plus one for UTF-8, and then its bytes, padded to a multiple of four.
method !find-strings(--> Nil) {
    my int $at   = self!u32(STRINGS-AT);
    my int $left = self!u32(STRINGS-AT + 4);
    while $left-- {
        nqp::push_i(@!strings, $at);
        $at = $at + 4 + nqp::bitand_i(nqp::bitshiftr_i(nqp::readuint($!bytes, $at, U32), 1) + 3, -4);
    }
}

method !string(int $index --> Str:D) {
    my int $at   = nqp::atpos_i(@!strings, $index);
    my int $head = nqp::readuint($!bytes, $at, U32);
    $head < 2 ?? '' !! nqp::decode(nqp::slice($!bytes, $at + 4, $at + 3 + nqp::bitshiftr_i($head, 1)), nqp::bitand_i($head, 1) ?? 'utf8' !! 'iso-8859-1')
}

method !u16(int $at --> Int:D) { nqp::readuint($!bytes, $at, U16) }
method !u32(int $at --> Int:D) { nqp::readuint($!bytes, $at, U32) }

# An operand is a literal, a register, or a variable's slot and depth.
sub operand-size(int $operand --> int) {
    my int $access = nqp::bitand_i($operand, 7);
    $access == 0 ?? nqp::atpos_i(LITERAL-SIZES, nqp::bitshiftr_i($operand, 3)) !! $access <= 2 ?? 2 !! 4
}

sub meanings(--> array:D) {
    my Mu $codes := nqp::atkey(nqp::who(MAST::Ops), '%codes');
    my int @found = 0 xx FIRST-EXTENSION;
    my %meaning = :const_s(TEXT), :getlexouter(OUTER-TOPIC), :wval(OBJECT), :wval_wide(WIDE-OBJECT),
        |(<getlex_n bindlex_n getlexref_n> X~ <i u n s o>).map(* => BY-NAME), |('dispatch_' X~ <v i u n s o>).map(* => CALL);
    for %meaning.kv -> str $name, Meaning $meaning { @found[nqp::atkey($codes, $name)] = +$meaning if nqp::existskey($codes, $name) }
    @found
}
