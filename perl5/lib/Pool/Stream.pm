package Pool::Stream;

# Turns the value of stdin_from, stdout_to or stderr_to into a path for the library. A handle
# becomes /dev/fd/N.

use v5.36;
use overload             ();
use Pool::Error          ();
use Pool::Options::Kinds qw(convert refuse);
use Pool::XS             ();
use Scalar::Util         qw(blessed openhandle reftype);

# A command gets the bytes of the file itself, and Perl's own `system` passes these layers by too.
my %IS_PLAIN = map { $_ => 1 } qw(unix perlio stdio mmap crlf utf8 pending encoding);

sub path_for ($name, $value) {
    local ($@, $!);
    Pool::XS::load();
    my $path =
          _is_path($name, $value)
        ? convert({kind => 'path', name => $name}, $value)
        : _lend($name, $value);
    Pool::XS::flush_all();    # as `system` does, for a file that the program is still writing
    return $path;
}

# A File::Temp stands behind what was written to it, so as an input it counts by its name.
sub _is_path ($name, $value) {
    my $has_name = blessed($value) && overload::Method($value, q{""});
    if ((reftype($value) // ref \$value) !~ /\A(?:GLOB|IO)\z/) {
        return !ref $value || $has_name || refuse("$name must be a path or a handle, not '$value'");
    }
    return $name eq 'stdin_from' && defined $value->filename || !$value->opened
        if _is_temporary($value);
    return $has_name && tied *$value && $value->can('pathname');    # IO::All
}

sub _is_temporary ($value) { blessed($value) && $value->isa('File::Temp') }

sub _lend ($name, $handle) {
    my $is_output = $name ne 'stdin_from';
    my $instead   = $is_output ? 'print the output from the outcome' : 'give its bytes as stdin';
    refuse("$name is a closed handle") if !openhandle($handle);
    my $fd = tied *$handle ? -1 : fileno $handle;
    refuse("$name is a handle with no descriptor, such as a tied one or one in memory: $instead")
        if ($fd // -1) < 0;
    my ($layer) =
        grep { !$IS_PLAIN{s/[(].*//sr} } PerlIO::get_layers($handle, output => $is_output);
    refuse("$name has the layer :$layer, which a command would pass by: $instead") if $layer;

    my ($errno, $has_read_ahead) = Pool::XS::settle_handle($handle);
    if ($errno) {
        local $! = $errno;
        Pool::Error->throw(system => "cannot flush the handle in $name: $!");
    }
    refuse("Perl has read ahead in the handle in $name, and cannot give that back: $instead")
        if $has_read_ahead && !$is_output;
    return "/dev/fd/$fd";
}

# Opens a File::Temp that is the input of one job, which may start after the object has gone.
sub outlive_temporary ($options, $input) {
    return if !_is_temporary($input);
    local $!;
    open my $handle, '<', $options->{stdin_from} or return;    ## no critic (RequireBriefOpen)
    @{$options}{qw(stdin_handle stdin_from)} = ($handle, '/dev/fd/' . fileno $handle);
    return;
}

1;
