# Sends a Callable to a process that is not a fork made at that moment. docs/architecture.md says how.
unit module Pool::Closures;

use Pool::Closures::Packer;
use Pool::Closures::Unpacker;
use Pool::Codec::CBOR;
use Pool::Codec::Values;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::Loading;
use Pool::Rakudo::Program;
use Pool::Rakudo::Statics;
use Pool::Rakudo::Unit;
use X::Pool;

my constant MFD_CLOEXEC  = 1;
my constant RLIMIT_FSIZE = 1;

my &memfd-create = c-function 'memfd_create', :(Blob, int32 --> int32);
my &getrlimit    = c-function 'getrlimit', :(int32, Blob --> int32);
my &close-fd     = c-function 'close', :(int32 --> int32);

my Lock $lock .= new;
my      %origins;        # by process and repositories: the path of a file that says where the code comes from
my Str  $latest-origin;    # the path in the latest parcel
my Str  $handle;
my      @undo;

#| A Callable for C<start>, with the variables that it uses. Throws X::Pool::Value.
sub pack-block(&code --> buf8:D) is export { pack({ %(:cell(.add(&code, :is-job))) }) }

#| The same for a Callable in an item or a result.
sub pack-value(&code --> buf8:D) is export { pack({ %(:cell(.add(&code))) }, :with-surroundings(!$*POOL-WORKER.defined)) }

#| The Callable in what C<pack-block> gave.
sub unpack-block(buf8:D $parcel --> Callable:D) is export {
    my Pool::Closures::Unpacker $unpacker = unpack($parcel);
    $lock.protect: { @undo.append($unpacker.undo) }
    $unpacker.cell($unpacker.about<cell>)<>
}

#| The Callable in what C<pack-value> gave.
sub unpack-value(buf8:D $parcel --> Callable:D) is export {
    .before-next-job(&forget-blocks) with $*POOL-WORKER;
    unpack-block($parcel)
}

#| Undoes what C<unpack-block> has bound, so that a worker's handler sees its own variables again.
sub forget-blocks(--> Nil) is export { $lock.protect({ @undo.pop.() while @undo }) if @undo }

#| For a template that starts afresh: a descriptor that it must get, if any, and by role the source to give the core.
#| Each role may be absent, source or a Callable.
sub fresh-template(*%roles --> List:D) is export {
    my %source = handler => Q[-> | { die 'this pool has no handler' }], |%roles.grep({ .value ~~ Str:D });
    my %blocks = %roles.grep({ .value ~~ Callable:D }) or return Int, %source;
    my Int $fd = memory-file pack -> Pool::Closures::Packer $packer {
        my %cells = %blocks.sort(*.key).map({ .key => $packer.add(.value) });
        $packer.add-all-types;
        %(:%cells, :program(origin-bytes))
    }
    $fd, %(|%source, |%blocks.keys.map({ $_ => "#block $fd" }))
}

#| Closes that descriptor, once the pool has it.
sub close-template(Int:D $fd --> Nil) is export { close-fd($fd) }

#| The Callable for a role, from the descriptor in the source that C<fresh-template> gave.
sub load-role(Int:D $fd, Str:D $role --> Callable:D) is export {
    state %opened;
    my Pool::Closures::Unpacker $unpacker = %opened{$fd} //= unpack(read-file("/proc/self/fd/$fd"));
    $unpacker.cell($unpacker.about<cells>{$role})<>
}

sub pack(&add, Bool:D :$with-surroundings = True --> buf8:D) {
    $lock.protect: {
        check-rakudo;
        $handle //= handle-of($_) with main-program;
        my $*POOL-CARRIER := Pool::Closures::Packer.new(:program($handle), :$with-surroundings);
        my %about = add($*POOL-CARRIER);
        $*POOL-CARRIER.parcel(%(|%about, :origin($with-surroundings ?? origin-path() !! Str), :sender($*PID<>)).Map)
    }
}

sub unpack(buf8:D $parcel --> Pool::Closures::Unpacker:D) {
    $lock.protect: {
        check-rakudo;
        my $*POOL-CARRIER := Pool::Closures::Unpacker.new(:$parcel);
        my Map $about = $*POOL-CARRIER.about;
        $latest-origin = $_ with $about<origin>;
        load-origin($_) with $about<program>;
        $*POOL-CARRIER.open(:surroundings($about<origin>.defined && $about<sender> != $*PID));
        $*POOL-CARRIER
    }
}

# A worker reads this only if it lacks some code, so a job need not carry the program's text.
sub origin-path(--> Str:D) { %origins{"$*PID {$*REPO.WHICH}"} //= "/proc/$*PID/fd/{memory-file(origin-bytes)}" }

sub origin-bytes(--> buf8:D) {
    encoded(%(
        :repositories(repository-specs), :arguments(@*ARGS.map(*.Str).List), :path($*PROGRAM.absolute), :called($*PROGRAM-NAME.Str),
        |(%(:source(.source), :name(.name), :options(.options)) with main-program),
    ), TO-RAKU)
}

# Loads the unit with this handle, as the host has it. With no handle, loads the program if the host knows its text.
sub load-origin(buf8:D $origin, Str $wanted?, Str $description? --> Nil) {
    my %origin = decoded($origin<>);
    use-repositories(%origin<repositories>.List);
    load-unit($_) with $description;
    return if $wanted.defined && has-unit($wanted) || !%origin<source>.defined;
    my Program $program .= new(:source(%origin<source>), :name(%origin<name>), :options(%origin<options>));
    return if has-unit(handle-of($program));
    PROCESS::<$PROGRAM>      := %origin<path>.IO;
    PROCESS::<$PROGRAM-NAME> := %origin<called>;
    @*ARGS = %origin<arguments>.list;
    my $*POOL-CARRIER;
    load-program($program);
}

# A descriptor of a file with these bytes, which is on no disk.
sub memory-file(Blob:D $bytes --> Int:D) {
    my Blob $limits = Buf[int64].allocate(2);    # negative for none
    if getrlimit(RLIMIT_FSIZE, $limits) == 0 && 0 <= $limits[0] < $bytes.elems {
        X::Pool::System.new(message => "cannot send a block of {$bytes.elems} bytes: the limit on file size (ulimit -f) is $limits[0]").throw;
    }
    my Int $fd = memfd-create("pool-blocks\0".encode, MFD_CLOEXEC);
    X::Pool::System.new(message => 'cannot make a file in memory for a block: too many files are open').throw if $fd < 0;
    "/proc/self/fd/$fd".IO.spurt($bytes);
    $fd
}

sub read-file(Str:D $path --> buf8:D) {
    (try $path.IO.slurp(:bin)) // X::Pool::System.new(message => "cannot read the host's blocks: {$!.message}").throw
}

on-unknown-unit(-> Str $wanted, Str $description { load-origin(read-file($_), $wanted, $description) with $latest-origin });
