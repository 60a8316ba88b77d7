# A compiled file as it is in this process: its blocks, and the frames that hold their variables.
# The number of a block means nothing to another process.
unit module Pool::Rakudo::Unit;

use nqp;
use Pool::Rakudo::Bytecode;
use Pool::Rakudo::Heap;
use Pool::Rakudo::Statics;
use X::Pool;

my class Unit { ... }

my %units;    # by the id of the VM's unit

#| The variables of one run of a block.
my class Frame is export {
    has Mu   $!context;
    has Unit $.unit;
    has Int  $.block;

    #| The frame of a context from Pool::Rakudo::Heap, or of none.
    method of(Mu $context is raw --> Frame) {
        return Frame unless nqp::isconcrete($context);
        my Mu   $code := nqp::ctxcode($context);
        my Unit $unit := unit-of-vm(vm-unit($code));
        nqp::p6bindattrinvres(self.new(:$unit, :block($unit.bytecode.block-with-id(nqp::getcodecuid($code)))), Frame, '$!context', $context)
    }

    #| The frame that this code closes over. Undefined if there is none.
    method around(Code:D $code --> Frame) { self.of(code-outer(nqp::getattr($code<>, Code, '$!do'))) }

    #| The frame around this one. Undefined for the outermost of a file.
    method outer(--> Frame) { $!unit.bytecode.outer($!block).defined ?? Frame.of(frame-outer($!context)) !! Frame }

    #| The compiler's id for the block, which is the same in code that it compiled early, to run it at BEGIN time.
    method block-id(--> Str:D) { nqp::getcodecuid(nqp::ctxcode($!context)) }

    #| Tells this frame from any other, unless it has no variables: then it is 0.
    method id(--> Int:D) { variables-address($!context) }

    #| The variable of this name. Undefined if the frame has none.
    method lexical(Str:D $name --> Lexical) { $!unit.bytecode.lexical($!block, $name) }

    #| What a name is bound to. For a native number, its bits.
    method get(Lexical:D $lexical --> Mu) is raw {
        my str $name = $lexical.name;
        $lexical.is-object  ?? nqp::ifnull(nqp::atkey($!context, $name), Mu)
        !! $lexical.is-str  ?? (nqp::isnull_s(nqp::atkey_s($!context, $name)) ?? '' !! nqp::p6box_s(nqp::atkey_s($!context, $name)))
        !!                     native-bits($!context, $lexical.slot)
    }

    #| Whether a name is bound to one of the VM's own lists, hashes or routines, which C<get> would wrap.
    method is-foreign(Lexical:D $lexical --> Bool:D) {
        my Mu $bound := $lexical.is-object ?? nqp::ifnull(nqp::atkey($!context, $lexical.name), Mu) !! Mu;
        nqp::hllbool(nqp::not_i(nqp::iscont($bound)) && nqp::isconcrete($bound) && nqp::not_i(nqp::istype($bound, Mu)))
    }

    #| Sets what C<get> returns.
    method bind(Lexical:D $lexical, Mu \value --> Nil) {
        if    $lexical.is-object { nqp::bindkey($!context, $lexical.name, value) }
        elsif $lexical.is-str    { nqp::bindkey_s($!context, $lexical.name, value) }
        else                     { set-native-bits($!context, $lexical.slot, value) }
        Nil
    }

    #| Makes this the frame that some code closes over.
    method enclose(Code:D $code --> Nil) { nqp::forceouterctx(nqp::getattr($code<>, Code, '$!do'), $!context); Nil }

    #| Makes this the frame that a block sees when no closure was taken of it, as with a method.
    method enclose-block(ForeignCode:D \body --> Nil) { nqp::forceouterctx(nqp::getattr(body, ForeignCode, '$!do'), $!context); Nil }

    #| Puts this frame inside another.
    method move-into(Frame:D $outer --> Nil) { self.move-into-context(nqp::getattr($outer<>, Frame, '$!context')) }

    #| Puts this frame inside that of a context from Pool::Rakudo::Heap.
    method move-into-context(Mu $outer is raw --> Nil) {
        my Lexical $any  = $!unit.bytecode.lexicals($!block).first(*.is-object) // Lexical;
        my Mu      $kept := $any ?? nqp::atkey($!context, $any.name) !! Mu;
        self.bind($any, nqp::create(Mu)) if $any;
        set-frame-outer($!context, $outer);
        nqp::bindkey($!context, $any.name, $kept) if $any;
        Nil
    }
}

