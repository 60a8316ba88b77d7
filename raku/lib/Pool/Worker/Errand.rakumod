#| The input of a job that brings its own block, and so does not go to the handler.
unit class Pool::Worker::Errand;

use Pool::Rakudo::Lazy;

my constant Errand is export = $?CLASS;

# With :workers(0) a block need not travel, so it is held here under the errand's key.
my Lock     $lock .= new;
my Callable %held;
my Int      $last-key = 0;

has Blob $.parcel;
has Int  $.key;    # no other errand of this host has it

#| Throws X::Pool::Value if the block cannot travel.
method of(&block, Bool:D :$in-host! --> Pool::Worker::Errand:D) {
    my Int $key = $lock.protect: { %held{$last-key + 1} = &block if $in-host; ++$last-key + 0 }
    self.new(:$key, :parcel($in-host ?? Blob !! lazy-symbol('Pool::Closures', '&pack-block')(&block)))
}

#| In a worker: the block.
method block(--> Callable:D) { $!parcel ?? self!unpacked !! $lock.protect({ %held{$!key} }) }

#| In the host: lets go of the block, once no job will run it.
method forget(--> Nil) {
    $!parcel = Blob;
    $lock.protect({ %held{$!key}:delete });
}

method !unpacked(--> Callable:D) {
    $*POOL-WORKER.before-next-job(lazy-symbol('Pool::Closures', '&forget-blocks'));
    lazy-symbol('Pool::Closures', '&unpack-block')($!parcel)
}
