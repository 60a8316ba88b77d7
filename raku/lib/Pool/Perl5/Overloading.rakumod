# Makes Raku's operators call those that a Perl class overloads.
#
# The candidates join Raku's own operators, so `sort`, `max` and `sum` find them, and so does code that imported
# nothing. That happens when the first such class appears, and operands of other types never reach them.
use Pool::Perl5::Ref;
use Pool::Rakudo::Runtime;

#| Marks the stand-in of an object whose class uses C<overload>.
role Pool::Perl5::Overloaded {
    multi method Real(::?CLASS:D: --> Real:D) { self.Numeric.Real }
    multi method Int(::?CLASS:D: --> Int:D)   { self.Numeric.Int }
    multi method Num(::?CLASS:D: --> Num:D)   { self.Numeric.Num }
    multi method Rat(::?CLASS:D: --> Rat:D)   { self.Numeric.Rat }

    method abs(|c --> Mu)  { own(self, 'abs',  c, { abs self }) }
    method succ(|c --> Mu) { own(self, 'succ', c, { self + 1 }) }
    method pred(|c --> Mu) { own(self, 'pred', c, { self - 1 }) }
}

my constant Overloaded = Pool::Perl5::Overloaded;

# A Perl method of the name comes first.
sub own(Any:D $object, Str:D $name, Capture:D $arguments, &otherwise --> Mu) {
    my Pool::Perl5::Ref $ref = $object.perl5-ref;
    $ref.interpreter.operate('object_can', $ref, $name) ?? $ref.interpreter.invoke($ref, $name, |$arguments) !! otherwise()
}

my Lock $lock .= new;
my Bool $is-done = False;

#| Must come before any operator meets an object that does Pool::Perl5::Overloaded.
sub overload-operators(--> Nil) is export {
    $lock.protect: { unrecorded({ add-operators; $is-done = True }) unless $is-done }
}

sub add-operators(--> Nil) {
    my &as-is = -> Mu \result { result };
    my &truth = -> Mu \result { result ~~ Int ?? ?result !! result };
    my &order = -> Mu \result { result.Numeric <=> 0 };
    my &number = -> Any \operand { operand.Numeric };
    my &text   = -> Any \operand { operand.Stringy };

    add-infix(.value, .key, &number, &as-is) for
        '+' => &[+], '-' => &[-], '*' => &[*], '/' => &[/], '%' => &[%], '**' => &[**],
        '&' => &[+&], '|' => &[+|], '^' => &[+^], '<<' => &infix:«+<», '>>' => &infix:«+>»;
    add-infix(.value, .key, &number, &truth) for
        '==' => &[==], '!=' => &[!=], '<' => &infix:«<», '<=' => &infix:«<=», '>' => &infix:«>», '>=' => &infix:«>=»;
    add-infix(.value, .key, &text, &truth) for 'eq' => &[eq], 'ne' => &[ne], 'lt' => &[lt], 'le' => &[le], 'gt' => &[gt], 'ge' => &[ge];
    add-infix(&infix:«<=>», '<=>', &number, &order);
    add-infix(&[leg], 'cmp', &text, &order);
    add-infix(&[~], '.', &text, &as-is);
    add-infix(&[x], 'x', &text, &as-is);
    add-candidates(&[cmp], &compare);
    add-prefix(.value, .key) for
        neg => &prefix:<->, abs => &abs, sqrt => &sqrt, exp => &exp, log => &log, sin => &sin, cos => &cos;
}

# Where Perl has no such operator, Raku's own gets the object's number or text.
sub add-infix(&operator, Str:D $name, &convert, &finish --> Nil) {
    add-candidates &operator, -> Any \a, Any \b {
        my Mu \result = apply($name, a, b, &convert);
        result.DEFINITE ?? finish(result) !! operator(a ~~ Overloaded:D ?? convert(a) !! a, b ~~ Overloaded:D ?? convert(b) !! b)
    }
}

sub add-candidates(&operator, &body --> Nil) {
    operator-takes(&operator, $_) for
        (anon sub (Overloaded:D \a, Overloaded:D \b --> Mu) is default { body(a, b) }),
        (anon sub (Overloaded:D \a, Any \b --> Mu) is default { body(a, b) }),
        (anon sub (Any \a, Overloaded:D \b --> Mu) is default { body(a, b) });
}

sub add-prefix(&operator, Str:D $name --> Nil) {
    operator-takes &operator, anon sub (Overloaded:D \a --> Mu) {
        a.perl5-ref.interpreter.operate('object_operator', $name, a) // operator(a.Numeric)
    }
}

sub operator-takes(&operator, &candidate --> Nil) { my Mu $ := &operator.add_dispatchee(&candidate<>) }

# Raku's `cmp` orders numbers as numbers, and Perl's orders everything as text.
sub compare(Any \a, Any \b --> Order:D) {
    my Mu \result = a ~~ Str || b ~~ Str ?? Any !! apply('<=>', a, b, *.Numeric);
    result.DEFINITE ?? result.Numeric <=> 0 !! a leg b
}

sub apply(Str:D $name, Any \a, Any \b, &convert --> Mu) {
    my Pool::Perl5::Ref $ref = (a ~~ Overloaded:D ?? a !! b).perl5-ref;
    $ref.interpreter.operate('object_operator', $name, operand(a, $ref, &convert), operand(b, $ref, &convert))
}

sub operand(Any \value, Pool::Perl5::Ref:D $object, &convert --> Any) {
       !value.DEFINITE                   ?? value
    !! value ~~ Int                      ?? whole(value)
    !! value ~~ Rational                 ?? exact(value, $object)
    !! value ~~ Duration                 ?? exact(value.Rat, $object)
    !! value ~~ Version                  ?? value.Str
    !! value ~~ List | Map | Seq | Range ?? convert(value)
    !! value
}

# A large integer would go as a Math::BigInt, whose operators would take the place of the object's.
sub whole(Int:D $number --> Any:D) { $number.abs < 2 ** 63 ?? $number !! $number.Str }

# A fraction would go as a float, and Perl prints 15 digits of that. Text keeps them all.
sub exact(Rational:D $fraction, Pool::Perl5::Ref:D $object --> Any:D) {
    my Int ($numerator, $denominator) = $fraction.nude;
    return whole($numerator) if $denominator == 1;
    return $fraction         if $denominator == 0;
    return $fraction.base-repeating(10).head if expmod(10, $denominator.msb, $denominator) == 0;
    $object.interpreter.invoke($object, 'isa', 'Math::BigRat') ?? "$numerator/$denominator" !! $fraction
}
