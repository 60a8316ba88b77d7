# The exceptions of calls into Perl. A string that Perl dies with is an X::AdHoc.
use X::Pool;

#| The base of those below.
class X::Pool::Perl5 is X::Pool { }

#| Perl died with a reference.
class X::Pool::Perl5::Died is X::Pool::Perl5 {
    has Mu $.payload is required;
}

#| The interpreter ended in the middle of a call.
class X::Pool::Perl5::Crashed is X::Pool::Perl5 {
    #| The signal that ended it, if one did.
    has Int $.signal;
}

#| Perl code called C<exit>.
class X::Pool::Perl5::Exited is X::Pool::Perl5::Crashed {
    has Int:D $.exit-code is required;
}

#| The call ran out of time, and its interpreter was stopped.
class X::Pool::Perl5::Timeout is X::Pool::Perl5 { }

#| The object belongs to an interpreter that has ended.
class X::Pool::Perl5::Gone is X::Pool::Perl5 { }

#| Perl code forked, its child would have gone on in Raku, and Raku could not fork.
class X::Pool::Perl5::Forked is X::Pool::Perl5 { }
