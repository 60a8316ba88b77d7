package Pool::Map::Once;

# `map`, `imap` and `grep` on the class: makes a pool for one list.

use v5.36;
use Pool::Map            ();
use Pool::Map::Source    ();
use Pool::Options        ();
use Pool::Options::Kinds qw(is_code refuse);

use constant NEVER => 1e9;    # seconds

my %IS_HANDLER = map { $_ => 1 } qw(handler perl5 raku program gearman);

# Returns the Pool::Map, which alone holds the pool. Unless $is_wanted, nobody takes the results.
sub open_map ($class, $method, $is_wanted, @arguments) {
    local ($@, $!);
    my ($source, @pairs)     = _as_pairs($method, @arguments);
    my ($for_pool, $for_map) = Pool::Options::divide(map => @pairs);
    my $settings = Pool::Options::for_pool(@$for_pool);
    my $options  = Pool::Options::for_map(@$for_map);
    _misused($method, 'needs a handler')
        if !grep { defined $settings->{$_} } keys %IS_HANDLER;

    # Only a closure's workers can be told what to do with its results.
    my %given      = @$for_pool;
    my $is_closure = is_code($given{handler} // $given{perl5}) && !$settings->{raw};
    my $fields     = Pool::Map::Source::fields($method, $source, $options, $is_closure);
    _freeze($fields) if $fields->{is_lazy} || grep({ is_code($_) } @pairs) > 1;
    $settings->{plan} = _plan($method, $is_wanted, $fields, $options) if $is_closure;

    return Pool::Map->new(pool_for($class, $settings, $fields), $fields, $options);
}

# A pool for the map with these $fields. It grows on demand, so it has no more workers than items.
sub pool_for ($class, $settings, $fields) {
    $settings->{idle_timeout} //= NEVER if !$settings->{elastic} && !$settings->{in_host};
    my $pool = $class->_start($settings);
    $pool->{is_for_one_list} = $fields->{owns_pool} = 1;
    return $pool;
}

sub _misused ($method, $fault) {
    return refuse(
        "Pool->$method $fault: write Pool->$method(\\\@items, sub { ... }, workers => 4)");
}

# The source and the options, of which the handler is then one.
sub _as_pairs ($method, $source = undef, @rest) {
    my $is_named = @rest % 2 && !ref $rest[0] && ($rest[0] // q{}) =~ /::|[{&]/;
    unshift @rest, 'handler' if is_code($rest[0]) || $is_named;
    my @names    = @rest % 2 ? () : map { $rest[2 * $_] // q{} } 0 .. @rest / 2 - 1;
    my $handlers = grep                 { $IS_HANDLER{$_} } @names;
    _misused($method, 'takes the items first, and then the handler')
        if !$handlers && is_code($source);
    Pool::Map::Source::check($source, "Pool->$method(%s, sub { ... })");
    _misused($method, 'takes one reference to the items, a handler, and options in pairs')
        if $handlers != 1;
    return ($source, @rest);
}

# Keeps an array as it is, as the program's own code runs before the map ends.
sub _freeze ($fields) {
    return if !defined $fields->{position} || $fields->{keys} || $fields->{chunk_size};
    $fields->{source} = [$fields->{source}->@*];
    $fields->{candidates} &&= $fields->{source};
    return;
}

# What perl5/xs/serve.c is to do in the workers. It sets the $fields and $options that go with that.
sub _plan ($method, $is_wanted, $fields, $options) {
    my $has_journal = defined $options->{journal};
    my %plan        = (
          reply => $method eq 'grep' ? ($fields->{text} || $has_journal ? 'input' : 'truth')
        : $is_wanted   ? 'list'
        : $has_journal ? 'record'
        :                'nothing'
    );
    $fields->{has_lists} = 1;
    $fields->{is_unread} = !$is_wanted && !$fields->{held};

    # A held item is let go when its reply comes.
    $options->{filter} = 1 if !$fields->{held};

    return \%plan if !defined $fields->{position} || $has_journal;
    $plan{items}      = $fields->{items} = $fields->{source};
    $plan{undo}       = [] if $options->{retries};
    $plan{is_wrapped} = $fields->{keys} || $fields->{chunk_size};
    $fields->{source} = $plan{items}->@*;
    return \%plan;
}

1;
