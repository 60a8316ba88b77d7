package Pool::Map::Commands;

# One `run_each` under way: a Pool::Map whose items are arguments, and whose results are outcomes.

use v5.36;
use Pool::Map            ();
use Pool::Map::Once      ();
use Pool::Map::Source    ();
use Pool::Options        ();
use Pool::Options::Kinds qw(refuse);
use Pool::Struct         ();
use Pool::XS             ();
use Scalar::Util         qw(blessed);
use parent -norequire, 'Pool::Map';

use constant TAINTING => ${^TAINT};    # Pool::Value has then loaded Pool::Taint

my %IS_FOR_HANDLER = map { $_ => 1 }
    qw(handler perl5 raku program interpreter lib raw gearman queue trust_objects setup teardown);

# $pool may be the class. Unless $is_wanted, nobody takes the outcomes.
sub open_map ($class, $pool, $is_wanted, @arguments) {
    local ($@, $!);
    my ($source, $argv, @pairs) = @arguments;
    my $call = (ref $pool ? '$pool' : 'Pool') . q{->run_each(%s, ['gzip', '{}'])};
    my $type = Pool::Map::Source::check($source, $call);
    refuse(
        'run_each takes a reference to the items, an array reference of a program and its '
            . 'arguments, and options in pairs: write '
            . sprintf $call,
        '\@items'
    ) if ref $argv ne 'ARRAY' || @pairs % 2;
    my ($for_pool, $for_map) =
        ref $pool ? (undef, \@pairs) : Pool::Options::divide(run_each => @pairs);
    my $defaults = ref $pool ? $pool->_command_defaults : undef;
    my $options  = Pool::Options::for_run_each($defaults, $argv, @$for_map);
    my %fields   = (_fields($type, $source, $options), has_arguments => 1);

    # Outcomes that nobody takes need not pile up behind a slow command.
    $options->{ordered} //= !!($is_wanted || $options->{on_error});
    $pool = Pool::Map::Once::pool_for($pool, _settings(@$for_pool), \%fields) if $for_pool;
    my $self = $class->new($pool, \%fields, $options);
    $self->{is_unseen} =
           !$is_wanted
        && !$options->{on_error}
        && !Pool::XS::callback($pool, $self->{token}, 'on_finish');
    $self->{keeps_failures} = !$options->{on_error} && !$self->{is_unseen};
    return $self;
}

sub _settings (%given) {
    refuse("Pool->run_each runs only commands, so it takes no $_")
        for grep { $IS_FOR_HANDLER{$_} && $given{$_} } sort keys %given;
    return Pool::Options::for_pool(%given);
}

# The library makes the chunks.
sub _fields ($type, $source, $options) {
    my ($is_chunked, %fields) = ($options->{chunk_size} // 1) > 1;
    if ($type eq 'HASH') {
        refuse('indexed is not for a hash, whose results come with their keys')
            if $options->{indexed};
        my $keys = $fields{names} = [sort @{Pool::XS::keys_of($source)}];
        $source = [map { $source->{$_} } @$keys];
        $fields{keys} = $keys if !$is_chunked;
    }
    elsif (TAINTING && $type eq 'LINES') {
        Pool::XS::taint(my $line = 'a line');
        Pool::Taint::check_option(run_each => {kind => 'argv', name => 'each line'}, $line);
    }
    local $options->{chunk_size} = undef;
    return (%fields, Pool::Map::Source::fields(run_each => $source, $options)->%*);
}

sub open_native ($, $pool, $packed, $options) {
    my $command = Pool::Struct::bytes_of(pool_command => $options, \my @kept);
    return Pool::XS::map_open($pool, $packed, @{$options}{qw(ordered callbacks)},
        $command, $options->{chunk_size} // 0);
}

sub begin_text ($self, $) { $self->{text}->begin(@{$self}{qw(pool id)}, undef, !!1) }

# For perl5/xs/map.c: the bytes of an item, or a reference to why it has none. Text goes as UTF-8.
sub argument ($self, $item, $index) {
    if (ref $item ? blessed($item) && overload::Method($item, q{""}) : defined $item) {
        $item = "$item";
        utf8::encode($item) if utf8::is_utf8($item);
        Pool::Taint::check_option(run_each => {kind => 'argv', name => "item $index"}, $item)
            if TAINTING;
        return $item;
    }
    my $place = $self->{names} ? qq{the item with the key "$self->{names}[$index]"} : "item $index";
    my $what  = ref $item      ? 'a reference to ' . ref $item                      : 'undef';
    return \"$place is $what, but a command needs a string";
}

# The library has named the item.
sub error_of ($self, $index, $cause, $) {
    return $cause->failure(
        undef,
        index => $index,
        $self->{keys} ? (key => $self->{keys}[$index]) : ()
    );
}

sub stand_in ($self, $index, $cause, $is_fatal, $input) {
    return $self->SUPER::stand_in($index, $cause, $is_fatal, $input)
        if $is_fatal || !$self->{is_unseen};
    my $warn = Pool::XS::callback($self->{pool}, 0, 'on_warning');
    $warn->($cause->failure->message);
    return ($cause) x $self->_width;
}

1;
