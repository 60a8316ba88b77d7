#| The input of a job that brings its own block, and so does not go to the handler.
unit class Pool::Worker::Errand;

use Pool::Rakudo::Lazy;

my constant Errand is export = $?CLASS;

# With :workers(0) a block need not travel, so the errand has only its key here.
my Lock     $lock .= new;
my Callable %held;
my Int      $last-key = 0;

has Blob $!parcel    is built;
has Int  $!key       is built;
has List $!arguments is built = ();

#| Throws X::Pool::Value if the block cannot travel.
method of(&block, Bool:D :$in-host! --> Pool::Worker::Errand:D) {
    $in-host ?? self.new(:key(hold(&block))) !! self.new(:parcel(lazy-symbol('Pool::Closures', '&pack-block')(&block)))
}

#| The same block, for an item of a map.
method for-item(Mu \item --> Pool::Worker::Errand:D) { self.new(:$!parcel, :$!key, :arguments((item,))) }

#| In a worker: runs the block.
method run(--> Mu) {
    my &block = $!key.defined ?? $lock.protect({ %held{$!key} }) !! self!unpacked;
    block(|$!arguments)
}

#| In the host: lets go of the block, once no job will run it.
method forget(--> Nil) {
    $!parcel = Blob;
    $lock.protect({ %held{$!key}:delete }) if $!key.defined;
}

method !unpacked(--> Callable:D) {
    $*POOL-WORKER.before-next-job(lazy-symbol('Pool::Closures', '&forget-blocks'));
    lazy-symbol('Pool::Closures', '&unpack-block')($!parcel)
}

sub hold(&block --> Int:D) { $lock.protect: { %held{++$last-key} = &block; $last-key + 0 } }