#| What some code refers to, in the terms of its unit.
my class Needs is export {
    has List $.variables;    # from outside it, each as (block that declares it, name, whether it is surely used)
    has List $.imports;      # those that it reaches by no name, each as (block that declares it, name)
    has List $.objects;      # types and code from outside it
    has List $.dynamics;     # names
    has Map  $.strings;
    has Bool $.computes;     # whether it may look for a variable by a name that it computes
}

my class Unit is export {
    has Pool::Rakudo::Bytecode $.bytecode;
    has Mu   $!codes;    # by block: the VM's code
    has List $!name;
    has      @!needs;
    has      @!blanks;
    has      @!is-file-scope;

    #| The unit of some code.
    method of(Code:D $code --> Unit:D) { unit-of-vm(vm-unit(nqp::getattr($code<>, Code, '$!do'))) }

    #| The unit that the VM has as this object.
    method of-vm(Mu $unit is raw --> Unit:D) { unit-of-vm($unit) }

    submethod TWEAK(Mu :$vm is raw --> Nil) { $!codes := nqp::compunitcodes($vm) }

    #| The static name of some code in this unit. Empty if there is none.
    method name(--> List:D) {
        $!name //= (^$!bytecode.elems).map({ self.code($_) }).grep({ .DEFINITE && has-body($_) && Unit.of($_) === self }).map(&static-name).first(?*) // ()
    }

    #| The compiler's object for a block. Undefined for one that it made for its own ends.
    method code(Int:D $block --> Code) {
        my Mu $object := nqp::ifnull(nqp::getcodeobj(nqp::atpos($!codes, $block)), Code);
        nqp::istype($object, Code) ?? $object !! Code
    }

    #| The block of some code in this unit. Undefined if it has none.
    method block-of(Code:D $code --> Int) { $!bytecode.block-with-id(nqp::getcodecuid(nqp::getattr($code<>, Code, '$!do'))) }

    #| A new closure of one of the compiler's code objects, with this unit's body for it.
    method copy(Code:D $original --> Code:D) {
        my Code $copy := $original.clone;
        my Mu   $body := nqp::clone(nqp::atpos($!codes, self.block-of($original)));
        nqp::setcodeobj($body, $copy);
        nqp::p6bindattrinvres($copy, Code, '$!do', $body)
    }

    #| The compiler's id for a block.
    method block-id(Int:D $block --> Str:D) { nqp::getcodecuid(nqp::atpos($!codes, $block)) }

    #| The blocks around one, from the inside out.
    method outers(Int:D $block --> List:D) {
        my Int @outers;
        my Int $outer = $block;
        @outers.push($outer) while ($outer = $!bytecode.outer($outer)).defined;
        @outers.List
    }

    #| Whether a block runs once, as its file is loaded: it is the file, or the body of a package there.
    method is-file-scope(Int:D $block --> Bool:D) {
        @!is-file-scope[$block] //= do with $!bytecode.outer($block) -> Int $outer {
            self.is-file-scope($outer) && self.code($block) !~~ Routine:D && !$!bytecode.lexical($block, '$?ROLE')
                && so <$?PACKAGE $=pod>.first({ $!bytecode.lexical($block, $_) })
        }
        else { True }
    }

    #| The frame that a block sees when no closure was taken of it: that of the latest run of the block around it.
    method frame-around(Int:D $block --> Frame) {
        # A role's body goes on seeing what it saw as it was compiled, and a package's body may have seen no frame.
        # Then a block beside it tells, or one in it.
        my &sees = -> Int $other { !$!bytecode.lexical($other, '$?ROLE') && nqp::hllbool(nqp::isconcrete(self.context-around($other))) }
        return Frame.of(self.context-around($block)) if sees($block);
        with $!bytecode.inners($!bytecode.outer($block)).first(&sees) { return Frame.of(self.context-around($_)) }
        my Int $inner = self.is-file-scope($block) ?? $!bytecode.inners($block).head // Int !! Int;
        $inner.defined ?? (self.frame-around($inner) // return Frame).outer !! Frame
    }

    #| The context that a block's own code has, which for the outermost is that of Rakudo's own names. Mu if there is none.
    method context-around(Int:D $block --> Mu) is raw { code-outer(nqp::atpos($!codes, $block)) }

    #| Makes a frame the one that C<frame-around> gives for each block in its own.
    method install(Frame:D $frame --> Nil) { $frame.enclose-block(nqp::atpos($!codes, $_)) for $!bytecode.inners($frame.block).list }

    #| A new frame for a block that has others in it. Its variables are the very ones that the compiler made.
    method new-frame(Int:D $block --> Frame:D) {
        my Mu $code := nqp::clone(nqp::atpos($!codes, $!bytecode.inners($block)[0]));
        my Mu $stack := nqp::ctx;    # moves the call stack to the heap, since the new frame may point into it
        nqp::captureinnerlex($code);
        Frame.of(code-outer($code))
    }

    #| A frame in which to see what the compiler made. It must not be changed.
    method blank(Int:D $block --> Frame:D) { @!blanks[$block] //= self.new-frame($block) }

    #| What a block and those in it refer to.
    method needs(Int:D $block --> Needs:D) { @!needs[$block] //= self!find-needs($block) }

    method !find-needs(Int:D $block --> Needs:D) {
        my References $found   := $!bytecode.references($block);
        my List       $outers  := self.outers($block);
        my List       $objects := objects-at($found.objects.values.List);
        for @$objects -> Mu \object { $found.strings{object} = True if nqp::isconcrete(object) && nqp::eqaddr(nqp::what(object), Str) }
        my Bool $computes = so $found.names{<&INDIRECT_NAME_LOOKUP &EVAL &EVALFILE>}:v
            || $objects.first({ nqp::eqaddr(nqp::decont($_), PseudoStash) }, :k).defined;
        my %names = $found.names;
        if $computes { %names{$_} //= False for $found.strings.keys }
        my List $variables := %names.sort(*.key).map(-> Pair $name {
            ($_, $name.key, $name.value) with $outers.first({ $!bytecode.lexical($_, $name.key) })
        }).List.eager;
        Needs.new(:$variables, :$computes, :imports(self!imports($block, $found.objects.values.List)),
            :objects(self!foreign($block, $objects)), :strings($found.strings.Map),
            :dynamics(($found.strings.keys, $found.names.keys).flat.grep({ .chars > 2 && .substr-eq('*', 1) && '$@%&'.contains(.substr(0, 1)) }).List.eager))
    }

    # RakuAST compiles the use of an imported variable to the container itself, so no instruction has its name.
    method !imports(Int:D $block, List:D $places --> List:D) {
        return () unless self.outers($block).first({ $!bytecode.lexical($_, '!RAKUAST_MARKER') }).defined;
        my Mu $used := nqp::list;
        my Bool %foreign;    # by name
        for @$places -> (Str $handle, Int $index) {
            my Mu $object := nqp::ifnull(nqp::scgetobj(nqp::createsc($handle), $index), Mu);
            next unless nqp::iscont($object) || nqp::isconcrete($object) && (nqp::istype($object, Positional) || nqp::istype($object, Associative));
            nqp::push($used, $object);
            %foreign{(try $object.VAR.name) // ''} = True if $handle ne (self.name[0] // '');
        }
        return () unless nqp::elems($used);
        my sub constants(Int:D $owner --> Seq:D) {
            $!bytecode.lexicals($owner).grep({ .origin == CONSTANT && .name.starts-with('$' | '@' | '%') && !.name.substr-eq('?', 1) })
        }
        my sub around(Int:D $owner --> Slip:D) {
            constants($owner).grep(-> Lexical $lexical {
                my Mu $bound := self.blank($owner).get($lexical);
                (^nqp::elems($used)).first({ nqp::eqaddr(nqp::atpos($used, $_), $bound) }).defined
            }).map({ ($owner, .name) }).Slip
        }
        my sub within(Int:D $owner --> Slip:D) {
            (|constants($owner).grep({ %foreign{.name} }).map({ ($owner, .name) }), |$!bytecode.inners($owner).map(&within)).Slip
        }
        (|self.outers($block).map(&around), |within($block)).List.eager
    }

    # The types and the code among some objects, without the code that is in or around a block.
    method !foreign(Int:D $block, List:D $objects --> List:D) {
        my IterationBuffer $kept := IterationBuffer.new;
        my Int @near = $block, |self.outers($block);
        for @$objects -> Mu \object {
            if !nqp::isconcrete(object) { $kept.push(object) }
            elsif nqp::istype(object, Code) && has-body(object) && !is-core(object) {
                my Int $own = static-name(object)[0] eqv self.name[0] ?? self.block-of(object) !! Int;
                $kept.push(object) unless $own.defined && ($own == @near.any || $block == self.outers($own).any);
                $kept.append(parameter-needs(object));
            }
            elsif !is-core(nqp::what(object)) { $kept.push(nqp::what(object)) }
        }
        with self.code($block) { $kept.append(parameter-needs($_)) }
        $kept.List
    }
}

#| False for code that the optimizer has merged into the code around it.
sub has-body(Code:D $code --> Bool:D) is export { nqp::hllbool(nqp::isconcrete(nqp::getattr($code<>, Code, '$!do'))) }

#| The parameters of some code. RakuAST gives some of the blocks that it makes no signature at all.
sub parameters-of(Code:D $code --> List:D) is export { $code.signature.DEFINITE ?? $code.signature.params !! () }

sub objects-at(List:D $places --> List:D) {
    my IterationBuffer $objects := IterationBuffer.new;
    for @$places -> (Str $handle, Int $index) {
        my Mu $object := nqp::ifnull(nqp::scgetobj(nqp::createsc($handle), $index), Mu);
        nqp::push($objects, $object) if !nqp::iscont($object) && nqp::istype($object, Mu);
        Nil
    }
    $objects.List
}

# The binder may check a parameter's type where no instruction names it.
sub parameter-needs(Code:D $code --> IterationBuffer:D) {
    my IterationBuffer $types := IterationBuffer.new;
    for parameters-of($code).list -> Parameter $parameter {
        $types.push($parameter.type<>);
        for $parameter.constraint_list -> Mu \constraint { $types.push(constraint<>) unless nqp::isconcrete(constraint) }
    }
    $types
}

sub unit-of-vm(Mu $vm is raw --> Unit:D) {
    %units{nqp::objectid($vm)} //= Unit.new(:$vm, :bytecode(Pool::Rakudo::Bytecode.new(:bytes(bytecode-of($vm)))))
}

#| Throws unless this Rakudo has what it takes to send closures. Call it before anything else here.
sub check-rakudo(--> Nil) is export {
    state Str $lack = heap-lacks() // Pool::Rakudo::Bytecode.lacks(bytecode-of(vm-unit(nqp::getattr(nqp::decont(&check-rakudo), Code, '$!do'))));
    X::Pool::Value.new(message => "cannot send a block to a worker: Rakudo {$*RAKU.compiler.version} on {$*VM.name} {$*VM.version} "
        ~ "lacks $_. Give the handler as source, as in :raku('-> \$n \{ ... }')").throw with $lack;
}
