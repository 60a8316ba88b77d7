package Pool::Compat::Inherited;

# What an ordinary child inherits and a worker gives up: signal handlers and END blocks. A replacement
# whose original forks its workers brings them back with these.

use v5.36;

# Returns a sub that installs the %SIG handlers that there are now.
sub signal_restorer () {
    my %handler = map { $_ => $SIG{$_} } grep { $SIG{$_} } keys %SIG, qw(__DIE__ __WARN__);
    return sub (@) {
        @SIG{keys %handler} = values %handler;    ## no critic (RequireLocalizedPunctuationVars)
        return;
    };
}

# The END blocks so far, in the order in which perl runs them: the newest first.
sub end_blocks () {
    require B;
    my $blocks = B::end_av();
    return $blocks->isa('B::AV') ? map { $_->object_2svref } $blocks->ARRAY : ();
}

1;
