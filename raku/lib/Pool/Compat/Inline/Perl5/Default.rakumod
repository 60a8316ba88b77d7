# Holds the interpreter that `:from<Perl5>` and `:lang<Perl5>` use.
#
# Precompiling a module copies whatever its closures can see. So the classes and subs made for Perl packages
# hold only names, and come here for the interpreter of the running process.

unit class Inline::Perl5::Default;

my Lock $lock .= new;
my Any $default;
my &start;

#| Says how to start an interpreter when none has been offered.
method start-with(&how --> Nil) { &start = &how }

#| Makes this Inline::Perl5 the default if it is the first.
method offer(Any:D $perl5 --> Nil) { $lock.protect: { $default //= $perl5 } }

method is(Any:D $perl5 --> Bool:D) { $default === $perl5 }

method get(--> Any:D) { $default // $lock.protect: { $default //= start() } }
