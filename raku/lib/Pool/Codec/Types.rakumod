# Describes a type so that another Raku process finds or makes the same one. A type that the compiler made goes by its
# name. One that Rakudo makes on demand, such as Array[Int] or a mixin, goes by what it is made of.
unit module Pool::Codec::Types;

use nqp;
use Pool::Codec::CBOR;
use Pool::Rakudo::Program;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Statics;

#| Results by key, for any number of threads. Readers take no lock, since a change replaces the whole table.
my class Memo is export {
    my constant MOST = 512;

    has Mu $!table;

    method get(str $key, &compute --> Mu) is raw {
        my Mu $table := $!table;
        return nqp::atkey($table, $key) if nqp::isconcrete($table) && nqp::existskey($table, $key);
        my Mu $result := nqp::decont(compute());
        $table := $!table;
        $table := nqp::isconcrete($table) && nqp::islt_i(nqp::elems($table), MOST) ?? nqp::clone($table) !! nqp::hash;
        nqp::bindkey($table, $key, $result);
        $!table := $table;
        $result
    }
}

#| The core types that are only data. A queue that is not trusted may hold these. They go by name, since a module that
#| holds a role such as blob8 in a constant gives it a new class as it loads.
my constant DATA = <
    List Array Slip Seq array Map Hash Pair Capture Range Junction Whatever HyperWhatever
    Set SetHash Bag BagHash Mix MixHash Rat FatRat Complex IntStr NumStr RatStr ComplexStr
    Date DateTime Duration Instant Version IO::Path IO::Path::Unix IO::Path::Win32 ObjAt ValueObjAt
    Uni NFC NFD NFKC NFKD utf8 utf16 utf32 Match
>;

# The handle of no unit.
my constant ANY-UNIT = 'any';

my Memo $descriptions .= new;
my Memo $lasting      .= new;
my Memo $found        .= new;

# Rakudo makes a new role for each `but 'value'`, and eqv tells them apart. So such a role has a token, by which
# it is known when it comes back. Like Rakudo's own table of mixins, these only grow.
my Lock $lock .= new;
my Mu %role-of;
my Str %token-of;

# Loading a module can give a role such as blob8 a new class. The one that was sent last is the one that comes back.
my Mu %pun-of;

#| Whether the objects of this class are core data.
sub is-data(Mu \type --> Bool:D) is export {
    return is-data(type.^mro[1]) if is-mixin(type);
    return is-buffer(type.^pun_source) if is-pun(type);
    DATA.first(type.^name).defined && nqp::hllbool(nqp::eqaddr(nqp::decont(look-up(CORE::, type.^name)), nqp::decont(type)))
}

#| Throws unless C<trust>, a Bool or code that gives one, allows objects.
sub need-trust(Any:D \trust, Str:D $what --> Nil) is export {
    refuse("a value from the queue holds $what, and trust-objects is not set") unless trusts(trust);
}

sub trusts(Any:D \trust --> Bool:D) { so nqp::istype(trust, Callable) ?? trust.() !! trust }

#| A word for the kind of a type, and then what C<make-type> needs.
sub describe-type(Mu \type --> List:D) is export {
    $descriptions.get(nqp::coerce_is(nqp::objectid(nqp::decont(type))), { nqp::decont(type), description(nqp::decont(type)) })[1]
}

#| The type for a description.
sub make-type(Str:D $kind, List:D $of, Any:D \trust --> Mu) is export is raw {
    given $kind {
        when 'named'    { find-named($of[0], trust) }
        when 'pun'      { need-trust(trust, "an object of the role {$of[0].^name}") unless is-buffer($of[0]); pun-of($of[0]) }
        when 'definite' { Metamodel::DefiniteHOW.new_type(:base_type($of[0]), :definite(+?$of[1])) }
        when 'coercion' { Metamodel::CoercionHOW.new_type($of[0], $of[1]) }
        when 'of' {
            need-trust(trust, "the type {$of[0].^name}[...]") unless is-data($of[0]) || is-core($of[0]) && is-role($of[0]);
            malformed() if $of.first({ .DEFINITE }, :k).defined || $of < 2;
            parameterized($of[0], $of.skip.List)
        }
        when 'mixin' {
            need-trust(trust, "a mixin of {$of[0].^name}");
            my Mu $type := $of[0].^mixin(|$of.skip(2));
            $type.^set_name($of[1]) if $of[1] && $type.^name ne $of[1];
            $type
        }
        when 'once' {
            need-trust(trust, 'a mixin');
            $lock.protect: { %role-of{$of[0]}:exists ?? %role-of{$of[0]} !! remember($of[0], role-from($of.skip.List)) }
        }
        default { malformed() }
    }
}

