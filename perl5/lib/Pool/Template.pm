package Pool::Template;

# The main program of a fresh perl that loads a handler, and from which workers are forked.

# This comes first so that the handler's source sees none of this file's variables or pragmas.
## no critic (RequireUseStrict RequireUseWarnings ProhibitStringyEval)
## no critic (RequireCheckingReturnValueOfEval)
sub _compile {
    eval "package main; use feature qw(say state signatures isa fc);\n#line 1 \"$_[1]\"\n" . shift;
}
## use critic

use v5.36;
use Pool         ();    # a handler may use Pool::bytes and Pool::text
use Pool::Worker ();
use Pool::XS     ();

# Returns the handler, setup or teardown for a sub's full name, or for source in UTF-8.
sub load ($code, $part = 'handler') {
    if (my ($module) = $code =~ /\A((?:\w+::)*\w+)::\w+\z/a) {
        my $file = "$module.pm" =~ s{::}{/}gr;
        require $file if !defined &$code;
        return defined &$code ? \&$code : die "$module has no sub $code\n";
    }
    die "'$code' is not the full name of a sub, such as My::Module::$code\n" if $code =~ /\A\w+\z/a;
    my $handler = _compile($code, $part) // $@ && die $@;
    return Pool::Options::Kinds::is_code($handler)
        ? $handler
        : die "the ${part}'s source must end in a code reference, such as sub { ... }\n";
}

sub main (%arguments) {
    local @ARGV = ();
    Pool::XS::load();
    my $is_alike = $arguments{handler} =~ s/\n[#]from Pool[.]pm\z//;    # see Pool::Options
    my %plan     = (raw => $arguments{raw});
    my $loaded   = eval {
        for my $part (grep { defined $arguments{$_} } qw(handler setup teardown)) {
            $plan{$part} = load($arguments{$part}, $part);
        }
        1;
    };
    my $error = "$@";
    Pool::XS::flush_handles();
    return Pool::XS::worker_abort($error) if !$loaded;
    return Pool::XS::worker_main([Pool::Worker::templated(\%plan)], $is_alike);
}

1;
