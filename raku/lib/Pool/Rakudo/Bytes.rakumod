# The classes behind two kinds of Buf. Buf is a role, which nqp::create cannot take, and its `new` is slow.
unit module Pool::Rakudo::Bytes;

my constant Bytes is export = buf8.^pun;
my constant Words is export = Buf[int64].^pun;