#| Names an object that the compiler made. Undefined for any other.
sub static-text(Mu \object, Str:D $name --> Str) is export {
    my List $static := static-name(object);
    $static ?? ($name, |$static).join("\0") !! Str
}

#| A C<static-text> without what changes when the source is edited or moved, if the object can be found without that.
sub lasting-text(Str:D $text --> Str:D) is export {
    $lasting.get: $text, {
        my (Str $name, Str $handle, Str $index, Str $unit) = $text.split("\0");
        my Mu  $object := find-static($handle, $index.Int, $unit);
        my Str $module  = $unit.ends-with(')') ?? $unit.substr($unit.rindex(' (')) !! '';
        my Any $names   = $module ?? load-unit($module) !! CORE::;
        $handle eq program-handle() ?? "$name\0{ANY-UNIT}\0$index\0"
            !! $names.DEFINITE && nqp::eqaddr(nqp::decont(look-up($names, $name)), nqp::decont($object)) ?? "$name\0{ANY-UNIT}\0{0}\0$module"
            !! $text
    }
}

sub program-handle(--> Str:D) { main-program() ?? handle-of(main-program) !! ANY-UNIT }

#| The object for a C<static-text>. A type from another unit serves if it has that global name, as one that the source of
#| a handler declares. So does one of this program that has the same name and number: a journal outlasts an edit.
#| Without trust, only core types and enums are found, and no module is loaded.
sub find-named(Str:D $text, Any:D \trust --> Mu) is export is raw {
    return $found.get("?$text", { find-harmless($text.split("\0").head) }) unless trusts(trust);
    $found.get: "!$text", {
        my (Str $name, Str $handle, Str $index, Str $unit) = $text.split("\0");
        my Mu $object := $handle eq ANY-UNIT && $index >= 0 ?? Nil !! find-static($handle, $index.Int, $unit);
        $object := find-static(program-handle, $index.Int) if $index < 0 && main-program() && !is-named($object, $name);
        unless is-named($object, $name) {
            for CORE::, load-unit($unit), program-global(), handler-global() -> Any $names {
                $object := look-up($names, $name) if $names.DEFINITE && !is-named($object, $name);
            }
        }
        is-named($object, $name) ?? $object !! refuse("cannot decode a value of type $name: process $*PID has no such type")
    }
}

# Where the source of a handler declares its global names.
sub handler-global(--> Stash) { load-unit(' (Pool::Worker::Handler)') }

sub find-harmless(Str:D $name --> Mu) is raw {
    my Mu $core := look-up(CORE::, $name);
    return $core if is-named($core, $name) && !nqp::isconcrete($core);
    my Mu $own := look-up(program-global(), $name);
    $own := look-up(handler-global(), $name) unless is-named($own, $name);
    need-trust(False, "an object of class $name") unless is-named($own, $name) && nqp::istype($own.HOW, Metamodel::EnumHOW);
    $own
}

# Rakudo numbers anonymous types as it meets them.
sub is-named(Mu \object, Str:D $name --> Bool:D) {
    !nqp::eqaddr(nqp::decont(object), Nil) && (bare(object.^name) eq bare($name) || $name.contains('<anon') && object.^name.contains('<anon'))
}

#| A type's name without the 'GLOBAL::' that it has if the source of a handler declares it.
sub bare(Str:D $name --> Str:D) is export { $name.subst('GLOBAL::', '', :g) }

sub look-up(Any:D $names, Str:D $name --> Mu) is raw {
    my Mu $stash := $names;
    my Mu $entry := Nil;
    for bare($name).split('::') -> Str $part {
        return Nil unless $part.uniprop('Alphabetic') && nqp::istype($stash, Map) && $stash.EXISTS-KEY($part);
        $entry := nqp::decont($stash.AT-KEY($part));
        $stash := nqp::who($entry);
    }
    nqp::isconcrete($entry) ?? Nil !! $entry
}

sub description(Mu \type --> List:D) {
    my Mu $how := type.HOW;
    return mixin-description(type)                              if is-mixin(type);
    return pun-description(type)                                if is-pun(type);
    return 'definite', type.^base_type, ?type.^definite         if nqp::istype($how, Metamodel::DefiniteHOW);
    return 'coercion', type.^target_type, type.^constraint_type if nqp::istype($how, Metamodel::CoercionHOW);
    my Bool $is-curried = ?nqp::istype($how, Metamodel::CurriedRoleHOW)
        && !nqp::elems(nqp::getattr($how, Metamodel::CurriedRoleHOW, '%!named_args'));
    return 'of', type.^curried_role, |arguments(type) if $is-curried && !arguments(type).first({ .DEFINITE }, :k).defined;
    return 'named', $_ with static-text(type, type.^name);
    return 'once', token(type), type.^curried_role, |arguments(type) if $is-curried;
    my List $methods := nqp::istype($how, Metamodel::ParametricRoleHOW) ?? type.^methods(:local).List !! ();
    return 'once', token(type), nqp::decont($methods[0](Mu)) if $methods == 1 && $methods[0].file.starts-with('SETTING::');
    refuse("cannot encode a value of type {type.^name}: that type was made at run time");
}

