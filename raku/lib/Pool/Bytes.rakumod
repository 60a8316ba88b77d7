# The class behind buf8. That name is a role, which nqp::create cannot take, and its `new` is slow.
unit module Pool::Bytes;

my constant Bytes is export = buf8.^pun;
