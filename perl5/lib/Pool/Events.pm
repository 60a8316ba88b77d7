package Pool::Events;

# Runs a pool's callbacks. The library says which event is next, and perl5/xs/event.c calls them.

use v5.36;
use Pool::Item   ();
use Pool::Native ();
use Pool::XS     ();

# In a fork of the host it dies, unless it $is_in_wait, as the wait then reports that.
sub run_due ($pool, $is_in_wait) {
    local ($@, $!, $_);
    my $status = $?;    # `local $?` would undo the status of `exit` or `die`
    Pool::XS::handle_events($pool, $is_in_wait);
    $? = $status;       ## no critic (RequireLocalizedPunctuationVars)
    return;
}

# The default `on_warning`.
sub warn_of ($text) {
    warn "Pool: $text\n";
    return;
}

# An exception of the callback goes to the call that asked.
sub answer ($pool, $question, $callback, $job, $bytes) {
    eval {
        $callback or die "the host no longer listens for this question\n";
        my $asked = $pool->{raw} ? $bytes : Pool::Value::decode($bytes, $pool->{is_guarded});
        my $value;
        Pool::XS::call(sub { $value = $callback->($job, $asked); return });
        Pool::XS::answer($pool, $question, $value, undef);
        1;
    } or Pool::XS::answer($pool, $question, undef, Pool::Native::c_text("$@"));
    return;
}

1;
