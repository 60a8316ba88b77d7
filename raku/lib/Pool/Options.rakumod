# Checks the user's options by the generated table, and turns them into the structs of pool.h.
unit module Pool::Options;

use Pool::Native;
use Pool::Native::Interface :options;
use Pool::Options::Checks;
use Pool::Rakudo::Arena;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Memory;

# By method, and then by name.
my constant OPTIONS-OF = Map.new: OPTIONS.map({ |.<methods>.keys }).unique.map: -> Str $method {
    $method => Map.new(OPTIONS.grep({ .<methods>{$method} }).map({ .<name> => $_ }))
}

# The defaults that the binding applies itself. It gives each command a whole environment and a directory, and it decides when to wait.
my constant OWN-DEFAULTS = Set.new(<env clear-env cwd bin no-wait>);

my constant GRACE = %(|OPTIONS-OF<submit><backoff>, name => 'the grace of stop');

# A 64-bit field is signed here. No limit of the library's is anywhere near this.
my constant LARGEST = 2 ** 63 - 1;

my Lock    $lock   .= new;
my SetHash $warned .= new;

#| The options of Pool.new, of which C<$arena> owns the strings.
sub pool-options(%options, Pool::Rakudo::Arena:D $arena --> pool_options:D) is export {
    my pool_options $c := set-options($arena.struct(pool_options), 'new', %options, $arena);
    $c.in_host = +($_ == 0) with %options<workers>;
    set-defaults($c, %options, $arena);
    check-handler %options;
    set-handler($c, %options, $arena) unless $c.in_host && (%options<handler> // %options<raku>).defined || has-closures(%options);
    $c
}

sub set-defaults(pool_options:D $c, %options, Pool::Rakudo::Arena:D $arena --> Nil) {
    my Hash $defaults = %options.grep({ .value.defined && is-core-default(.key) }).Hash or return;
    my pool_job_options $job := set-options($arena.struct(pool_job_options), 'new', $defaults, $arena);
    $c.job_defaults     = struct-address($job);
    $c.command_defaults = struct-address(set-options($arena.struct(pool_command), 'new', $defaults, $arena))
        if $defaults.keys.first({ OPTIONS-OF<new>{$_}<struct> eq 'pool_command' });
}

sub is-core-default(Str:D $name --> Bool:D) { so !OWN-DEFAULTS{$name} && OPTIONS-OF<new>{$name} && OPTIONS-OF<new>{$name}<has_default> }

#| Those options of Pool.new that the binding gives to each job itself.
sub own-defaults(%options --> Hash:D) is export { %options.grep({ OWN-DEFAULTS{.key} && .value.defined }).map({ .key => .value<> }).Hash }

#| Whether the options of Pool.new have a Raku handler, and it, its setup or its teardown is a Callable.
sub has-closures(%options --> Bool:D) is export {
    my Any $handler := %options<handler> // %options<raku>;
    $handler.defined && ($handler ~~ Callable || %options<setup> ~~ Callable:D || %options<teardown> ~~ Callable:D)
}

#| Whether the options of Pool.new name nothing that would take calls.
sub lacks-handler(%options --> Bool:D) is export { !%options<handler perl5 raku program gearman>.first(*.defined).defined }

#| The options of a pool with no handler, and one that stands in for it if blocks could not get Raku workers later.
sub with-stand-in(%options --> Hash:D) is export {
    my List $code = %options<setup teardown>.grep(*.defined).List;
    my Bool $needs-one = $code ?? ?($code.all ~~ Callable) !! %options<workers> eqv 0;
    $needs-one ?? %(|%options, :handler(&refuse-call)) !! %options
}

#| Throws, as a pool with no handler does for a call.
sub refuse-call(| --> Nil) is export { invalid 'this pool has no handler, so it runs only commands and blocks' }

#| The names of the options that a method takes.
sub options-of(Str:D $method --> List:D) is export { OPTIONS.grep({ (.<methods>{$method} // '') eq 'takes' }).map(*.<name>).List }

# Whether a method has this option, if only to object to it.
sub knows-option(Str:D $method, Str:D $name --> Bool:D) { OPTIONS-OF{$method}{$name}:exists }

#| The options of a job for this method of Pool. C<after> and C<events> are left for the caller to set.
sub job-options(Str:D $method, %options, Pool::Rakudo::Arena:D $arena --> pool_job_options:D) is export {
    my pool_job_options $c := set-options($arena.struct(pool_job_options), $method, %options, $arena);
    # The library would take these values for none.
    my List $kept := %options.keys.grep({ is-core-default($_) && asks-for-nothing(%options{$_}) }).map(*.trans('-' => '_')).List;
    $c.no_default = $arena.strings((|$kept, |(%options<no-default> // ()).map(*.trans('-' => '_'))), 'each of no-default')
        if $kept || %options<no-default>;
    $c
}

sub asks-for-nothing(Mu $value --> Bool:D) { so $value.defined && (!$value || $value ~~ Num && $value == Inf) }

#| Divides the options of a method that works through a list: those of the table for C<$method>, and those of the pool
#| that it makes, if that is to have any but C<$unfit>. It refuses the rest, except C<$own>. C<$called> is for that error.
sub divide-options(Str:D $method, Str:D $called, %options, Bool:D :$has-pool!, List:D :$unfit!, List:D :$own = () --> List:D) is export {
    my Hash ($for-map, $for-pool) = {}, {};
    my &is-for-pool = -> Str:D $name { !$has-pool && knows-option('new', $name) && !OPTIONS-OF<new>{$name}<has_default> && !$unfit.first($name) }
    for %options.kv -> Str $name, Mu $value {
        if knows-option($method, $name) {
            $for-map{$name} := $value;
        }
        elsif is-for-pool($name) {
            $for-pool{$name} := $value;
        }
        elsif !$own.first($name) {
            my Str @known = |$own, |options-of($method), |options-of('new').grep(&is-for-pool);
            allow %($name => True), $has-pool ?? $called !! "Pool.$called", @known.unique.List;
        }
    }
    $for-map, $for-pool
}

#| The options of Pool.serve, for a pool that has this C<:raw> and C<:trust-objects>.
sub service-options(%options, Pool::Rakudo::Arena:D $arena, Bool:D :$raw!, Bool:D :$trust-objects!, Bool:D :$is-raku! --> pool_service_options:D) is export {
    my pool_service_options $c := $arena.struct(pool_service_options);
    $c.raw           = +$raw;
    $c.trust_objects = +$trust-objects;
    $c.is_raku       = +$is-raku;
    set-options($c, 'serve', %options, $arena)
}

#| Refuses options that the method lacks, and sets those that are fields of C<$c>, which it returns.
sub set-options(Any:D $c, Str:D $method, %options, Pool::Rakudo::Arena:D $arena --> Any:D) is export {
    my Map $known := OPTIONS-OF{$method};
    for %options.kv -> Str $name, Mu $value {
        my Hash $option := $known{$name} // refuse-unknown($method, $name);
        $value.sink if $option<kind> eq 'stream' && $value ~~ Failure:D;    # a file that could not be opened
        next without $value;
        object-to($method, $name, $value) if $option<methods>{$method} ne 'takes';
        set($c, $option, $value, $arena)  if ($option<struct> // '') eq $c.^shortname;
    }
    $c
}

sub refuse-unknown(Str:D $method, Str:D $name --> Nil) {
    allow %($name => True), $method eq 'new' ?? 'Pool.new' !! $method, options-of($method);
}

# For an option that means nothing to this method, unless its value asks for nothing.
sub object-to(Str:D $method, Str:D $name, Mu $value --> Nil) {
    return unless $value;
    invalid "$method takes no $name" if OPTIONS-OF{$method}{$name}<methods>{$method} eq 'refuses';
    note "Pool: $name has no effect on $method" unless $lock.protect({ $warned{"$method $name"}++ });
}

# Converts a value by its kind, of which generate/options.rs has the list. Other kinds are the caller's to set.
sub set(Any:D $c, %option, Mu $value, Pool::Rakudo::Arena:D $arena --> Nil) {
    my Str $name = %option<name>;
    my Any $count;
    my Any $field = do given %option<kind> {
        when 'number'      { number(%option, $value) }
        when 'flag'        { +?$value }
        when 'word'        { $arena.string($value, $name) }
        when 'words'       { $arena.strings($value.list, "each of $name") }
        when 'path'        { $arena.string(path($name, $value), $name) }
        when 'paths'       { $arena.strings($value.list.map({ path($name, $_) }).List, $name) }
        when 'stream'      { $arena.string(stream($name, $value), $name) }
        when 'program'     { $arena.string(executable($value), $name) }
        when 'argv'        { $arena.strings(argv($name, $value.list), "an argument of $name") }
        when 'bytes'       { $arena.bytes($count = bytes($name, $value)) }
        when 'signals'     { $arena.integers($count = $value.list.map({ signal-number("each of $name", $_) }).List) }
        when 'descriptors' { $arena.integers($count = $value.list.map({ descriptor("each of $name", $_) }).List) }
        when 'failures'    { failure-bits($name, $value.list) }
        when 'stop'        { set-stop($c, $value.list) }
        default            { Nil }
    }
    $field = $arena.string($value, $name) if $name eq 'prefix';
    $c."%option<field>"()   = $_     with $field;
    $c."%option<count>"()   = .elems with $count;
    $c."%option<implies>"() = 1      if %option<implies>;
}

sub number(%option, Mu $value --> Real:D) {
    my Int $most = %option<most> // Int;
    my Real $number = is-number($value) && $value >= %option<least> && (!$most || $value <= $most && $value == $value.Int)
        ?? $value || %option<zero> // Real
        !! Real;
    expected %option<name>, %option<wanted>, $value without $number;
    $most ?? $number.Int min LARGEST !! $number.Num
}

sub argv(Str:D $name, List:D $words --> List:D) {
    invalid "$name is empty: give the program and its arguments" unless $words;
    executable($words.head), |$words.skip
}

# The library takes /dev/fd/N for the descriptor itself.
sub stream(Str:D $name, Mu $value --> Str:D) {
    return path($name, $value) if $value ~~ Str:D | IO::Path:D;
    expected $name, 'a path or a handle', $value unless $value ~~ IO::Handle:D | IO::Socket:D;
    '/dev/fd/' ~ ($value ~~ IO::Socket ?? descriptor($name, $value)
        !! lazy-symbol('Pool::Rakudo::Handles', '&stream-descriptor')($name, $value, :is-input($name eq 'stdin-from')))
}

sub executable(Mu $name --> Mu) {
    $name ~~ IO::Path:D || $name ~~ Str:D && $name.contains('/') ?? path('the program', $name) !! $name
}

sub bytes(Str:D $name, Mu $value --> Blob:D) {
    expected $name, 'a Str or a Blob of bytes', $value unless $value ~~ Str || is-bytes($value);
    $value ~~ Str ?? $value.encode('utf8-c8') !! $value
}

sub failure-bits(Str:D $name, List:D $statuses --> Int:D) {
    invalid "$name is empty: name some of {RETRY-ON.join(', ')}" unless $statuses;
    [+|] $statuses.map: -> Mu $status {
        1 +< (RETRY-ON.first({ $status ~~ Str:D && $_ eq $status }, :k) // expected("each of $name", RETRY-ON.join(' or '), $status))
    }
}

sub set-stop(Any:D $c, List:D $parts --> Nil) {
    expected 'stop', '[signal, grace, signal], with no more parts', $parts if $parts > 3;
    $c.stop_signal       = signal-number('a signal of stop', $_) with $parts[0];
    $c.stop_grace        = number(GRACE, $_)                     with $parts[1];
    $c.stop_final_signal = signal-number('a signal of stop', $_) with $parts[2];
}

sub check-handler(%options --> Nil) {
    my Str @given = <handler perl5 raku program>.grep({ %options{$_}.defined });
    invalid "give only one of @given.join(' and ')" if @given > 1;
    my Str $kind = @given.head // return;
    my Any $handler := %options{$kind};
    if $kind eq 'handler' | 'raku' {
        for $kind, 'setup', 'teardown' -> Str $role {
            my Any $code := %options{$role} // next;
            expected $role, 'a Callable, source or a qualified name', $code unless $code ~~ Callable | Str;
        }
    }
    elsif $kind ne 'program' {
        expected $kind, 'source or a qualified name', $handler unless $handler ~~ Str;
    }
}

#| Sets the fields for a handler that is source, a name or a program.
sub set-handler(pool_options:D $c, %options, Pool::Rakudo::Arena:D $arena --> Nil) is export {
    my Str @lib = directories(%options);
    with %options<raku> // %options<handler> {
        $c.raku          = $arena.string($_, 'raku');
        $c.interpreter ||= $arena.string($*EXECUTABLE.absolute, 'interpreter');
        @lib.append: own-repositories;
    }
    with %options<perl5> {
        $c.perl5 = $arena.string($_, 'perl5');
        @lib.append: perl5-binding;
    }
    for <setup teardown> -> Str $name {
        my Any $code := %options{$name} // next;
        expected $name, 'source or a qualified name, as the handler is', $code unless $code ~~ Str;
        $c."{$name}_code"() = $arena.string($code, $name);
    }
    $c.lib = $arena.strings(@lib.unique.List, 'lib') if @lib;
}

# Where this program finds modules and another raku would not, as -I takes it.
sub own-repositories(--> Seq:D) {
    $*REPO.repo-chain.map: {
        when CompUnit::Repository::FileSystem   { .prefix.absolute }
        when CompUnit::Repository::Installation { .path-spec unless .name }
        default                                 { .path-spec if .path-spec.starts-with('Pool::Rakudo::Repository#') }
    }
}

#| The option C<lib> as absolute paths.
sub directories(%options --> List:D) is export {
    (%options<lib> // ()).map({ path('lib', $_) }).List
}
