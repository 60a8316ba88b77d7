package AnyEvent::Fork;

# Makes templates that AnyEvent::Fork::Pool can read. If the real AnyEvent::Fork is installed, they
# are its objects and do all that they always did. If not, they are good only for a pool.

use v5.36;
use AnyEvent                                      ();
use Pool::Compat::AnyEvent::Fork::Pool::Installed ();
use Pool::Compat::AnyEvent::Fork::Pool::Recipe    ();

if (!Pool::Compat::AnyEvent::Fork::Pool::Installed::load('AnyEvent/Fork.pm')) {
    our $VERSION = 1.32;
    my $make = sub ($class, @) { bless [], ref $class || $class };
    my $same = sub ($self,  @) { $self };
    my $deny = sub (@) {
        die "AnyEvent::Fork is not installed, so a template serves only AnyEvent::Fork::Pool\n";
    };
    (*new, *new_exec, *_new_fork, *fork) = ($make) x 4;
    (*eval, *send_arg, *send_fh)     = ($same) x 3;
    (*run,  *to_fh,    *new_from_fh) = ($deny) x 3;
    ## no critic (RequireCheckingReturnValueOfEval)
    *require = sub ($self, @modules) {
        my @files = map { s{::}{/}gr . '.pm' } @modules;
        return $self->eval('require $_ for @_', @files);
    };
    *pid = sub ($) { undef };
}
Pool::Compat::AnyEvent::Fork::Pool::Recipe::wrap_methods();

1;
