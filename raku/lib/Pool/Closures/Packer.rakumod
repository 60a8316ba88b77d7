#| Finds all that some Callables need in another process, and writes it as a parcel for Pool::Closures::Unpacker.
#|
#| A variable is "sure" if the code itself, or a routine that it calls, uses it. If such a variable cannot travel,
#| packing throws. Any other, such as one that a method of a class uses, then throws where the worker reads it.
unit class Pool::Closures::Packer;

use Pool::Codec::CBOR;
use Pool::Codec::Values;
use Pool::Rakudo::Bytecode;
use Pool::Rakudo::Containers;
use Pool::Rakudo::Loading;
use Pool::Rakudo::Routines;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Statics;
use Pool::Rakudo::Unit;
use X::Pool;

# Each process has its own of these.
my constant OWN-DYNAMICS = set <IN OUT ERR PID THREAD SCHEDULER AWAITER PROMISE STACK-ID REPO VM KERNEL DISTRO RAKU PERL
    EXECUTABLE EXECUTABLE-NAME USER GROUP SPEC ARGFILES COLLATION DISPATCHER NEXT-DISPATCHER EXIT POOL-WORKER POOL-CARRIER>;

# Rakudo's own routines read these, so no block names them.
my constant IMPLICIT-DYNAMICS = <$*OUT $*TOLERANCE $*RAT-OVERFLOW $*TZ $*TMPDIR>;

my %type-parts;    # by the id of a type

#| The handle of the main program, if that is known.
has Str $.program;

#| False for a parcel that goes to the host, which keeps its own file-scoped and dynamic variables.
has Bool $.with-surroundings = True;

# The parcel's tables. An entry refers to others by their indexes.
has @!frames;    # static name of some code in it, how far out from that, outer frame, whether the other process has it
has @!codes;     # static name, whether it is a copy, frame, candidates, wrappers, state
has @!cells;     # kind, and what the kind needs
has @!places;    # where a cell is bound: kind, owner, name, cell
has @!values;    # those that are not in their cells

has Callable $!job;
has buf8 $!last-encoded;
has      @!sure;      # steps to take
has      @!maybe;     # steps to take after those
has      %!known;     # by what it is: an index in a table, or True
has      @!kept;      # whatever has its id in %!known
has      @!needs;
has      @!packages;

#| Adds a Callable, and returns its cell. C<$is-job> says that it is a whole job, and gets no argument.
method add(Callable:D $callable, Bool:D :$is-job = False --> Int:D) {
    $!job = $callable if $is-job;
    self!cell($callable<>, 'the block', True)
}

