package AnyEvent::Fork::RPC;

# The real AnyEvent::Fork::RPC if it is installed, and otherwise the serialisers that a script names
# for AnyEvent::Fork::Pool. Each is source for two subs: from a list to bytes, and back.

use v5.36;
use Pool::Compat::AnyEvent::Fork::Pool::Installed ();

## no critic (ProhibitPackageVars ProhibitAugmentedAssignmentInDeclaration)
if (!Pool::Compat::AnyEvent::Fork::Pool::Installed::load('AnyEvent/Fork/RPC.pm')) {
    our $VERSION = 1.25;
    *run = sub (@) { die "AnyEvent::Fork::RPC is not installed, and Pool does not replace it\n" };
}

my sub of_arrays ($module, $encode, $decode) {
    return "require $module; sub { ${module}::$encode([\@_]) }, "
        . "sub { ${module}::$decode(\$_[0])->\@* }";
}

our $STRING_SERIALISER //=
    q{my $form = '(w/a)*'; sub { pack $form, @_ }, sub { unpack $form, $_[0] }};
our $JSON_SERIALISER      //= of_arrays(qw(JSON encode_json decode_json));
our $STORABLE_SERIALISER  //= of_arrays(qw(Storable freeze thaw));
our $NSTORABLE_SERIALISER //= of_arrays(qw(Storable nfreeze thaw));
our $CBOR_XS_SERIALISER   //= of_arrays(qw(CBOR::XS encode_cbor_sharing decode_cbor));

1;
