package Pool::Bridge::Wire;

# The messages between Raku and Perl. perl5/xs/bridge_*.c read and write them.
#
# A message is a letter for its kind, values, and notes. A word is 64 bits in the machine's order.
# Raku sends:
#   c C  call: a function and its arguments (capitals ask for scalar context)
#   m M  call: a method's name, its invocant and its arguments
#   v    call: as m, but the reply is just = if the method returned its invocant and there is no note
#   o    call: one of Pool::Bridge::Operations
#   r e  a callback's results, or its exception
#   b z  the greeting, with the program's name and arguments, and the farewell
# Perl puts the number of values first, and sends:
#   r e  a call's results, or its exception. A message of 8 bytes is one integer result.
#   m k  a missing method, or a fork that strayed
#   q    call: one of Pool::Perl5::Operations
#   ?    this process was not greeted
# A value is a letter and what that needs:
#   u t f    undef, true, false            i d    a word: an integer, a float
#   s b I    a size and text, bytes, digits  a h    a count and values: an array, a hash
#   r p      a reference to the next value, a named argument of the next two
#   A H C F R O   an id: the sender's array, hash, code, handle, regex, object (and Perl's package)
#   o l      an id: a value of the receiver's own, Perl's or Raku's
#   D        a number and a string: one scalar that is both
#   w        before an argument: report a change to it
# Perl sends what nothing else holds whole, and Raku makes a value of its own from that:
#   [ {      a count, and values or pairs. Perl's keys are always text
# Raku sends links, which are plain Perl values that both sides keep in step:
#   [ { \    an id, and then a count and values, a count and pairs, or the value of a scalar
#   =        an id: a link that Perl has. It goes back as l, or as O once it is blessed
#            A negative id is for a copy, which is linked only until the outermost call ends
# Raku's notes:
#   c        a link as above: refill it
#   x        ids to release, to the end
# Perl's notes, in this order:
#   w        the position among the watched arguments, and the new value
#   c        the id of a link that has changed. Then for a scalar, its value; for an array, a count
#            and values, where j and an index is the element that was there; for a hash, a count
#            and the pairs that are new or changed, and a count and the keys that are gone
#   k y t    an id: Perl keeps a link that came in the last message, has dropped one that it kept,
#            or has tied one to Raku's value. A link that is dropped at once needs no note
#   g        Raku should collect garbage
#   x        an id and a count: Perl is done with a value that it was sent so many times

use v5.36;

# Global destruction takes objects in any order, such as a database handle before its statements.
# This runs after the program's END blocks, so each object goes before those that it holds.
END {
    local $?;
    release_all() if defined &release_all;
}

# The value of an integer that needs more than a word.
sub large_integer ($digits) {
    my $number = 0 + (my $copy = $digits);
    return $number if (my $shown = $number) eq $digits;
    require Math::BigInt;
    return Math::BigInt->new($digits);
}

1;
