# Gives a worker the host's program: its classes, grammars and subs, without running its mainline.
unit module Pool::Rakudo::Loading;

use nqp;
use Pool::Rakudo::Bytecode;
use Pool::Rakudo::Containers;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Program;
use Pool::Rakudo::Routines;
use Pool::Rakudo::Statics;
use Pool::Rakudo::Unit;
use X::Pool;

#| Where this process looks for modules and a plain raku would not, as -I takes it.
sub repository-specs(--> List:D) is export {
    $*REPO.repo-chain.map({
        when CompUnit::Repository::FileSystem   { "file#{.prefix.absolute}" }
        when CompUnit::Repository::Installation { .name ?? Empty !! .path-spec }
        default                                 { Empty }
    }).List.eager
}

#| Looks for modules in those places too.
sub use-repositories(List:D $specs --> Nil) is export {
    my Set $known = repository-specs.Set;
    CompUnit::RepositoryRegistry.use-repository(CompUnit::RepositoryRegistry.repository-for-spec($_)) for $specs.grep({ !$known{$_} }).reverse;
}

#| Compiles a program. Its variables then throw when they are read, until a block brings their values.
sub load-program(Program:D $program --> Nil) is export {
    my Mu $compiled := try without-end-phasers({ compile($program) });
    X::Pool::Value.new(message => "cannot compile the host's program in a worker: {$!.message}").throw with $!;
    my Unit $unit = Unit.of-vm($compiled);
    my Frame @frames;
    seal($unit, $_, @frames) for (^$unit.bytecode.elems).grep({ !$unit.bytecode.outer($_).defined });
    for types-in(handle-of($program)) -> Mu \type {
        adopt($unit, $_, @frames) for parts-of-type(type).grep(&is-code).map({ $_, |candidates-of($_) }).flat;
        seal-package($_) with stash-of(type);
    }
    adopt($unit, $_, @frames) for role-closures(handle-of($program));
    main-program() = $program;
}

sub compile(Program:D $program --> Mu) is raw {
    # The compiler makes a GLOBAL only if there is none.
    my Mu $global := nqp::gethllsym('Raku', 'GLOBAL');
    my Mu $file   := nqp::getlexdyn('$?FILES');
    nqp::bindlexdyn('$?FILES', $program.name<>);
    nqp::bindhllsym('Raku', 'GLOBAL', nqp::null);
    LEAVE {
        nqp::bindlexdyn('$?FILES', $file);
        my Mu $new := nqp::ifnull(nqp::gethllsym('Raku', 'GLOBAL'), $global);
        nqp::bindhllsym('Raku', 'GLOBAL', $new);
        bind-member($new.WHO, $_, $global.WHO.AT-KEY($_)) unless $new.WHO{$_}:exists for $global.WHO.keys;
    }

    # The host has already shown what BEGIN blocks print, and the compiler's warnings.
    my IO::Handle $nowhere = open('/dev/null', :w);
    my $*OUT = my $*ERR = $nowhere;
    my $*CTXSAVE;
    my Mu $options := nqp::hash;
    for $program.options.kv -> str $key, Any $value {
        nqp::bindkey($options, $key, $value ~~ List ?? nqp::getattr($value.map(*.Str).List.eager, List, '$!reified') !! nqp::decont($value));
    }
    my Mu $compiler := nqp::getcomp('Raku');
    $compiler.reset_language_version;
    $compiler.compile($program.source<>, :compunit_ok(1), |nqp::hllize($options))
}

# Gives each block a frame to see. Left to itself, the VM would make up frames whose variables are empty.
sub seal(Unit:D $unit, Int:D $block, @frames --> Nil) {
    my List $inners := $unit.bytecode.inners($block) || return;
    my Int  $outer   = $unit.bytecode.outer($block);
    return unless $outer.defined || nqp::isconcrete($unit.context-around($block));
    my Frame $frame = @frames[$block] = withheld-frame($unit, $block);
    $outer.defined ?? $frame.move-into(@frames[$outer]) !! $frame.move-into-context($unit.context-around($block));
    $unit.install($frame);
    seal($unit, $_, @frames) for @$inners;
}

#| A new frame for a block, whose variables throw when they are read.
sub withheld-frame(Unit:D $unit, Int:D $block --> Frame:D) is export {
    my Frame $frame = $unit.new-frame($block);
    for $unit.bytecode.lexicals($block).grep(*.is-object) -> Lexical $lexical {
        $frame.bind($lexical, unsent($lexical.name)) if is-variable($frame, $lexical);
    }
    $frame
}

#| Whether this is one of the program's own variables, as opposed to a constant or a name of the compiler's.
sub is-variable(Frame:D $frame, Lexical:D $lexical --> Bool:D) is export {
    return False if $frame.is-foreign($lexical);
    $lexical.origin == CONSTANT ?? !is-fixed($lexical, $frame.get($lexical)) && $lexical.name.starts-with('$' | '@' | '%').so
        !! !$lexical.name.starts-with('!' | '::?' | '$?' | '$=').so
}

sub seal-package(Stash:D $stash --> Nil) {
    for $stash.keys.grep(*.starts-with('$' | '@' | '%')) -> Str $name {
        bind-member($stash, $name, unsent($name)) unless is-fixed-value($name, $stash.AT-KEY($name));
    }
}

# A role's body ran as its class was compiled, and its methods close over the frame of that run. The mainline
# would put that frame inside its own. The body itself, which may run again, sees only what the compiler knew then.
sub adopt(Unit:D $unit, Code:D $method, @frames --> Nil) {
    return if is-built-in(original($method)) || home-of(original($method)) !=== $unit;
    my Int $own = $unit.block-of($method) // return;
    if $unit.bytecode.lexical($own, '$?ROLE') {
        @frames[$_].enclose($method) with $unit.bytecode.outer($own);
        return;
    }
    my Frame $frame = Frame.around($method) // return;
    my Int   $body  = $unit.bytecode.block-with-id($frame.block-id) // return;
    my Int   $outer = $unit.bytecode.outer($body) // return;
    $frame.move-into(@frames[$outer]) if $unit.bytecode.lexical($body, '$?ROLE') && $frame.id != (@frames[$body] andthen .id orelse 0);
}
