# Gives the core the text of a Pool::Lines, which it splits: a file by its path, and a handle in pieces.
unit module Pool::Host::Text;

use Pool::Codec::CBOR;
use Pool::Host::Source;
use Pool::Lines;
use Pool::Native;
use Pool::Rakudo::Arena;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::Lists;
use Pool::Rakudo::Threads;

my constant PIECE-BYTES = 1 +< 16;
my constant POLLIN      = 1;
my constant LOOK-MILLIS = 250;

my &poll = c-function 'poll', :(Blob, int64, int32 --> int32);

#| Whether the core can split these lines. A handle with its own idea of a line, such as C<$*ARGFILES>, splits its own.
sub core-splits(Pool::Lines:D $lines --> Bool:D) is export {
    my IO::Handle $handle = $lines.handle // return True;
    my Bool $is-plain = ($handle.WHAT =:= IO::Handle || $handle.WHAT =:= IO::Pipe)
        && $handle.chomp && so $handle.nl-in.list.sort.join eq "\n" | "\n\r\n";
    return True if $is-plain && ($lines.encoding.defined || !($handle.encoding // '').starts-with('utf16'));
    $handle.encoding($_) with $lines.encoding;
    False
}

#| The source of a map whose lines the core splits. Its items are pieces of the text, of which a file has none.
#| A background thread reads each piece, so that a handle that has nothing yet delays no result.
my class Text does Source is export {
    has Pool::Lines $!lines      is built;
    has Int         $!chunk-size is built;
    has Channel     $!pieces;
    has Receiver    $!receiver;
    has Bool        $!is-closed = False;

    #| Gives a new map the text. C<$prefix> is what each item begins with if a Raku worker reads it.
    method begin(Int:D $pool, Int:D $map, Peer:D $peer, buf8 $prefix --> Nil) {
        my Pool::Rakudo::Arena $arena .= new;
        my pool_lines $c := $arena.struct(pool_lines);
        my Str $encoding = $!lines.encoding // $!lines.handle.encoding // 'utf8';
        $c.path       = $arena.string($_, 'path') with $!lines.path;
        $c.encoding   = $arena.string($encoding, 'encoding') if $encoding ne 'utf8-c8';
        $c.chunk_size = $!chunk-size;
        $c.cbor       = +($peer != TO-RAW);
        my buf8 $lead .= new($prefix // ());
        head($lead<>, TAG, TAG-RAKU) if $peer == TO-RAKU;
        ($c.prefix, $c.prefix_size) = $arena.bytes($lead), $lead.elems if $lead;
        check pool_map_lines($pool, $map, $c);
        $arena.release;
        self!start-reading($_) with $!lines.handle;
    }

    method pull-one(--> Mu) { $!receiver.pull-one }
    method item(int $ --> Mu) { Nil }
    method is-starved(--> Bool:D) { $!receiver.DEFINITE && $!receiver.is-starved }
    method watch(&notify --> Tap:D) { $!receiver.watch(&notify) }
    method close(--> Nil) { $!is-closed = True }

    method !start-reading(IO::Handle:D $handle --> Nil) {
        $!pieces   = Channel.new;
        $!receiver = Receiver.new(:channel($!pieces), :on-take({ in-background { self!read($handle) } }));
        $!pieces.send(take-buffered($handle));
    }

    # A read that waits holds the handle's lock, and the program may want the handle once the map has ended.
    method !read(IO::Handle:D $handle --> Nil) {
        CATCH { default { $!pieces.fail($_) } }
        unless $handle ~~ IO::Pipe {
            my Blob $wanted = Buf[int32].new($handle.native-descriptor, POLLIN);
            Nil until $!is-closed || poll($wanted, 1, LOOK-MILLIS) > 0;
        }
        return if $!is-closed;
        my Blob $piece = $handle.EOF ?? Blob.new !! $handle.READ(PIECE-BYTES);
        $piece.elems ?? $!pieces.send($piece) !! $!pieces.close;
    }
}
