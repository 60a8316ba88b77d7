package Pool::Lines::Reader;

# Gives the text of a Pool::Lines to one map. The library reads a path itself, and gets what a
# handle has by pieces.

use v5.36;
use Pool::Error          ();
use Pool::Options::Kinds qw(refuse);
use Pool::Struct         ();
use Pool::XS             ();

# The longest wait for a silent handle, in milliseconds, before the map looks for results again.
use constant {MOST_PATIENCE => 64, LONGEST_TAIL => 1 << 16};

sub new ($class, %fields) {
    my $self   = bless {%fields, lines_before => 0, patience => 1, pending => q{}}, $class;
    my $handle = $self->{handle} // return $self;
    local ($@, $!);
    $self->{is_utf8} = ($self->{encoding} // q{}) =~ /\Autf-?8\z/i;
    my $tie = tied *$handle;
    if ($tie && $tie->isa('IO::Uncompress::Base')) {
        @{$self}{qw(read lines_before)} = (\&_uncompress, $tie->input_line_number);
        return $self;
    }
    if ($tie || *$handle eq *ARGV) {
        $self->{read} = \&_read_line;
        return $self;
    }
    (my $has_characters, $self->{lines_before}) = Pool::XS::describe_handle($handle);
    refuse("the handle has a layer that decodes it, so it cannot be read as $self->{encoding}")
        if $has_characters && defined $self->{encoding} && !$self->{is_utf8};
    $self->{encoding} = 'UTF-8' if $has_characters;
    $self->{read}     = \&_read_stream;

    # A worker that is forked with a full buffer would try to give that back after each call.
    ($self->{pending}) = Pool::XS::read_piece($handle, -1);
    return $self;
}

sub _name ($self) {
    return $self->{path} // 'the input';
}

# Where the line with this index is.
sub place ($self, $index) { 'line ' . ($self->{lines_before} + $index + 1) . ' of ' . $self->_name }

sub begin ($self, $pool, $map, $chunk_size, $is_raw) {
    my %fields =
        (%{$self}{qw(path encoding)}, chunk_size => $chunk_size, cbor => $is_raw ? 0 : 1);
    my $struct = Pool::Struct::bytes_of(pool_lines => \%fields, \my @kept);
    return Pool::XS::map_lines($pool, $map, $struct);
}

# Feeds one piece, or none if the handle is silent, and tells whether that was the last. A line
# that lacks its end is kept back, so that a read that fails does not make an item of half a line.
sub feed ($self, $pool, $map) {
    local ($@, $!);
    my ($piece, $has_ended, $error) = $self->{read}->($self);
    $self->{error} = $error;
    my $pending = \$self->{pending};
    $$pending .= $piece;
    my $size = 1 + rindex $$pending, "\n";
    $size++ if $size && substr($$pending, $size, 1) eq "\0";    # in UTF-16
    $size = length $$pending if !$error && ($has_ended || length($$pending) - $size > LONGEST_TAIL);
    Pool::XS::map_feed_text($pool, $map, substr($$pending, 0, $size, q{}), $has_ended)
        if $size || $has_ended;
    return $has_ended;
}

# As Pool::XS::map_take. The library's errors count lines from where the handle stood.
sub take ($self, $map, $results) {
    return Pool::XS::map_take($map, $results) if !$self->{lines_before};
    local $@;
    my $room;
    return $room if eval { $room = Pool::XS::map_take($map, $results); 1 };
    $@->{message} =~ s/\bline \K(\d+)/$1 + $self->{lines_before}/e
        if ref $@ eq 'Pool::Error' && !defined $@->index && $@->message =~ /\bthe input\b/;
    die $@;
}

# After the last result.
sub end ($self) {
    die delete $self->{error} if $self->{error};
    return;
}

sub _failure ($self, $cause) {
    return (q{}, !!1, Pool::Error->new(system => 'cannot read ' . $self->_name . ": $cause"));
}

# Each of these three returns some bytes, whether they are the last, and the error if one ended it.

sub _read_stream ($self) {
    my ($piece, $errno) = Pool::XS::read_piece($self->{handle}, $self->{patience});
    $self->{patience} =
        length $piece ? 1 : $self->{patience} * ($self->{patience} < MOST_PATIENCE ? 2 : 1);
    return ($piece, defined $errno) if !$errno;
    local $! = $errno;
    return ($piece, ($self->_failure("$!"))[1, 2]);
}

sub _uncompress ($self) {
    my $stream = tied *{$self->{handle}};
    my $size   = $stream->read(my $piece);
    return $size < 0 ? $self->_failure($stream->error) : ($piece // q{}, !$size);
}

sub _read_line ($self) {
    local $/ = "\n";
    my $line = readline($self->{handle}) // return (q{}, !!1);
    utf8::encode($line) if $self->{is_utf8} && utf8::is_utf8($line);
    utf8::downgrade($line, 1)
        or return $self->_failure(q{it gives characters, so lines needs encoding => 'UTF-8'});
    return $line =~ /\n\z/ ? $line : "$line\n";
}

1;
