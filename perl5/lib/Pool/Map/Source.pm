package Pool::Map::Source;

# Turns each kind of source into these fields of a Pool::Map:
#
#   source      an array or an iterator of what the handler gets
#   position    the next index, if that is an array
#   text        or else a Pool::Lines::Reader, whose lines the library makes the items
#   lines       that reader, also if the lines come through `source`
#   keys        of a hash, by index
#   candidates  for `grep`, by index, what it gives for an item that passes
#   held        the same as a hash, for the items of an iterator that are under way
#   first       for `grep`, if the iterator fills one array or hash anew: that, and its first content
#   undefs      a reference to how many items in a row the iterator has given as undef
#   chunk_size, is_lazy, may_block

use v5.36;
use Pool::Options::Kinds qw(is_code refuse);
use Pool::XS             ();
use Scalar::Util         qw(reftype);

use constant LINES_AT_ONCE => 1000;

# ARRAY, HASH, CODE, LINES, or something else for what is no source.
sub type_of ($source) {
    return 'LINES' if ref $source eq 'Pool::Lines';
    return is_code($source) ? 'CODE' : reftype($source) // q{};
}

sub check ($source, $call) {
    my $type = type_of($source);
    return $type if $type =~ /\A(?:ARRAY|HASH|CODE|LINES)\z/;
    my $is_file = $type =~ /\A(?:GLOB|IO)\z/ || ref \$source eq 'GLOB';
    return refuse(
        ($call =~ /(\w+)\(/)[0]
            . ' needs a hash reference, an array reference or an iterator (a code reference), or '
            . 'Pool->lines: write '
            . sprintf $call,
        $is_file ? 'Pool->lines($handle)' : '\@items'
    );
}

# It also sets `expected_items` and `journal_tag` in $options. If $is_filtering, the workers of a
# grep over lines reply with the lines that pass.
sub fields ($method, $source, $options, $is_filtering = !!0) {
    my ($type, $size) = (check($source, "\$pool->$method(%s)"), $options->{chunk_size});
    refuse('grep takes no chunk_size, as it tests each item') if $size && $method eq 'grep';
    refuse('indexed is not for a hash, whose results come with their keys')
        if $type eq 'HASH' && $options->{indexed};

    # Each of these four has replies that the others would misread.
    $options->{journal_tag} = ($method eq 'grep' ? 1 : 0) + ($is_filtering ? 2 : 0);
    my %fields = (is_lazy => $method eq 'imap', chunk_size => $size);

    if ($type eq 'LINES') {
        my $reader = $fields{lines} = $source->reader;
        return {%fields, text => $reader, may_block => 1} if $method ne 'grep' || $is_filtering;
        ($type, $source) = (CODE => _lines_in_host($reader));
    }
    elsif ($type eq 'HASH') {
        my $keys = [sort @{Pool::XS::keys_of($source)}];
        ($type, $source) = (ARRAY => [map { [$_, $source->{$_}] } @$keys]);
        $fields{keys}       = $keys                      if !$size;
        $fields{candidates} = [map { $_->[1] } @$source] if $method eq 'grep';
    }
    elsif ($type eq 'ARRAY' && $method eq 'grep' && !$is_filtering && !tied @$source) {
        $source = [@$source];    # a callback may change it before an item's result comes
    }
    $options->{expected_items} //= @$source if $type eq 'ARRAY';
    return {may_block => 1, _of_items($method, $type, $source, $options), %fields};
}

sub _of_items ($method, $type, $source, $options) {
    my $size = $options->{chunk_size};
    $options->{expected_items} = 1 + int(($options->{expected_items} - 1) / $size)
        if $size && $options->{expected_items};
    if ($type eq 'ARRAY' && !tied @$source) {
        $source = _chunks_of($source, $size) if $size;
        return (
            source    => $source,
            position  => 0,
            may_block => 0,
            $method eq 'grep' ? (candidates => $source) : ()
        );
    }

    # Nobody waits for the first results of `map`. With a length, the library does not either.
    $options->{expected_items} //= 1 if $method ne 'imap';
    $source = _elements_of($source) if $type eq 'ARRAY';
    my $undefs = 0;
    my @fields = $type eq 'ARRAY' ? () : (undefs => \$undefs);
    return (@fields, source => $size ? _in_chunks($source, $size, \$undefs) : $source)
        if $method ne 'grep';
    my ($count, %held, @first) = 0;
    my $kept = _kept(
        $source,
        sub ($shared, $copy) {
            @first = ($shared, $copy);
            $_     = $copy for grep { _is($_, $shared) } values %held;
        }
    );
    my $holding = sub {
        my @items = $kept->();
        $held{$count++} = $_ for @items;
        return @items;
    };
    return (@fields, source => $holding, held => \%held, first => \@first);
}

sub _is ($item, $reference) { ref $item eq ref $reference && $item == $reference }

sub _copy ($item) { ref $item eq 'ARRAY' ? [@$item] : ref $item eq 'HASH' ? {%$item} : $item }

# An iterator whose items may be kept over its next call. Some fill one array or hash anew for each
# item, as DBI's fetchrow_arrayref does. If the second item shows that, all are copied from then on,
# and $mend gets the shared reference and a copy of the first item.
sub _kept ($iterator, $mend) {
    my ($calls, $shared, $copy) = 0;
    return sub {
        return $iterator->() if $calls > 1 && !$shared;
        my @items = $iterator->();
        if (++$calls == 1) {
            return @items if @items != 1 || ref($items[0]) !~ /\A(?:ARRAY|HASH)\z/;
            ($shared, $copy) = ($items[0], _copy($items[0]));
            return @items;
        }
        if ($calls == 2 && $shared) {
            @items && _is($items[0], $shared) ? $mend->($shared, $copy) : undef $shared;
            undef $copy;
        }
        return $shared ? map { _is($_, $shared) ? _copy($_) : $_ } @items : @items;
    };
}

# Puts the first item of such an iterator right, if `grep` has handed it out before the second came.
sub mend_first ($fields, $results) {
    my ($shared, $copy) = @{$fields->{first}} or return;
    for (@$results) { $_ = $copy if _is($_, $shared) }
    return;
}

sub _elements_of ($array) {
    my $next = 0;
    return sub { $next < @$array ? scalar $array->[$next++] : () };
}

sub _chunks_of ($array, $size) {
    my @chunks;
    for (my $first = 0; $first < @$array; $first += $size) {   ## no critic (ProhibitCStyleForLoops)
        my $end = $first + $size < @$array ? $first + $size : @$array;
        push @chunks, [@$array[$first .. $end - 1]];
    }
    return \@chunks;
}

# If the iterator dies, the items before that make a chunk first.
sub _in_chunks ($iterator, $size, $undefs) {
    my ($has_ended, $error, @items);
    $iterator = _kept($iterator, sub ($, $copy) { $items[0] = $copy if @items });
    return sub {
        while (!$has_ended && !$error && @items < $size) {
            local $@;
            eval { my @more = $iterator->(); $has_ended = !@more; push @items, @more; 1 }
                or $error = \(my $exception = $@);
        }
        $$undefs = defined $items[-1] || grep({ defined } @items) ? 0 : $$undefs + @items;
        return [splice @items, 0, $size] if @items;
        return                           if !$error;
        my $exception = $$error;
        undef $error;
        die $exception;
    };
}

# An iterator over the lines, which the library splits for a pool that has no workers.
sub _lines_in_host ($reader) {
    my $map;
    return sub {
        $map //= Pool::Map->new(
            Pool->new(workers => 0, handler => sub { $_[0] }),
            {text       => $reader, may_block => 1},
            {chunk_size => LINES_AT_ONCE}
        );
        my @chunks;
        while (!@chunks) { $map->step(\@chunks) or return }
        return map { @$_ } @chunks;
    };
}

1;
