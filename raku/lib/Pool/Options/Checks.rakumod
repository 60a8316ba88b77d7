# Checks single values that the user gives, and says what is wrong with them.
unit module Pool::Options::Checks;

use X::Pool;

#| Throws X::Pool::Invalid.
sub invalid(Str:D $message --> Nil) is export { X::Pool::Invalid.new(:$message).throw }

#| Refuses any option that is not C<$known>.
sub allow(%options, Str:D $method, List:D $known = () --> Nil) is export {
    for %options.keys -> Str $name {
        next if $known.first($name);
        my Str $near = $known.first({ StrDistance.new(before => $name, after => $_) <= 2 }) // Str;
        invalid "unknown option '$name' for $method"
            ~ ($near ?? ". Did you mean '$near'?" !! $known ?? ". It takes: $known.join(', ')" !! ', which takes none');
    }
}

#| Refuses an option's value.
sub expected(Str:D $name, Str:D $what, Mu $value --> Nil) is export {
    invalid "$name must be $what, not {$value.raku.substr(0, 80)}"
}

#| An absolute path, since $*CWD need not be the directory of the process.
sub path(Str:D $name, Mu $value --> Str:D) is export {
    expected $name, 'a path', $value unless $value ~~ IO::Path:D || $value ~~ Str:D && $value.chars;
    invalid "$name contains a NUL: {$value.raku}" if $value.Str.contains("\0");
    $value.IO.absolute
}

#| How long to wait: 0 does not block, and undefined or Inf is no limit.
sub wait-time(Mu $timeout --> Num:D) is export {
    return Inf without $timeout;
    expected 'timeout', 'a number of seconds, 0 or more', $timeout unless is-number($timeout) && $timeout >= 0;
    $timeout.Num
}

#| The number of a signal that is given by name or number.
sub signal-number(Str:D $name, Mu $signal --> Int:D) is export {
    my $number = $signal ~~ Int ?? $signal !! $signal ~~ Str ?? Signal.enums{'SIG' ~ $signal.uc.subst(/^SIG/, '')} !! Nil;
    expected $name, "a signal's name or number", $signal unless is-number($number) && 1 <= $number <= 64;
    $number + 0
}

#| Whether it is a real number, which a Bool is not here.
sub is-number(Mu $value --> Bool:D) is export { $value ~~ Real:D && $value !~~ Bool }

#| Whether it is a Blob of bytes. A plain C<Buf.new> is one, though it does not match C<blob8>.
sub is-bytes(Mu $value --> Bool:D) is export { $value.DEFINITE && Metamodel::Primitives.is_type($value, Blob) && $value.bytes == $value.elems }

#| A whole number within limits.
sub count(Str:D $name, Mu $value, Int:D $least, Int:D $beyond = 2 ** 63 --> Int:D) is export {
    expected $name, "a whole number from $least to {$beyond - 1}", $value
        unless is-number($value) && $least <= $value < $beyond && $value == $value.Int;
    $value.Int
}

#| A time limit as the library takes it.
sub limit(Str:D $name, Mu $seconds --> Num:D) is export {
    expected $name, 'seconds, more than 0', $seconds unless is-number($seconds) && $seconds > 0;
    $seconds == Inf ?? 0e0 !! $seconds.Num
}

#| The number of a descriptor, which may be given as a handle or a socket.
sub descriptor(Str:D $name, Mu $value --> Int:D) is export {
    count($name, $value ~~ IO::Handle:D | IO::Socket:D ?? $value.native-descriptor !! $value, 0, 2 ** 31)
}
