#| The handler of checksum.raku. Rakudo has no SHA-256 of its own, so it uses libmd's.
unit module Checksum;

use NativeCall;

sub SHA256File(Blob $name, Buf $digest --> Str) is native('md', v0) { * }

#| The SHA-256 of the named file, in hexadecimal.
our sub checksum(Blob:D $name --> Str:D) {
    SHA256File(Buf.new($name).append(0), Buf.allocate(65))
        // die "cannot read $name.decode('utf8-c8')";
}
