# Gives Raku code the $_, or the $a and $b, that Perl has set for it. Pool::Bridge::Blocks offers them.
unit module Pool::Perl5::Blocks;

use Pool::Rakudo::Runtime;

#| Returns whether the code changed its topic, the new topic, and then the code's results.
sub call-block(Mu $code, Str:D $offer, Mu $offered, **@pair --> List:D) is export {
    return (0, Any, |values-of($code())) unless $code ~~ Code;
    if @pair && ($code.count == 2 || $code.arity == 2) {
        my Mu \result = $code(@pair[0], @pair[1]);
        return (0, Any, |(result.WHAT =:= Pair ?? (result.key, result.value) !! values-of(result)));
    }
    return (0, Any, |values-of($code())) unless takes-topic($code, $offer);

    my Mu $topic = $offered;
    my Mu \result = $code($topic);
    my List $values := result.WHAT ~~ Regex ?? (?result.ACCEPTS($topic),) !! values-of(result);
    $topic<> =:= $offered<> ?? (0, Any, |$values) !! (1, $topic, |$values)
}

# A bare block may mean the $_ of the code around it, so it keeps that one from a loop that Perl happens to be in.
sub takes-topic(Code:D $code, Str:D $offer --> Bool:D) {
    return False if $offer eq 'none' || $code.count == 0 || $code.arity > 1;
    return True  if $offer eq 'meant' || $code.arity == 1;
    $code.WHAT =:= Block && ($code.signature.params.head.name // '') eq '$_' && !outer-topic($code).DEFINITE
}

sub values-of(Mu \result --> List:D) {
    return (?result,) if result.WHAT =:= Junction;
    return ()         if result<> =:= Nil;
    result.DEFINITE && result.VAR.WHAT !=:= Scalar && result ~~ List | Seq | Range ?? result.cache !! (result,)
}