#| Adds what the methods of a type use.
method add-type(Mu \type --> Nil) {
    return if !$!with-surroundings || self!has-met('type', type) || is-built-in(type);
    @!packages.push((type,)) if stash-of(type);
    my List $parts := (%type-parts{binding-id(type<>)} //= (type, parts-of-type(type)))[1];
    for @$parts -> Mu \part { part.DEFINITE ?? @!maybe.push({ self!add-own(part, False) }) !! self.add-type(part) }
}

#| Adds what the types of the program use, and those of the modules beside it, since an item may be of any.
method add-all-types(--> Nil) {
    self!finish;
    self.add-type($_) for types-in($!program // return);
    my sub add-package(Stash $stash --> Nil) {
        for ($stash // return).keys.grep({ !.starts-with('$' | '@' | '%' | '&') }) -> Str $name {
            my Mu $member := $stash.AT-KEY($name);
            next if $member.DEFINITE || self!has-met('package', $member) || (static-name($member)[2] // '').contains('sources/');
            self.add-type($member);
            add-package(stash-of($member)) unless is-built-in($member);
        }
    }
    add-package(program-global);
    for @!frames.grep({ .<unit>.name[0] eq $!program && .<unit>.is-file-scope(.<block>) }).List.eager -> %frame {
        for %frame<unit>.bytecode.lexicals(%frame<block>).grep(*.origin == CONSTANT) -> Lexical $lexical {
            my Mu $member := %frame<frame>.get($lexical);
            next if binding-kind($member) ne 'value' || $member.DEFINITE || (static-name($member)[2] // '').contains('sources/');
            self.add-type($member);
            add-package(stash-of($member)) unless is-built-in($member);
        }
    }
}

#| What stands for some code in a value: its index, or for a result of C<assuming>, its parts.
method take(Code:D $code --> List:D) { primed-parts($code) || self!code($code, False), Any }

#| Is told of each type in a value.
method meet(Mu \type --> Nil) { self.add-type(type) }

#| The parcel, in which C<$about> comes first.
method parcel(Map:D $about --> buf8:D) {
    self!add-surroundings if $!with-surroundings;
    self!finish;
    my buf8 $values := @!values == 1 ?? $!last-encoded !! encoded(@!values.List, TO-RAKU);
    my List $frames := @!frames.map({ .<anchor depth outer is-shared> }).List.eager;
    my buf8 $tables := encoded(($about, $frames, @!codes.List, @!cells.List, @!places.List), TO-RAKU);
    buf8.new.write-uint64(0, $tables.elems).append($tables).append($values)
}

method !finish(--> Nil) {
    repeat { (@!sure || @!maybe).shift.() while @!sure || @!maybe } while self!add-package-variables;
}

method !has-met(Str:D $kind, Mu \object --> Bool:D) {
    return True if %!known{"$kind {binding-id(object<>)}"}++;
    @!kept.push((object,));
    False
}

method !later(Bool:D $is-sure, &step --> Nil) { ($is-sure ?? @!sure !! @!maybe).push(&step) }

# ---- Code

method !code(Code:D $code, Bool:D $is-sure --> Int:D) {
    my Str $key = "code {binding-id($code<>)}";
    return $_ with %!known{$key};
    my Code $original := original($code);
    my List $name     := static-name($original);
    if !$name || $name[2].starts-with('EVAL_') || !$!program.defined && !is-core($original) && !$name[2].ends-with(')') {
        refuse("{describe-code($code)} was compiled while the program ran, by EVAL or the REPL, so no worker has it");
    }
    for $code.WHAT =:= $original.WHAT || is-core($original) ?? () !! $code.^roles -> Mu \mixin {
        refuse("{describe-code($code)} had {mixin.^name} mixed in as the program ran, which no worker can repeat")
            unless $original ~~ mixin || is-built-in(mixin);
    }
    my Bool $is-copy = binding-id($original<>) != binding-id($code<>);
    my Int  $index   = %!known{$key} = @!codes.push([$name, $is-copy, Int, (), (), Any]).end;
    @!kept.push($code);
    self!later($is-sure, $is-copy ?? { self!add-copy($code, $original, @!codes[$index], $is-sure) } !! { self!add-own($code, $is-sure) });
    $index
}

# A closure gets frames of its own in the other process.
method !add-copy(Code:D $code, Code:D $original, @entry, Bool:D $is-sure --> Nil) {
    @entry[3] = candidates-of($code).map({ self!code($_, $is-sure) }).List.eager;
    @entry[4] = wrappers-of($code).map({ self!code($_, $is-sure) }).List.eager;
    return if is-built-in($original) && @entry[3] || !home-of($original);
    @entry[2] = self!add-frames($code, $original, $is-sure, :is-copy);
    @entry[5] = self!state($code, $original, $is-sure);
}

# The other process has this very code, and its frames. They only need their variables.
method !add-own(Code:D $code, Bool:D $is-sure --> Nil) {
    return if !$!with-surroundings || self!has-met('own', $code<>);
    my Code $original := original($code);
    my List $wrappers := wrappers-of($code);
    self!add-own($_, $is-sure) for candidates-of($code).grep({ !is-core($_) });
    return if is-built-in($original) || !home-of($original);
    self!add-frames($code, $original, $is-sure);
    my Any $state = static-name($code) ?? self!state($code, $original, $is-sure) !! Any;
    if static-name($code) && ($wrappers || $state.defined) {
        @!codes[self!code($code, $is-sure)][4, 5] = $wrappers.map({ self!code($_, $is-sure) }).List.eager, $state;
    }
}

# The cells of the state variables, or undefined if the other process is to keep its own.
method !state(Code:D $code, Code:D $original, Bool:D $is-sure --> Any) {
    my List $lexicals := state-lexicals($code);
    return Any unless $lexicals && Unit.of($code) === home-of($original);
    my Bool $is-program = self!is-program(home-of($original));
    my List $state := saved-state($code, $lexicals);
    my List $cells := (^$state).map({
        self!cell($state.AT-POS($_), "the state variable {$lexicals[$_].name}", $is-sure && $is-program)
    }).List.eager;
    $is-program || !$cells.first({ @!cells[$_][0] eq 'lost' }).defined ?? $cells !! Any
}

method !is-program(Unit:D $unit --> Bool:D) { $!program.defined && $unit.name[0] eq $!program }

# ---- Frames

# Adds what some code uses of the frames around it. For a copy, returns the innermost.
method !add-frames(Code:D $code, Code:D $original, Bool:D $is-sure, Bool:D :$is-copy = False --> Int) {
    my Unit  $unit  = home-of($original);
    my Int   $block = $unit.block-of($original);
    my Needs $needs = $unit.needs($block);
    self!add-references($needs, $is-sure) if $!with-surroundings;
    return Int unless $is-copy || $needs.variables || $needs.imports || $needs.computes;

    my %frames;    # by block
    my Int $outer;
    for frames-around($code, $unit, $block).pairs.reverse -> (Int :key($depth), :value(%found)) {
        $outer = self!frame($unit, %(|%found, :$depth, :anchor(static-name($original))), $outer, $is-copy);
        %frames{%found<block>} = $outer;
    }
    my Bool $skips-topic = $code !=== $!job && (parameters-of($code).head andthen .name eq '$_').so;
    for $needs.variables.list -> (Int $owner, Str $name, Bool $is-needed) {
        next if !$is-needed && $name eq '$_' && $skips-topic;
        my Bool $is-sure-too = $is-sure && $is-needed && $name ne '$/' && $name ne '$!';
        self!later($is-sure-too, { self!variable(%frames{$owner}, $name, $is-sure-too) });
    }
    for $needs.imports.list -> (Int $owner, Str $name) {
        with %frames{$owner} -> Int $frame { self!later(False, { self!import($frame, $name) }) }
        elsif $!with-surroundings {
            refuse("cannot send the variable $name to a worker: the block itself imports it. Put that `use` outside the block");
        }
    }
    if $needs.computes { for %frames.values -> Int $frame { self!later(False, { self!withhold-rest($frame) }) } }
    $outer
}

# For each block around one, from the inside out: its frame, and whether that is from its latest run.
sub frames-around(Code:D $code, Unit:D $unit, Int:D $block --> List:D) {
    my Frame $next  = Frame.around($code);
    my Int   $inner = $block;
    $unit.outers($block).map(-> Int $outer {
        my Frame $latest = $unit.frame-around($inner);
        my Frame $frame;
        if $unit.is-file-scope($outer) { $frame = $latest }
        else {
            # Code that was compiled early has frames for blocks that the optimizer has merged since.
            $frame = $next;
            $frame = $frame.outer while $frame && $frame.block-id ne $unit.block-id($outer);
        }
        $frame //= $latest // $unit.blank($outer);
        $next = $unit.is-file-scope($outer) ?? Frame !! $frame.outer;
        my Bool $is-latest = $unit.is-file-scope($outer)
            || (!$latest || $latest.id == $frame.id) && !$unit.bytecode.lexical($outer, '$?ROLE');
        $inner = $outer;
        %(:block($outer), :$frame, :$is-latest)
    }).List.eager
}

# A frame "is shared" if the other process has it already. One that "is sent" gets variables from here.
method !frame(Unit:D $unit, %found, Int $outer, Bool:D $is-for-copy --> Int:D) {
    my Bool $is-file-scope = $unit.is-file-scope(%found<block>);
    my Int  $id    = $is-file-scope ?? -1 !! %found<frame>.id;
    my Int  $index = %!known{"frame {binding-id($unit<>)} %found<block> $id {$id ?? '' !! $outer // ''}"}
        //= @!frames.push(%(|%found, :$unit, :$outer, :is-shared($is-file-scope), :!is-sent)).end;
    my Hash $frame := @!frames[$index];
    $frame<is-shared> ||= !$is-for-copy && %found<is-latest>;
    $frame<is-sent>   ||= $is-file-scope ?? $!with-surroundings && !is-built-in(find-static(|$unit.name))
        !! $is-for-copy || %found<is-latest>;
    $index
}

method !variable(Int:D $index, Str:D $name, Bool:D $is-sure --> Nil) {
    my Hash    $entry  := @!frames[$index];
    my Frame   $frame   = $entry<frame>;
    my Lexical $lexical = $frame.lexical($name) // return;
    return if %!known{"variable $index $name {+$entry<is-sent>}"}++ || $frame.is-foreign($lexical);
    my Mu $bound := $frame.get($lexical);
    if is-fixed($lexical, $bound) || !$entry<is-sent> {
        self!add-object($bound, $is-sure) if binding-kind($bound) eq 'value';
        return;
    }
    # A module's mainline has run in the worker too, so what cannot travel may be there already.
    my Bool $may-keep = $entry<unit>.is-file-scope($entry<block>) && !self!is-program($entry<unit>) || $lexical.origin == CONSTANT && !$name.starts-with('&');
    my Int  $cell = self!cell($bound, $name eq 'self' ?? 'self' !! "the variable $name", $is-sure && !$may-keep);
    @!places.push(($may-keep ?? 'module' !! 'frame', $index, $name, $cell));
}

# The code holds the container itself, so the other process must fill its own before it binds any name to the cell.
method !import(Int:D $index, Str:D $name --> Nil) {
    my Hash $entry := @!frames[$index];
    return if !$!with-surroundings || %!known{"import $index $name"}++;
    my Frame $blank  = $entry<unit>.blank($entry<block>);
    my Mu    $bound := $blank.get($blank.lexical($name));
    @!places.unshift(('import', $index, $name, self!cell($bound, "the variable $name", False))) unless is-fixed-value($name, $bound);
}

# Code that computes a name must not find an old or empty value. A native variable cannot throw, so it is sent.
method !withhold-rest(Int:D $index --> Nil) {
    my Hash $entry := @!frames[$index];
    return if !$entry<is-sent> || %!known{"rest $index"}++;
    for $entry<frame>.unit.bytecode.lexicals($entry<frame>.block).grep({ !.is-object }) { self!variable($index, .name, False) }
    @!places.unshift(('rest', $index, '', Int)) with $!job;
}

# ---- What is in no frame

method !add-references(Needs:D $needs, Bool:D $is-sure --> Nil) {
    return if self!has-met('needs', $needs<>);
    @!needs.push($needs);
    for $needs.objects.list -> Mu \object { self!add-object(object, $is-sure) }
    for $needs.dynamics.list -> Str $name { self!later(False, { self!dynamic($name) }) }
}

method !add-object(Mu \object, Bool:D $is-sure --> Nil) {
    if    !object.DEFINITE  { self.add-type(object) }
    elsif is-code(object)   { self!later($is-sure, { self!add-own(object, $is-sure) }) }
    else                    { self.add-type(object.WHAT) }
}

method !add-surroundings(--> Nil) {
    @!packages.push((program-package,));
    self!later(False, {
        self!dynamic($_) for '$*CWD', |IMPLICIT-DYNAMICS.grep({ declared-dynamic($_) || .substr(2) ne 'OUT' && PROCESS::.EXISTS-KEY(.subst('*')) });
    });
    @!places.push(('environment', Int, %*ENV.map({ "{.key}={.value // ''}" }).join("\0"), Int));
}

method !dynamic(Str:D $name --> Nil) {
    return if %!known{"dynamic $name"}++;
    return if OWN-DYNAMICS{$name.substr(2)} && !($name eq '$*OUT' | '$*ERR' | '$*IN' && is-redirected($name));
    my List $found := visible-dynamic($name) || return;
    @!places.push(('dynamic', Int, $name, self!cell($found.AT-POS(0), "the variable $name", False)));
}

sub is-redirected(Str:D $name --> Bool:D) {
    my Mu $handle := visible-dynamic($name).AT-POS(0)<>;
    !($handle.WHAT =:= IO::Handle && $handle.path ~~ IO::Special)
}

# Code reaches `$Some::name` by a type and a string, so each pair of those counts. True if that found more.
method !add-package-variables(--> Bool:D) {
    my Int $before = %!known.elems;
    for @!packages.List.eager -> List $holder {
        my Mu    $package := $holder.AT-POS(0);
        my Stash $stash   := stash-of($package);
        my Bool  $is-global = binding-id($package<>) == binding-id(program-package);
        my List  $owner   := $is-global ?? () !! static-name($package);
        for $stash.keys.grep(-> Str $name { @!needs.first(*.strings{$name}) }) -> Str $name {
            next if %!known{"member {binding-id($package<>)} $name"}++;
            my Mu $bound := $stash.AT-KEY($name);
            if is-fixed-value($name, $bound) { self!add-object($bound, False) }
            elsif $owner || $is-global {
                @!places.push(('package', $owner, $name, self!cell($bound, "the variable $name of {$package.^name}", False)));
            }
        }
    }
    %!known.elems > $before
}

# ---- Values

# One container or value is one cell, under however many names.
method !cell(Mu \bound, Str:D $what, Bool:D $is-sure --> Int:D) {
    my Array $alike := %!known{"cell {binding-id(bound)}"} //= [];
    return .value with $alike.first({ is-held(bound, .key) });
    my Int $index = @!cells.push(()).end;
    $alike.push(held(bound) => $index<>);
    my Str $kind  = binding-kind(bound);
    {
        CATCH {
            when X::Pool::Value {
                my Str $message = "cannot send $what to a worker: {.message}";
                @!cells[$index] = $what eq 'self' ?? self!in-parts(bound)
                    !! $is-sure ?? refuse($message)
                    !! ('lost', $message, $kind eq 'proxy' ?? '' !! bound.^name);
            }
        }
        refuse('it is a Proxy') if $kind eq 'proxy';
        @!cells[$index] = ($kind, $kind eq 'variable' ?? self!constraint(bound, $what, $is-sure) !! (), |self!content(bound<>, $is-sure));
    }
    $index
}

# A static name, or else a name, whether it is dynamic, and the cells of a type and a default. Mu has no cell.
method !constraint(Mu \variable, Str:D $what, Bool:D $is-sure --> List:D) {
    my List $parts := constraint-parts(variable) || return constraint-name(variable);
    $parts[0], $parts[1], |(2, 3).map({ $parts.AT-POS($_) =:= Mu ?? Int !! self!cell($parts.AT-POS($_), $what, $is-sure) }).eager
}

method !content(Mu \value, Bool:D $is-sure --> List:D) {
    return 'here', value if value.WHAT =:= Int || value.WHAT =:= Str || value.WHAT =:= Num || value =:= Any;
    return 'code', self!code(value, $is-sure) if is-code(value) && !primed-parts(value);
    refuse('it is a list that has not been read to its end. Mention it in the block') if !$is-sure && is-unfinished(value);
    $!last-encoded := encoded(value, TO-RAKU);
    @!values.BIND-POS(@!values.elems, value);
    'there', @!values.end
}

# An object of which the block may use only some attributes.
method !in-parts(Mu \object --> List:D) {
    self.add-type(object.WHAT);
    'value', (), 'parts', (self!cell(object.WHAT, 'the class of self', True), |object.^attributes.map: -> Attribute $attribute {
        self!cell($attribute.get_value(object<>), "the attribute {$attribute.name}", False)
    }).List.eager
}

sub describe-code(Code:D $code --> Str:D) {
    "the {$code.^name.lc}{" {$code.name}" if $code.name}{" at {$code.file} line {$code.line}" if $code.file}"
}