sub pun-description(Mu \type --> List:D) {
    $lock.protect: { %pun-of{object-id(type.^pun_source)} := type }
    'pun', type.^pun_source
}

sub pun-of(Mu \source --> Mu) is raw { $lock.protect: { %pun-of{object-id(source)}:exists ?? %pun-of{object-id(source)} !! source.^pun } }

sub mixin-description(Mu \type --> List:D) {
    my Mu   $base  := nqp::decont(type.^mro[1]);
    my List $roles := (nqp::istype(type.HOW, Metamodel::EnumHOW) ?? enum-roles(type) !! type.^roles(:local, :!transitive)).List;
    if $roles == 1 && nqp::istype($roles[0].HOW, Metamodel::CurriedRoleHOW) && is-core($roles[0].^curried_role) {
        my List $arguments := arguments($roles[0]);
        for 1 .. $arguments.elems -> Int $count {
            my List $first := $arguments.head($count).List;
            last if $first.tail.DEFINITE;
            return 'of', $base, |$first if nqp::eqaddr(nqp::decont(try parameterized($base, $first)), type);
        }
    }
    for $roles.reverse.List, $roles -> List $order {
        next unless nqp::eqaddr(nqp::decont(try $base.^mixin(|$order)), type);
        return 'mixin', $base, (type.^name.contains('+{') ?? '' !! type.^name), |$order;
    }
    return 'named', $_ with static-text(type, type.^name);
    refuse("cannot encode a value of type {type.^name}: that type was made at run time");
}

# Rakudo does not list the roles that are mixed into an enum, but puts them first among the roles that the type matches.
sub enum-roles(Mu \type --> List:D) {
    my List $matched := nqp::hllize(type.^role_typecheck_list).List;
    my Mu   $all     := nqp::getattr($matched, List, '$!reified');
    my int  $count    = 0;
    ++$count while $count < nqp::elems($all) && !nqp::istype(nqp::how(nqp::atpos($all, $count)), Metamodel::ConcreteRoleHOW);
    $matched.head($count).List
}

sub parameterized(Mu \base, List:D $arguments --> Mu) is raw {
    my Mu $type := nqp::decont(base.^parameterize(|$arguments));
    nqp::isconcrete($type) ?? refuse("cannot decode a value of type {base.^name}[...]") !! $type
}

sub role-from(List:D $of --> Mu) is raw { $of == 1 ?? GENERATE-ROLE-FROM-VALUE($of[0]) !! parameterized($of[0], $of.skip.List) }

sub token(Mu \a-role --> Str:D) {
    $lock.protect: {
        remember("$*PID {nqp::time()} {%role-of.elems}", a-role) unless %token-of{object-id(a-role)}:exists;
        %token-of{object-id(a-role)}
    }
}

sub remember(Str:D $token, Mu \a-role --> Mu) is raw {
    %token-of{object-id(a-role)} = $token;
    %role-of{$token} := a-role
}

sub arguments(Mu \a-role --> List:D) { nqp::hllize(a-role.^role_arguments).map(-> Mu \argument { nqp::decont(argument) }).List }

sub is-mixin(Mu \type --> Bool:D) is export { nqp::hllbool(nqp::can(type.HOW, 'is_mixin') && nqp::istrue(type.^is_mixin)) }
sub is-pun(Mu \type --> Bool:D)             { nqp::hllbool(nqp::can(type.HOW, 'is_pun') && nqp::istrue(type.^is_pun)) }
sub is-role(Mu \type --> Bool:D)            { nqp::hllbool(nqp::istype(type.HOW, Metamodel::ParametricRoleGroupHOW)) }

sub is-buffer(Mu \a-role --> Bool:D) {
    my Mu $group := nqp::decont(nqp::istype(a-role.HOW, Metamodel::CurriedRoleHOW) ?? a-role.^curried_role
        !! nqp::istype(a-role.HOW, Metamodel::ParametricRoleHOW) ?? a-role.^group !! a-role);
    nqp::hllbool(nqp::eqaddr($group, Blob) || nqp::eqaddr($group, Buf))
}

sub malformed(--> Nil) { refuse('cannot decode the value: it describes a type wrongly') }
