package Pool::Options::Kinds;

# Converts each kind of value that an option can have, or says what is wrong with it.
# generate/options.rs lists the kinds.

use v5.36;
use builtin qw(blessed reftype);
no warnings qw(experimental::builtin);

use Exporter        qw(import);
use Pool::Error     ();
use Pool::Interface qw(%RETRY_BIT @OPTIONS);
use Pool::XS        ();

our @EXPORT_OK = qw(convert descriptor is_code is_job list_of refuse signal_number);

# Each takes an option's name and its value. An option whose kind is `own` is here by its name.
my %CONVERTER = (
    flag        => sub ($, $value) { $value ? 1 : 0 },
    word        => \&_word,
    words       => \&_words,
    path        => \&_string,
    paths       => \&_strings,
    stream      => \&_stream,
    prefix      => \&_string,
    program     => \&_string,
    argv        => \&_argv,
    bytes       => \&_bytes,
    code        => \&_handler,
    callback    => \&_code,
    stop        => \&_stop,
    signals     => \&_signals,
    descriptors => \&_descriptors,
    failures    => \&_retry_on,
    after       => \&_after,
    env         => \&_env,
    on_error    => \&_on_error,
    tag         => sub ($, $value) { $value },
);

# The value for the library. $option is one of Pool::Interface's.
sub convert ($option, $value) {
    my ($kind, $name) = @{$option}{qw(kind name)};
    return _number($option, $value) if $kind eq 'number';
    return $CONVERTER{$kind eq 'own' ? $name : $kind}->($name, $value);
}

sub is_code ($value) {
    return (reftype($value) // q{}) eq 'CODE' || blessed($value) && overload::Method($value, '&{}');
}

sub refuse ($message) { Pool::Error->throw(invalid => $message) }

sub _expected ($name, $wanted, $value) {
    my $shown = defined $value ? q{'} . substr($value, 0, 60) . q{'} : 'undef';
    return refuse("$name must be $wanted, not $shown");
}

sub _number ($option, $value) {
    my ($least, $most, $zero) = @{$option}{qw(least most zero)};
    my $fits =
           $value =~ /\A [-+]? (?: (?:\d+[.]?\d*|[.]\d+) (?:e[-+]?\d+)? | inf ) \z/aix
        && $value >= $least
        && (!defined $most || $value <= $most && $value == int $value);
    return ($fits ? 0 + $value || $zero : undef)
        // _expected($option->{name}, $option->{wanted}, $value);
}

sub _is_string ($value) {
    return ref $value ? blessed($value) && overload::Method($value, q{""}) : defined $value;
}

# A string for the system. Text goes as UTF-8, as it does with Perl's own `exec`.
sub _string ($name, $value) {
    _is_string($value) or _expected($name, 'a string', $value);
    my $string = "$value";
    utf8::encode($string)                       if utf8::is_utf8($string);
    refuse("$name must not contain a NUL byte") if index($string, "\0") >= 0;
    return $string;
}

sub _stream ($name, $value) {
    local ($@, $!);
    require Pool::Stream;
    return Pool::Stream::path_for($name, $value);
}

sub _bytes ($name, $value) {
    _is_string($value) or _expected($name, 'a string', $value);
    utf8::downgrade($value = "$value", 1)
        or refuse("$name must be bytes, but has a character above 255: encode it first");
    return $value;
}

sub list_of ($value) { ref $value eq 'ARRAY' ? @$value : $value }

sub _strings ($name, $value) {
    return [map { _string("each element of $name", $_) } list_of($value)];
}

sub _argv ($name, $value) {
    _expected($name, 'an array reference of a program and its arguments', $value)
        if ref $value ne 'ARRAY';
    refuse("$name is empty: it needs at least a program") if !@$value;
    return _strings($name, $value);
}

sub _handler ($name, $value) {
    return $value if is_code($value);
    return ref $value
        ? _expected($name, 'a code reference or the name of a sub', $value)
        : _string($name, $value);
}

sub _code ($name, $value) {
    is_code($value) ? $value : _expected($name, 'a code reference', $value);
}

sub _on_error ($name, $value) {
    return $value if is_code($value) || $value =~ /\A(?:die|skip)\z/;
    return _expected($name, q{'die', 'skip' or a code reference}, $value);
}

# Text for the library itself, which is the same however Perl stores it.
sub _word ($name, $value) {
    _is_string($value) or _expected($name, 'a string', $value);
    utf8::upgrade($value = "$value");
    return _string($name, $value);
}

sub _words ($name, $value) {
    return [map { _word("each element of $name", $_) } list_of($value)];
}

sub is_job ($value) { blessed($value) && $value->isa('Pool::Job') }

sub _after ($name, $value) {
    my @terms = map {
              is_job($_)     ? $_->ref
            : _is_string($_) ? _word($name, $_)
            : _expected($name, 'a job, a condition or a list of those', $_)
    } list_of($value);
    return @terms > 1 ? join ' and ', map { "($_)" } @terms : $terms[0];
}

sub _env ($name, $value) {
    ref $value eq 'HASH' or _expected($name, 'a hash reference', $value);
    my @changes;
    for my $key (sort @{Pool::XS::keys_of($value)}) {
        $key =~ /\A[^=]+\z/ or _expected("a name in $name", q{non-empty and without '='}, $key);
        push @changes, join q{=}, map { _string("$name $key", $_) } $key, $value->{$key} // ();
    }
    return \@changes;
}

sub _retry_on ($name, $value) {
    my $bits = 0;
    for my $status (list_of($value)) {
        $bits |= $RETRY_BIT{$status // q{}}
            // _expected("each element of $name", 'error, crashed or timeout', $status);
    }
    return $bits || refuse("$name needs at least one of error, crashed and timeout");
}

sub _stop ($name, $value) {
    my ($first, $grace, $final, @extra) = list_of($value);
    refuse("$name must be [signal, grace, signal], with no more parts") if @extra;
    state $pause =
        {(grep { $_->{name} eq 'backoff' } @OPTIONS)[0]->%*, name => "the grace of $name"};
    return {
        signal       => defined $first ? signal_number($name, $first) : 0,
        grace        => defined $grace ? _number($pause, $grace)      : 0,
        final_signal => defined $final ? signal_number($name, $final) : 0,
    };
}

sub _signals ($name, $value) {
    return [map { signal_number($name, $_ // 'undef') } list_of($value)];
}

sub signal_number ($name, $value) {
    state $numbers = do {
        local ($@, $!);
        require Config;
        ## no critic (ProhibitPackageVars)
        my @numbers = split q{ }, $Config::Config{sig_num};
        +{
            map { ($_ => $numbers[0], $numbers[0] => shift @numbers) } split q{ },
            $Config::Config{sig_name}
        };
    };
    return $numbers->{uc($value) =~ s/\ASIG//r}
        || _expected("a signal in $name", 'the name or number of a signal', $value);
}

sub descriptor ($name, $value) {
    my $is_handle = (reftype($value) // ref \$value) =~ /\A(?:GLOB|IO)\z/;
    my $number    = $is_handle ? fileno $value : $value;
    return $number if ($number // q{}) =~ /\A[0-9]{1,9}\z/;
    return _expected($name, 'an open handle or a descriptor', $value);
}

sub _descriptors ($name, $value) {
    return [map { descriptor("each element of $name", $_) } list_of($value)];
}

1;
