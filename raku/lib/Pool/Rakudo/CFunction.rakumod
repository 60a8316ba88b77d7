# Calls C functions through the VM's own interface, which NativeCall also builds on. `is native` does not suit:
# - NativeCall takes longer to load than all of Pool.
# - It takes a millisecond to bind each function, and a second thread can call one that is half bound.
# - Once the JIT has compiled a call, the thread is not marked as blocked, so a collection stops every other
#   thread until the call returns. A compiled call also passes a type object as an address, not as NULL.
unit module Pool::Rakudo::CFunction;

use nqp;

my class Site is repr('NativeCall') { }

#| A function that is bound at its first call. It is in the library that C<&library> names, or else in libc.
#| It takes up to six of int8, int32, int64, uint64, num64, Blob and CStruct, and returns an integer or nothing.
sub c-function(Str:D $name, Signature:D $signature, &library? --> Callable:D) is export {
    my Mu $site := Site;
    -> Mu \a = 0, Mu \b = 0, Mu \c = 0, Mu \d = 0, Mu \e = 0, Mu \f = 0 {
        nqp::nativecallinvoke(
            Int,
            nqp::isconcrete($site) ?? $site !! ($site := bind($name, $signature, &library)),
            nqp::list(nqp::decont(a), nqp::decont(b), nqp::decont(c), nqp::decont(d), nqp::decont(e), nqp::decont(f)))
    }
}

#| The address of a C function with this signature that calls the routine.
sub callback-address(&routine, Signature:D $signature --> Int:D) is export {
    my Mu $types := parameters($signature);
    nqp::unshift($types, description($signature.returns));
    # The VM makes such a function only for an argument. memmove returns its first, and with a size of 0 does nothing else.
    my Mu $takes := parameters(:(int64, int64));
    nqp::unshift($takes, nqp::hash('type', 'callback', 'callback_args', $types));
    nqp::nativecallinvoke(Int, site('', 'memmove', $takes, int64), nqp::list(nqp::getattr(nqp::decont(&routine), Code, '$!do'), 0, 0))
}

#| The VM's handle on a C function. Threads that race here each get a whole one of their own.
sub bind(Str:D $name, Signature:D $signature, &library --> Site:D) is export(:bind) {
    site(nqp::isconcrete(&library) ?? library() !! '', $name, parameters($signature), $signature.returns)
}

sub site(Str:D $library, Str:D $name, IterationBuffer:D $parameters, Mu:U \returns --> Site:D) {
    my Site $site := nqp::create(Site);
    nqp::buildnativecall($site, $library, $name, '', $parameters, description(returns));
    $site
}

sub parameters(Signature:D $signature --> IterationBuffer:D) {
    my Mu $declared   := nqp::getattr(nqp::decont($signature), Signature, '@!params');
    my Mu $parameters := nqp::create(IterationBuffer);
    nqp::while(
        nqp::islt_i(nqp::elems($parameters), nqp::elems($declared)),
        nqp::push($parameters, description(nqp::atpos($declared, nqp::elems($parameters)).type)));
    $parameters
}

sub description(Mu:U \type --> Mu) is raw {
    my Str $code := nqp::eqaddr(type, int64) ?? 'longlong'
        !! nqp::eqaddr(type, uint64) ?? 'ulonglong'
        !! nqp::eqaddr(type, int32)  ?? 'int'
        !! nqp::eqaddr(type, int8)   ?? 'char'
        !! nqp::eqaddr(type, num64)  ?? 'double'
        !! nqp::eqaddr(type, Blob)   ?? 'vmarray'
        !! nqp::eqaddr(type, Mu)     ?? 'void'
        !! nqp::iseq_s(nqp::reprname(type), 'CStruct') ?? 'cstruct'
        !! die "a C function cannot take or return {type.^name}";
    nqp::hash('type', $code, 'typeobj', nqp::decont(type))
}
