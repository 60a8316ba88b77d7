package Pool::Compat::AnyEvent::Fork::Pool::Recipe;

# Notes what a script does to each AnyEvent::Fork object, so that a pool can do the same to a
# template of its own. A recipe has `steps`, and `copies_host` unless it begins with a fresh perl.

use v5.36;
use Hash::Util::FieldHash qw(fieldhash);
use Symbol                qw(qualify_to_ref);

fieldhash my %recipe_of;

# `nested` is true while a method runs, as the calls that it makes are not the script's.
my %now;

my sub add ($template, @steps) {
    my $recipe = $recipe_of{$template} or return;
    push $recipe->{steps}->@*, @steps;
    return;
}

# A copy, since the script may close its own.
my sub handle_step ($handle) {
    open my $copy, '+<&', fileno $handle    ## no critic (RequireBriefOpen)
        or die "send_fh cannot copy a handle: $!\n";
    return [handle => $copy];
}

# Each gets a method's result, its invocant and its arguments.
my %NOTE = (
    new       => sub ($made, @) { $recipe_of{$made} = {steps => []} },
    new_exec  => sub ($made, @) { $recipe_of{$made} = {steps => []} },
    _new_fork => sub ($made, @) { $recipe_of{$made} = {steps => [], copies_host => 1} },
    fork      => sub ($made, $from, @) {
        my $recipe = $recipe_of{$from} or return;
        $recipe_of{$made} = {%$recipe, steps => [$recipe->{steps}->@*], has_forks => 0};
        $recipe->{has_forks} = 1;
    },
    eval => sub ($, $self, @texts) {
        add($self, ['eval', map { $_ // q{} } @texts]);
    },
    send_arg => sub ($, $self, @texts) {
        add($self, map { [argument => $_ // q{}] } @texts);
    },
    send_fh => sub ($, $self, @handles) {
        add($self, map { handle_step($_) } @handles);
    },
    run   => sub ($, $self, @) { delete $recipe_of{$self} },
    to_fh => sub ($, $self, @) { delete $recipe_of{$self} },
);

# Wraps the methods of AnyEvent::Fork. Its `require` works through `eval`.
sub wrap_methods () {
    return if state $times++;
    for my $name (keys %NOTE) {
        my $method = AnyEvent::Fork->can($name) or next;
        no warnings qw(redefine);
        *{qualify_to_ref($name, 'AnyEvent::Fork')} = sub (@arguments) {
            return $method->(@arguments) if $now{nested};
            local $now{nested} = $name eq 'fork';
            my @result = $method->(@arguments);
            $NOTE{$name}->($result[0], @arguments);
            return wantarray ? @result : $result[0];
        };
    }
    return;
}

sub take ($template) {
    my $recipe = ref $template && $recipe_of{$template}
        or die 'AnyEvent::Fork::Pool needs a local template from AnyEvent::Fork, '
        . "made after Pool::Compat was loaded\n";

    # A real process gets its steps from a watcher. Without that, they do not run a second time
    # there, unless the script uses the template again, which brings the watcher back. Its forks
    # may be waiting for them, though.
    if (my $watcher = AnyEvent::Fork->can('WW')) {
        undef $template->[$watcher->()] if !$recipe->{has_forks};
    }
    return {%$recipe, steps => [$recipe->{steps}->@*]};
}

1;
