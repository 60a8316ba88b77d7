# Finds the Raku routine that the option `raku` stands for.

# First in the file, so that the user's source sees none of the names below.
# As a statement, a bare block would run at once and `* + 1` would draw a warning, so they are made terms.
sub compile(Str:D $_ --> Mu) { (.trim-leading.starts-with('{' | '*') ?? 'item ' ~ $_ !! $_).EVAL }

#| The routine for some source, or for a qualified name, whose module is loaded. Dies with the reason.
sub load-handler(Str:D $code, Str:D $role = 'handler' --> Callable:D) is export {
    my Str @name = $code.trim.split('::');
    my Bool $is-name = @name > 1 && !@name.first({ !/^ <.ident> [<['-]> <.ident>]* $/ }).defined;
    my Mu $handler := $is-name ?? look-up(@name.head(*-1).List, @name.tail) !! compile($code);
    die "the $role must be code such as '-> \$n \{ ... }', but its source gives {$handler.^name}" unless $handler ~~ Callable:D;
    $handler
}

sub look-up(List:D $package, Str:D $name --> Callable:D) {
    my Str $module = $package.join('::');
    my CompUnit::Handle $unit = $*REPO.need(CompUnit::DependencySpecification.new(:short-name($module))).handle;
    descend($unit.globalish-package, $package){"&$name"}
        // descend($unit.export-package, ('ALL',)){"&$name"}
        // die "$module has no routine '$name' that is declared with `our` or `is export`"
}

sub descend(Stash $root, List:D $names --> Map:D) {
    my Map $stash = $root // {};
    $stash = $stash{$_}:exists ?? $stash{$_}.WHO !! {} for @$names;
    $stash
}
