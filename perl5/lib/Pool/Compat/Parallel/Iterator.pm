package Parallel::Iterator;    ## no critic (RequireFilenameMatchesPackage)

# Parallel::Iterator's functions: they check the arguments, and turn items into tasks and back.
# A task is a list of arguments for the user's sub or, with batching, an array of such lists.

use v5.36;
use Carp                 qw(croak);
use Exporter             qw(import);
use Pool::Compat::Stream ();
use Storable             ();

# Scripts use these without loading them, as the original does that.
use Config     ();
use IO::Handle ();
use IO::Select ();
use POSIX      ();

our $VERSION   = '1.002';
our @EXPORT_OK = qw(iterate iterate_as_array iterate_as_hash);

my %default  = (workers => 10, batch => 1, adaptive => 0, onerror => 'die', nowarn => 0);
my %reaction = (die     => sub ($, $error) { die $error }, warn => sub ($, $error) { warn $error });

sub iterate (@arguments) {
    my %option = (%default, ref $arguments[0] eq 'HASH' ? shift(@arguments)->%* : ());
    my ($code, $items) = @arguments;
    my $unknown = join ', ', sort grep { !exists $default{$_} } keys %option;
    @arguments == 2     or croak 'iterate takes 2 or 3 args';
    $unknown eq q{}     or croak "Unknown option(s): $unknown\n";
    ref $code eq 'CODE' or croak 'Worker must be a coderef';
    my $source   = _source($items) // croak 'Iterator must be a code, array or hash ref';
    my $on_error = $reaction{$option{onerror} // q{}} // $option{onerror};
    ref $on_error eq 'CODE' or croak q{onerror option must be 'die', 'warn' or a code reference};

    my $size = _batch_size(%option) or return _results($option{workers}, $code, $source, $on_error);
    my $batches = _results($option{workers}, _for_each($code), _batches($source, $size), $on_error);
    my $ready   = [];
    return sub {
        $ready = ($batches->())[1] // [] if !@$ready;
        return @$ready ? shift(@$ready)->@* : ();
    };
}

sub iterate_as_array (@arguments) {
    my ($next, @results) = iterate(@arguments);
    while (my @pair = $next->()) { $results[$pair[0]] = $pair[1] }
    return wantarray ? @results : \@results;
}

sub iterate_as_hash (@arguments) {
    my ($next, %results) = iterate(@arguments);
    while (my @pair = $next->()) { $results{$pair[0]} = $pair[1] }
    return wantarray ? %results : \%results;
}

# An iterator over the items as they are now, or undef if they are of no known kind.
sub _source ($items) {
    my $kind = ref $items;
    return $items if $kind eq 'CODE';
    return        if $kind ne 'ARRAY' && $kind ne 'HASH';
    my @pairs = $kind eq 'HASH' ? %$items : map { ($_, $items->[$_]) } 0 .. $#$items;
    return sub { splice @pairs, 0, 2 };
}

# A sub that gives the size of the next batch from the number of items so far; false for no batches.
sub _batch_size (%option) {
    my $adaptive = $option{adaptive} or return $option{batch} > 1 && sub ($) { $option{batch} };
    my ($least, $ratio, $most) = ref $adaptive eq 'ARRAY' ? @$adaptive : (1, $adaptive);
    return sub ($seen) {
        my $size = $seen / ($option{workers} || 1) / $ratio;
        for my $floor (1, $least // ()) { $size = $floor if $size < $floor }
        return defined $most && $most < $size ? $most : $size;
    };
}

# Each batch has the id 0, which is what `onerror` sees if one of its items fails.
sub _batches ($source, $size) {
    my $seen = 0;
    return sub {
        my ($room, @batch) = $size->($seen);
        while ($room-- > 0) {
            my @item = $source->() or last;
            push @batch, \@item;
        }
        $seen += @batch;
        return @batch ? (0, \@batch) : ();
    };
}

sub _for_each ($code) {
    return sub ($, $batch) {
        for my $item (@$batch) { $item->[1] = $code->(@$item) }
        return $batch;
    };
}

# An iterator over the id and the result of each task that succeeds.
sub _results ($workers, $code, $source, $on_error) {
    if ($workers != 0) {
        my $stream = Pool::Compat::Stream->new($workers, $code, $source, $on_error);
        return sub { $stream->next_result };
    }
    return sub {
        while (my ($id, $value) = $source->()) {
            $value = Storable::dclone($value) if ref $value;
            my $result;
            return ($id, $result) if eval { $result = $code->($id, $value); 1 };
            $on_error->($id, my $error = $@);
        }
        return;
    };
}

1;
