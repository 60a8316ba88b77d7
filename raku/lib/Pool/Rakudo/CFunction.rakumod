# Calls C functions through the VM's own interface, which NativeCall also builds on. `is native` does not suit:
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

# Threads that race here each get a whole site of their own.
sub bind(Str:D $name, Signature:D $signature, &library --> Site:D) {
    my Mu $declared   := nqp::getattr(nqp::decont($signature), Signature, '@!params');
    my Mu $parameters := nqp::list;
    nqp::while(
        nqp::islt_i(nqp::elems($parameters), nqp::elems($declared)),
        nqp::push($parameters, description(nqp::atpos($declared, nqp::elems($parameters)).type)));
    my Site $site := nqp::create(Site);
    nqp::buildnativecall($site, nqp::isconcrete(&library) ?? library() !! '', $name, '', $parameters, description($signature.returns));
    $site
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
    nqp::hash('type', $code)
}
