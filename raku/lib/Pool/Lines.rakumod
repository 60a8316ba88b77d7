#| What Pool.lines returns: a file or a handle, whose lines are the items for Pool.map or Pool.grep.
unit class Pool::Lines does Iterable;

use Pool::Options::Checks;

my constant CHUNK-LINES = 1000;

has Any $!pool-class is built;

#| The file's absolute path. Undefined for a handle.
has Str $.path;

has IO::Handle $.handle;

#| What an error calls it.
has Str $.name;

#| The encoding, by Raku's name if Raku has one. Undefined for a handle that is read in its own.
has Str $.encoding;

#| For the arguments of Pool.lines.
method of(Mu \from, %options, Any:U $pool-class --> Pool::Lines:D) is implementation-detail {
    allow %options, 'lines', <encoding enc>;
    invalid 'give only one of encoding and enc' if %options<encoding>.defined && %options<enc>.defined;
    my Any $given = %options<encoding> // %options<enc>;
    expected 'encoding', "a name such as 'latin1'", $given if $given.defined && ($given !~~ Str || !$given.chars);
    my Str $encoding = $given.defined ?? (try Encoding::Registry.find($given).name) // $given !! Str;
    from.sink if from ~~ Failure:D;
    return self.new(:handle(from), :name(name-of(from)), :$encoding, :$pool-class) if from ~~ IO::Handle:D;
    expected 'the argument of lines', 'a path or an open handle', from unless from ~~ Str:D | IO::Path:D;
    self.new(:path(path('the argument of lines', from)), :name(from.Str), :encoding($encoding // 'utf8'), :$pool-class)
}

# The core splits only for a map, so one runs here. A source that may be slow must not wait to fill a chunk.
method iterator(--> Iterator:D) {
    my Int $chunk-size = $!path.defined && $!path.IO.f ?? CHUNK-LINES !! 1;
    $!pool-class.map(self, { .map({ $_<> }).Slip }, :workers(0), :$chunk-size).iterator
}

method list(--> List:D) { List.from-iterator(self.iterator) }

multi method gist(Pool::Lines:D: --> Str:D) { "the lines of $!name" }

sub name-of(IO::Handle:D $handle --> Str:D) {
    return 'the input' if $handle ~~ IO::CatHandle;
    invalid 'the handle for lines is not open' if $handle.WHAT =:= IO::Handle && !$handle.opened;
    $handle.path.defined ?? ~$handle.path !! 'the input'
}
