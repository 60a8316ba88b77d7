# The public face of the Raku binding: a pool, and the ways to give it jobs. Its reference is the Pod at the end.

use Pool::Rakudo::Arena;
use Pool::Rakudo::Bytes;
use Pool::Codec::CBOR;
use Pool::Codec::Encoder;
use Pool::Options::Checks;
use Pool::Host::CallbackLock;
use Pool::Host::Command;
use Pool::Host::Dispatcher;
use Pool::Host::Handle;
use Pool::Worker::InHost;
use Pool::Job :internal;
use Pool::Host::JobTable;
use Pool::Host::Listeners;
use Pool::Host::Map;
use Pool::Rakudo::Lazy;
use Pool::Lines;
use Pool::Rakudo::Lists;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Program;
use Pool::Native;
use Pool::Options;
use Pool::Outcome :internal;
use Pool::Host::OutcomeSupply;
use Pool::Host::Statistics;
use Pool::Worker::TalkingBack;
use Pool::Rakudo::Threads;
use Pool::Host::JobRecord;
use X::Pool;

class Pool {
    has Pool::Host::JobTable   $!table;
    has Pool::Host::Dispatcher $!dispatcher;
    has Int                    $!pool;
    has Bool                   $!raw;
    has Bool                   $!trusts;
    has Peer                   $!peer;
    has Form                   $!form;
    has Bool                   $!in-host;
    has Bool                   $!is-forked;
    has Bool                   $!has-bar;
    has Hash                   $!for-raku-workers;    # if it has no handler and no such workers: their options
    has Hash                   $!defaults;            # if it has any that the binding applies
    has List                   $!outputs;             # the handles that are its default streams, if any
    has Bool                   $!captures;
    has int                    $!lacks-handler;
    has int                    $!hears-jobs;

    method new(*@positional, *%options --> Pool:D) {
        invalid 'Pool.new takes only named options, such as :workers(2)' if @positional;
        self.bless!spawn(%options)
    }

    # Workers that are forks of the host run `&in-forks`, if it is given, in place of the handler.
    method !spawn(%given, &in-forks? --> Pool:D) {
        load-library;
        $!lacks-handler = +lacks-handler(%given);
        my %options := $!lacks-handler ?? with-stand-in(%given) !! %given;
        my Pool::Rakudo::Arena  $arena  .= new;
        my pool_options $options = pool-options(%options, $arena);
        my Hash $defaults := own-defaults(%options);
        $!defaults := $defaults ?? Pool::Host::Command.fix-defaults($defaults) !! Hash;
        $!captures := ?%options<capture>;
        $!outputs  := %options<stdout-to stderr-to>.grep(IO::Handle).List.eager || List;
        my Pool::Host::Listeners $listeners = Pool::Host::Listeners.of-options(%options);
        # Under RakuAST `with` makes a block, and Rakudo would keep this frame, and so the pool, from the collector.
        $options.events = $listeners.pool-bits if $listeners.DEFINITE;
        $options.ordered_events = 1;
        my Bool $is-raku = (%options<handler> // %options<raku>).defined;
        my &on-free = $options.in_host && $is-raku ?? host-handler($options, %options) !! Callable;
        (my Pool::Host::Handle $handle, $!is-forked) = !$options.in_host && has-closures(%options)
            ?? lazy-symbol('Pool::Host::Routes', '&spawn-with-closures')($options, %options, $arena, &in-forks)
            !! (Pool::Host::Handle.new(:$options, :&on-free), False);
        $arena.release;
        $!table      := Pool::Host::JobTable.new(:$handle, :fails-fast(?%options<fail-fast>));
        $!pool       := $handle.address + 0;
        $!raw        := ?%options<raw>;
        $!trusts     := ?%options<trust-objects>;
        $!peer       := $!raw ?? TO-RAW !! $is-raku ?? TO-RAKU !! %options<gearman> ?? TO-QUEUE !! %options<perl5>.defined ?? TO-PERL !! TO-PROGRAM;
        $!form       := $!raw ?? RAW-VALUE !! %options<gearman> && !$!trusts ?? QUEUE-VALUE !! CBOR-VALUE;
        $!in-host    := ?$options.in_host;
        $!has-bar    := ?$options.progress_bar;
        $!for-raku-workers = %(%options<interpreter lib>:p) if $!lacks-handler && !$is-raku;
        $!hears-jobs  = +$listeners.hear-jobs;
        $!dispatcher := Pool::Host::Dispatcher.new(:$!table, :$!peer, :trusts($!form != QUEUE-VALUE), :$listeners);
        $!dispatcher.expect(1) if $listeners.hear-always;
        self
    }

    method submit(Pool:D: Mu \value, *%options --> Pool::Job:D) {
        refuse-call if $!lacks-handler;
        my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new($!peer);
        my Mu    $refusal := $encoder.try-add(value);
        my Form  $form    := $!form;
        $refusal.DEFINITE ?? self!reject($refusal, %options, $form)
            !! self!offer-plain(%options, $form, $encoder.blobs, &submit-call, $encoder.bytes)
            // self!accept('submit', %options, $form, $encoder.blobs, &submit-call, $encoder.bytes)
    }

    method start(Mu \block, *%options --> Pool::Job:D) {
        invalid 'start needs a pool, as in Pool.new.start({ ... })' unless self.DEFINITE;
        expected 'the argument of start', 'a block', block unless block ~~ Callable:D;
        allow %options, 'start', options-of('submit') if %options;
        self!welcome-blocks('start');
        my Any $errand := try lazy-symbol('Pool::Worker::Errand', 'Errand').of(block, :$!in-host);
        return self!reject($!, %options, CBOR-VALUE) unless $errand.DEFINITE;
        CATCH { $errand.forget if $errand.DEFINITE }
        my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new(TO-RAKU);
        $encoder.add($errand);
        self!accept('submit', %options, CBOR-VALUE, Hash, &submit-call, $encoder.bytes, $errand)
    }

    method !welcome-blocks(Str:D $method --> Nil) {
        invalid "$method with a block needs Raku workers: a pool with a Raku handler or none, and without raw or gearman"
            if $!raw || $!peer != TO-RAKU && !$!lacks-handler;
        lazy-symbol('Pool::Host::Routes', '&give-raku-workers')($!pool, $!for-raku-workers) if $!for-raku-workers.DEFINITE;
    }

    method run(Pool:D: *@argv, *%given --> Pool::Job:D) {
        my Hash $options := self!for-command(%given);
        my Pool::Host::Command $command := Pool::Host::Command.new(@argv, $options);
        my Pool::Job $job := self!offer-plain($options, TEXT-OUTPUT, Hash, &pool_run, $command.struct)
            // self!accept('run', $options, $options<bin> ?? BINARY-OUTPUT !! TEXT-OUTPUT, Hash, &pool_run, $command.struct);
        $command.release;
        $job
    }

    method !for-command(Hash:D \given --> Hash:D) {
        empty-buffers($!outputs) if $!outputs.DEFINITE;
        $!defaults.DEFINITE ?? Pool::Host::Command.with-defaults(given, $!defaults) !! given
    }

    sub empty-buffers(List:D $handles --> Nil) { .tell for $handles.grep(*.opened) }

    method run-each(Mu \items, *@argv, *%given --> Seq:D) {
        my Hash $options := self.DEFINITE ?? self!for-command(%given) !! %given;
        load-library;
        my Any  $work := lazy-symbol('Pool::Host::Each', 'Each').new(items, @argv, $options, :has-pool(self.DEFINITE));
        my Pool $pool := self // $work.own(self.bless!spawn($work.pool-options));
        CATCH { .finish with $work }
        $pool!open-map(items, $work.open, $work.map-options, :$work)
    }

    method map(Mu \items, |rest --> Seq:D) {
        return self!list-work('map', items, rest) if !self.DEFINITE || rest.elems || items ~~ Channel:D | Supply:D | Pool::Lines:D
            || rest<chunk-size>.defined || rest<indexed> && items !~~ Associative;
        expected 'the items of map', 'a list, a sequence, a hash, a Channel or a Supply', items unless items ~~ Iterable:D;
        my List $keys = items ~~ Associative ?? items.keys.List.eager !! List;
        self!open-map(items, ($keys.DEFINITE ?? $keys.map({ [$_, items{$_}] }) !! items).iterator, rest.hash, :$keys)
    }

    method grep(Mu \items, |rest --> Seq:D) { self!list-work('grep', items, rest) }

    method lines(Mu \from, *%options --> Pool::Lines:D) { Pool::Lines.of(from, %options, Pool) }

    method !list-work(Str:D $method, Mu \items, Capture:D \rest --> Seq:D) {
        self!welcome-blocks($method) if self.DEFINITE && rest.elems;
        my Any  $work := lazy-symbol('Pool::Host::ListWork', 'ListWork').new($method, items, rest, :has-pool(self.DEFINITE), :in-host(self.DEFINITE && $!in-host));
        my Pool $pool := self // $work.own(self.bless!spawn($work.pool-options, $work.handler-for-forks));
        CATCH { .finish with $work }
        $pool!open-map(items, $work.open(:is-forked(!self.DEFINITE && $pool!is-forked)), $work.map-options, :$work)
    }

    method !is-forked(--> Bool:D) { $!is-forked }

    method !open-map(Mu \items, Iterator:D $source, %options, List :$keys, Any :$work --> Seq:D) {
        my Bool $has-block = $work.DEFINITE && $work.has-block;
        my Bool $is-each   = $work.DEFINITE && $work.runs-commands;
        refuse-call if $!lacks-handler && !$has-block && !$is-each;
        my Bool             $is-lazy    = ?$source.is-lazy;
        my Pool::Host::Listeners  $listeners  = Pool::Host::Listeners.of-options(%options, $!dispatcher.listeners);
        my Pool::Rakudo::Arena $arena .= new;
        LEAVE .release with $arena;
        my pool_job_options $options   := job-options($is-each ?? 'run-each' !! 'map', %options, $arena);
        $options.events = self!job-events($listeners) if $listeners.hear-jobs;
        my Bool $is-at-hand = items ~~ List ?? is-reified(items) !! so items ~~ Range | Associative | Blob;
        unless $is-lazy || %options<expected-items>.defined {
            $options.expected_items = $is-at-hand ?? min(ceiling(items.elems / ($work.DEFINITE ?? $work.group !! 1)), 2 ** 62)
                !! $!has-bar && $source ~~ PredictiveIterator ?? $source.count-only !! 0;
        }
        my Hash $way := $is-each ?? self!way-of-commands(%options, $listeners)
            !! %(:$!raw, :peer($has-block ?? TO-RAKU !! $!peer), :$!form, :on-error(error-handler(%options<on-error>)));
        Pool::Host::Map.new(:handle($!table.handle), :callback-lock($!table.callback-lock), :$source, :$keys, :$work, :$is-lazy, :$is-at-hand,
            :$options, :ordered(?(%options<ordered> // True)), |$way,
            :$listeners, :dispatcher($listeners.hear-jobs ?? $!dispatcher !! Pool::Host::Dispatcher)).Seq
    }

    # A failed command is a result, unless :on-error is given.
    method !way-of-commands(%options, Pool::Host::Listeners $listeners --> Hash:D) {
        my Pool::Host::Dispatcher $dispatcher := $!dispatcher;
        my Bool $is-heard = %options<on-error>.defined || $listeners.DEFINITE && $listeners.callback('finish').defined;
        %(:raw, :peer(TO-RAW), :form(%options<bin> ?? BINARY-OUTPUT !! TEXT-OUTPUT),
            :on-error(%options<on-error>.defined ?? error-handler(%options<on-error>) // { .throw } !! Callable),
            :on-unseen($is-heard ?? Callable !! { $dispatcher.warn-from-outside($_) }))
    }

    method reap(Pool:D: :$timeout, *%options --> Pool::Job) {
        allow %options, 'reap', ('timeout',) if %options;
        my Num $wait := $timeout.DEFINITE ?? wait-time($timeout) !! Inf;
        $!table.reap-ready // self!reap-later($wait)
    }

    method poll(Pool:D: :$timeout = 0, *%options --> Bool:D) {
        allow %options, 'poll', ('timeout',) if %options;
        my Num $wait = wait-time($timeout);
        my Bool $in-callback = $!table.callback-lock.is-mine;
        $!table.poll(0e0, $in-callback) || $wait > 0 && $!table.callback-lock.wait({ $!table.poll($wait, $in-callback) })
    }

    method fd(Pool:D: --> Int:D) { $!table.fd }

    method Supply(Pool:D: --> Supply:D) { Supply.new(Pool::Host::OutcomeSupply.new(:$!table)) }

    method events(Pool:D: *%options --> Supply:D) {
        allow %options, 'events';
        invalid 'this pool reports no events: name their kinds in Pool.new, as in :events<finish progress>'
            unless $!dispatcher.listeners && $!dispatcher.listeners.supplied;
        $!dispatcher.Supply
    }

    method dispatch(Pool:D: *%options --> Pool:D) {
        allow %options, 'dispatch';
        blocking({ $!table.await-callbacks }) unless $!table.callback-lock.is-mine;
        self
    }

    method release(Pool:D: *%options --> Pool:D) {
        allow %options, 'release';
        check pool_release($!pool);
        self
    }

    method resize(Pool:D: Mu $workers, *%options --> Pool:D) {
        allow %options, 'resize';
        check pool_resize($!pool, count('workers', $workers, 1));
        self
    }

    method replace(Pool:D: *%options --> Pool:D) {
        allow %options, 'replace';
        check pool_replace($!pool);
        self.ready;
        self
    }

    method ready(Pool:D: :$timeout, *%options --> Bool:D) {
        allow %options, 'ready', ('timeout',);
        my Num $wait = c-timeout(wait-time($timeout));
        $!table.callback-lock.wait: { check(pool_ready($!pool, $wait)) == POOL_OK }
    }

    method stats(Pool:D: *%options --> Hash:D) {
        allow %options, 'stats';
        statistics($!pool)
    }

    method graph(Pool:D: *%options --> Str:D) {
        allow %options, 'graph';
        my Words $text := slot;
        check pool_graph($!pool, $text);
        my Str $graph = text-at($text[0]);
        pool_text_free($text[0]);
        $graph
    }

    method serve(Pool:D: *%options --> Nil) {
        refuse-call if $!lacks-handler;
        my Pool::Rakudo::Arena $arena .= new;
        check pool_serve($!pool, service-options(%options, $arena, :$!raw, :trust-objects($!trusts), :is-raku($!peer == TO-RAKU)));
        $arena.release;
        $!dispatcher.expect(1) if $!hears-jobs;
        my Exception $failure = $!table.callback-lock.wait: { (try check pool_join($!pool, POOL_FOREVER)).defined ?? Exception !! $! }
        self.shutdown;
        .rethrow with $failure;
    }

    method cancel(Pool:D: *%options --> Pool:D) {
        allow %options, 'cancel';
        $!table.cancel(POOL_ALL);
        self
    }

    method shutdown(Pool:D: :$timeout, *%options --> Bool:D) {
        allow %options, 'shutdown', ('timeout',);
        my Num $wait = wait-time($timeout);
        my Bool $in-callback = $!table.callback-lock.is-mine;
        $!table.callback-lock.wait: {
            my Bool $has-ended = $!table.shutdown($wait);
            if $has-ended && !$in-callback {
                $!dispatcher.drain;
                $!table.await-callbacks;
            }
            $has-ended
        }
    }

    multi method gist(Pool:D: --> Str:D) { self.^name ~ '.new' }

    method !reap-later(Num:D $wait --> Pool::Job) {
        my Bool $in-callback = $!table.callback-lock.is-mine;
        ($wait <= PATIENCE ?? $!table.reap($wait, $in-callback) !! $!table.callback-lock.wait({ $!table.reap($wait, $in-callback) })) // Nil
    }

    # The short way in. Undefined for a job that has options or listeners, or that the core does not take at once.
    method !offer-plain(%options, Form:D \form, Hash \blobs, &call, Any:D \work --> Pool::Job) {
        return Pool::Job if %options || $!hears-jobs || $!captures;
        my Pool::Host::JobRecord $record := new-job($!table, form, blobs, Pool::Host::Listeners);
        $!table.offer($record, &call, work, pool_job_options) ?? Pool::Job !! $record.job
    }

    # The long way in. It too offers the job without waiting first, since a task of the scheduler waits on another thread.
    method !accept(Str:D $method, %options, Form:D \form, Hash \blobs, &call, Any:D \work, Any \errand = Any --> Pool::Job:D) {
        my Pool::Rakudo::Arena      $arena     := Pool::Rakudo::Arena.new;
        my pool_job_options $options   := job-options($method, %options, $arena);
        my Pool::Host::Listeners  $listeners := %options.keys.first(*.starts-with('on-'))
            ?? Pool::Host::Listeners.of-options(%options, $!dispatcher.listeners) !! $!dispatcher.listeners;
        with %options<after> { $options.after = $arena.string($_, 'after') with condition($_, $!table) }
        $options.events = self!job-events($listeners) if $listeners.hear-jobs;
        my Pool::Host::JobRecord $record := new-job($!table, form, blobs, $listeners.hear-jobs ?? $listeners<> !! Pool::Host::Listeners);
        $record.set-errand(errand);
        my Bool $is-captured = ?(%options<capture> // $!captures && !$!in-host && $!peer != TO-QUEUE);
        $record.set-particulars(Particulars.new(:name(text-or-none(%options<name>)), :tag(%options<tag>:exists ?? %options<tag><> !! Nil), :$is-captured))
            if $is-captured || %options<name>.defined || (%options<tag>:exists);
        my Bool $may-wait = !(%options<no-wait> // $!defaults.DEFINITE && $!defaults<no-wait>);
        my &offer = -> Bool:D $waits {
            $options.no_wait = +!$waits;
            $!dispatcher.expect(1) with $record.listeners;
            my Int $code := $!table.offer($record, &call, work, $options);
            $!dispatcher.expect(-1) if $code && $record.listeners;
            raise $code if $code && ($code != POOL_FULL || !$may-wait);
            $code == POOL_OK
        }
        my Pool::Host::CallbackLock $callback-lock := $!table.callback-lock;
        my Bool $runs-here = $!in-host && $callback-lock.is-mine;
        ($runs-here ?? $callback-lock.wait({ offer(False) }) !! offer(False)) or $callback-lock.wait({ offer(True) });
        $arena.release;
        $record.job
    }

    # A value that cannot be encoded fails its job. Any other exception comes from the caller's own code.
    method !reject(Exception:D $why, %options, Form:D $form --> Pool::Job:D) {
        $why.rethrow unless $why ~~ X::Pool::Value;
        self!accept('submit', %options, $form<>, Hash, &reject-call, c-message($why.message))
    }

    # These two take what pool_run does.
    sub submit-call(Int:D \pool, Blob:D \input, pool_job_options:D \options, Words:D \id --> Int:D) { pool_submit(pool, input, input.elems, options, id) }
    sub reject-call(Int:D \pool, Blob:D \message, pool_job_options:D \options, Words:D \id --> Int:D) { pool_reject(pool, 0, message, options, id) }

    # The core knows the pool's own kinds of event, and gives them only to the jobs that can have them.
    method !job-events(Pool::Host::Listeners:D $listeners --> Int:D) { $listeners === $!dispatcher.listeners ?? POOL_EVENT_FINISH !! $listeners.bits }

    sub text-or-none(Mu $word --> Str) { !$word.defined ?? Str !! $word ~~ Blob ?? $word.decode('utf8-c8') !! $word.Str }

    sub error-handler(Mu $choice --> Callable) {
        return Callable if !$choice.defined || $choice ~~ Str && $choice eq 'die';
        return -> Exception $ { Empty } if $choice ~~ Str && $choice eq 'skip';
        $choice ~~ Callable ?? $choice !! expected('on-error', "'die', 'skip' or a Callable", $choice)
    }
}

=begin pod

=head1 NAME

Pool - run Raku blocks, Perl subs, C functions and commands in a pool of processes

=head1 SYNOPSIS

    use Pool;

    my @sizes = Pool.map(</etc/passwd /etc/group>, { .IO.s });

That is Raku's C<map>, with the items shared out among one process for each core. Options add a time
limit, retries and more. A pool that you keep takes jobs one by one:

    my $squares = Pool.new(:workers(2), :perl5('sub { $_[0] ** 2 }'));
    say await $squares.submit(7, :timeout(30), :retries(2));    # 49
    print $squares.run('uname', '-s').result;
    $squares.shutdown;

=head1 DESCRIPTION

You give a pool jobs, and it runs them in other processes, its workers. A job is a block, a command,
or a call. For a call, a worker passes one value to the pool's handler, which is the routine that
you gave to C<new>, and sends its result back.

Each job that the pool accepts ends in exactly one Pool::Outcome. The pool starts jobs and times
them out while your program does other things. Any number of threads may share a pool.

=begin table
  To do this                         | Use
  ===================================|==========
  Run a block for each item          | map, grep
  Run a command for each item        | run-each
  Run one block                      | start
  Give the handler one value         | submit
  Run one command                    | run
  Keep workers running, as a server  | serve
=end table

The methods come first below, and then each option. Times are in seconds. Every error that Pool
itself throws is an X::Pool. In the examples, C<$pool> is a pool like C<$squares> above.

=head1 METHODS THAT RUN JOBS

=head2 map

    my @lengths = Pool.map(<fig apple>, *.chars, :workers(2), :timeout(30));
    my @squares = $pool.map(1 .. 1000);

Returns a Seq of the results for the items, in order. The items may be a list, a Seq, a hash, a
Channel, a Supply or C<Pool.lines>. The map pulls them as it needs them, so they may be endless.

When an item fails, the map throws and cancels the rest. The gist of the exception names the item.
The map also cancels the rest if the Seq is garbage collected unfinished. If the source throws, you
first get the results of the items before that.

On the class, it makes a pool for this one list, which ends with the Seq. The block sees its
variables as they are now, and what it changes stays in the worker. It may take several items at
once, return a Slip, and say C<next> or C<last>. A hash gives it Pairs. What it throws arrives as
its own type, and a timeout or a crash as an X::Pool::Job.

A pool takes such a block too, if it can run C<start>. Without a block, it calls its handler for
each item. For a hash, the handler gets C<[key, value]>, and each result is a Pair with that key.

It takes the options of a map and of a job, and on the class those of a pool.

=head2 grep

    my @primes = Pool.grep(1 .. 100, *.is-prime);

As C<map>, but gives the items for which the result is true. They are your own items, not copies. On
the class it takes what Raku's C<grep> does: a block, a Regex, a type or any other matcher, and
C<:k>, C<:kv>, C<:p> or C<:v>.

=head2 lines

    my $lines = Pool.lines('/etc/passwd'.IO);

The lines of a file or a handle, as items for C<map> or C<grep>. Each is a Str without its end, as
from Raku's C<lines>. The text may be compressed with gzip. The map reads a handle from where it
stands, and leaves it open. It takes C<:encoding>.

=head2 run-each

    print .stdout for Pool.run-each(</etc/passwd /etc/group>, 'wc', '-l', '{}');

Runs a command for each item, with no shell. It returns a Seq of Pool::Outcomes, and the commands
run as you read or sink that. It takes the sources of C<map>, and the options of C<run> and C<map>.
An item is a Str, an IO::Path, a number or a Blob. For a hash, the values are the items, and each
outcome comes in a Pair with its key.

C<{}> stands for the item in each argument, in C<:cwd>, in the paths of the streams and in
C<:prefix>. Unless an argument, C<:cwd> or C<:stdin-from> has it, the item is one more argument.
With C<:chunk-size>, a command gets several items.

A command that fails gives an outcome whose error names its item. The method throws only for
C<:fail-fast>, after C<cancel>, or as C<:on-error> says if you give that. If you sink the Seq, a
failure that no other callback gets goes to C<:on-warning>.

=head2 new

    my $commands = Pool.new(:workers(4), :timeout(60));

Makes a pool. It takes the options of a pool, and defaults for the options of a job and of a
command. Without a handler, the pool runs only commands and blocks.

Workers start in the environment and the directory of your process. Changes to C<%*ENV> and C<$*CWD>
reach only commands, closures and blocks.

=head2 start

    say await Pool.new(:workers(1)).start({ [+] 1 .. 100 }, :timeout(60));

As Raku's C<start>, but the block runs in a worker. It returns a Pool::Job, and takes the options of
C<submit>. The block sees its variables as they are now, and what it changes stays in the worker.
C<await> throws what the block threw, or an X::Pool::Job for a timeout or a crash. The pool must
have a Raku handler or none, and neither C<:raw> nor C<:gearman>. See docs/guide/blocks.md.

=head2 submit

    say await $pool.submit(7, :timeout(30), :retries(2));

Has a worker call the handler with one value, and returns the Pool::Job. If the queue is full, it
first waits for room. It takes the options of a job.

=head2 run

    print $pool.run('sort', '-n', :stdin("10\n9\n")).result;

Runs a program with no shell, in C<%*ENV> and C<$*CWD>, and returns the Pool::Job. It takes the
options of a job and of a command.

=head2 serve

    $pool.serve(:total(3));

Has every worker run the handler, with no input, again and again. It returns when the pool has
ended: after C<:total> runs, by C<shutdown>, or by a signal with C<:handle-signals>. It takes the
options of a service. See docs/guide/services.md.

=head1 METHODS THAT COLLECT RESULTS

=head2 reap

    $pool.submit($_) for 1 .. 3;
    while $pool.reap -> $done { say $done.result }

Waits for a job to finish, and returns it. It leaves out jobs whose outcome you have already asked
for. It returns Nil when no job is left, or after C<:timeout> seconds, which by default have no
limit.

=head2 poll

    say $pool.reap.result if $pool.poll(:timeout(0.5));

Tells whether C<reap> has a job ready, now or within C<:timeout> seconds (default: 0).

=head2 fd

    my $descriptor = $pool.fd;

A descriptor for an event loop, which is readable while C<reap> has a job ready. Do not read or
close it.

=head2 Supply

    $pool.submit($_) for 1 .. 3;
    react whenever $pool.Supply.head(3) { say .value }

Emits a Pool::Outcome as each job finishes, starting with those that wait for C<reap>, and is done
after C<shutdown>. C<reap> leaves out what it has emitted. After a failure with C<:fail-fast>, the
pool goes on cancelling jobs until you ask the failed job itself for its outcome.

=head2 events

    my $watched = Pool.new(:events<start finish>);
    $watched.events.tap({ say .kind });

Returns a Supply that emits a Pool::Event for each event of the kinds in C<:events>, and is done
when the pool has ended. The pool keeps events while nothing taps it.

=head2 dispatch

    $pool.dispatch;

Waits until the callbacks of the finished jobs have run. It waits for no job.

=head1 METHODS THAT MANAGE THE POOL

=head2 release

    $pool.submit(7, :hold);
    $pool.release;

Lets the jobs that have C<:hold> run. If they name an unknown job or form a cycle, it throws, and
the pool skips them all.

=head2 resize

    $pool.resize(3);

Changes C<:workers>. Surplus workers finish their jobs before they leave.

=head2 replace

    $pool.replace;

Replaces all workers, one at a time and losing no job, and waits for that. The new workers load the
handler afresh. If they cannot start, it throws X::Pool::Unfit, and the old ones stay.

=head2 ready

    say 'still starting' unless $pool.ready(:timeout(5));

Waits until the workers are up. It returns False if C<:timeout> seconds (default: no limit) pass
first, and throws X::Pool::Unfit if they cannot start.

=head2 stats

    say $pool.stats<running>;

Returns a hash. C<workers>, C<running>, C<queued> and C<blocked> count the workers and jobs of this
moment. The totals since the start are C<submitted>, one for each status, C<retries>,
C<workers-started>, C<failed-teardowns>, C<failed-reloads>, C<wall-time> and C<cpu-time>.

=head2 graph

    print $pool.graph;

Describes the jobs whose outcomes you have not yet taken, with their states and dependencies, in
Graphviz's DOT language.

=head2 cancel

    $pool.cancel;

Cancels every unfinished job, without waiting. Returns the pool.

=head2 shutdown

    $pool.cancel.shutdown unless $pool.shutdown(:timeout(10));

Refuses new jobs, and waits until the accepted ones have finished and every process is gone. It
returns False if C<:timeout> seconds (default: no limit) pass first.

The same happens when the pool is garbage collected, and at the end of the program. If an uncaught
exception or a signal ends the program, the pool first cancels its jobs.

=head1 OPTIONS OF A POOL

Give these to C<new>, or to C<map>, C<grep> or C<run-each> on the class. Give at most one of
C<:handler>, C<:perl5>, C<:raku> and C<:program>.

=head2 :workers

How many jobs run at once. With 0, a Raku handler runs in your own process, for debugging. Pool
cannot time out or stop such a call.

Default: the number of usable cores, within any CPU quota.

    my $four = Pool.new(:workers(4));

=head2 :handler

The closure that a worker calls for each job, with one argument. docs/guide/blocks.md says what it
can take with it. A string is loaded as for C<:raku>.

Default: none.

    my $doubler = Pool.new(:workers(1), :handler(-> $n { $n * 2 }));

=head2 :perl5

A handler in Perl: source that gives a code reference, or the full name of a sub in a module. A
fresh perl loads it.

Default: none.

    my $basenames = Pool.new(:perl5<File::Basename::basename>);

=head2 :raku

A handler in Raku: source that gives a routine, or a full name such as C<My::Module::work>. A fresh
raku loads it.

Default: none.

    my $cubes = Pool.new(:workers(1), :raku('-> $n { $n ** 3 }'));

=head2 :program

A handler in a program of its own, such as one in C. Give the program and its arguments. The program
must call C<pool_worker_main> of pool.h.

Default: none.

    sub resizer() { Pool.new(:program['./resize-worker', '--fast']) }

=head2 :interpreter

The perl or raku that loads a handler which is source or a name.

Default: your own raku, or the perl on PATH.

    my $other = Pool.new(:perl5('sub { $] }'), :interpreter<perl>);

=head2 :lib

A directory, or a list of them, in which that interpreter looks for modules first.

Default: none.

    my $own = Pool.new(:perl5<File::Basename::dirname>, :lib<lib>);

=head2 :setup

Code that each worker runs before its first job. It is of the same kind as the handler: a closure
with a closure, and source or a name with source or a name. If it throws, the worker does not start.

Default: none.

    Pool.new(:perl5('sub { rand }'), :setup('sub { srand 42 }'));

=head2 :teardown

Code of the same kind, which each worker runs when it leaves in an orderly way. If it throws,
crashes or takes longer than C<:start-timeout>, the pool calls C<:on-warning>.

Default: none.

    Pool.new(:perl5('sub { 1 }'), :teardown('sub { unlink "$$.tmp" }'));

=head2 :start-timeout

How many seconds a worker may take to load its handler.

Default: 60.

    Pool.new(:perl5<POSIX::floor>, :start-timeout(300));

=head2 :raw

The handler takes and returns plain bytes, which Pool does not encode. With C<:gearman>, here or in
C<serve>, the other side can then be any Gearman program.

Default: off.

    my $upper = Pool.new(:perl5('sub { uc $_[0] }'), :raw);

=head2 :keep-fds

A list of handles or descriptors that workers get under the same numbers. Forked workers then give
up all others, except 0, 1 and 2.

Default: none, but forked workers keep all of your descriptors.

    Pool.new(:perl5('sub { 1 }'), :keep-fds[open('jobs.log', :a)]);

=head2 :fail-fast

When a job fails, the pool cancels all others. It also cancels new ones, until you take the outcome
of the job that failed. Reading that outcome in a callback does not count as taking it.

Default: off.

    my $build = Pool.new(:fail-fast);

=head2 :max-queue

How many accepted jobs may be unfinished. With that many, C<submit> and C<run> wait for room, unless
the job has C<:no-wait>.

Default: 1,048,576.

    Pool.new(:max-queue(100));

=head2 :max-value

The largest input or result, in bytes.

Default: 1 GiB.

    Pool.new(:max-value(2 ** 20));

=head2 :max-output

How many bytes the pool keeps of each output stream of a command. If there were more, the outcome's
C<truncated> is true.

Default: 1 GiB.

    Pool.new(:max-output(65_536));

=head2 :min-workers

The fewest workers that the pool keeps. If you give this, C<:spare-workers> or C<:idle-timeout>, the
pool grows on demand up to C<:workers>, and shrinks again. With none of the three, its size is
fixed.

Default: 0.

    Pool.new(:perl5('sub { 1 }'), :workers(16), :min-workers(2));

=head2 :spare-workers

How many idle workers the pool keeps ready beside the busy ones. See C<:min-workers>.

Default: 0.

    Pool.new(:perl5('sub { 1 }'), :workers(16), :spare-workers(1));

=head2 :idle-timeout

How many seconds a pool that grows on demand keeps a worker that it does not need. See
C<:min-workers>.

Default: 10.

    Pool.new(:perl5('sub { 1 }'), :workers(16), :idle-timeout(60));

=head2 :spawn-interval

The least number of seconds between the starts of two workers.

Default: 0.

    Pool.new(:perl5('sub { 1 }'), :spawn-interval(0.1));

=head2 :max-load

While the machine's one-minute load average is above this, the pool starts a job only if it runs no
other.

Default: no limit.

    Pool.new(:max-load(8));

=head2 :min-free-memory

While fewer bytes than this are available, on the machine or in your cgroup, the pool starts a job
only if it runs no other.

Default: no limit.

    Pool.new(:min-free-memory(2 ** 30));

=head2 :rate

The pool starts at most this many jobs in any second, retries included. It may be a fraction. A map
has a C<:rate> of its own.

Default: no limit.

    my $polite = Pool.new(:rate(5));

=head2 :jobs-per-worker

The pool replaces a worker after it has run this many jobs.

Default: no limit.

    Pool.new(:perl5('sub { 1 }'), :jobs-per-worker(1000));

=head2 :max-worker-memory

Once a worker has had more than this many bytes resident, the pool lets it finish its job and then
replaces it.

Default: no limit.

    Pool.new(:perl5('sub { 1 }'), :max-worker-memory(500 * 2 ** 20));

=head2 :progress-bar

The pool shows its progress on standard error, if that is a terminal.

Default: off.

    Pool.new(:progress-bar);

=head2 :trace

A file to which the pool writes a timeline of its jobs, for Perfetto to open. The file is complete
after C<shutdown>.

Default: none.

    Pool.new(:trace<trace.json>);

=head2 :events

The kinds of event that the method C<events> emits: any of start, finish, worker-start, worker-end,
progress, question, stdout, stderr, warning and retry.

Default: none.

    my $watched = Pool.new(:events<start finish>);

=head2 :gearman

A Gearman job server, as C<host> or C<host:port>, or a list of them. The pool sends its calls to
C<:queue> there, and whoever serves that queue runs them, so give no handler. Commands still run on
this machine. See docs/gearman.md.

Default: none.

    my $farm = Pool.new(:gearman<jobs.example:4730>, :queue<work>);

=head2 :queue

The name of the queue on the C<:gearman> servers.

Default: none.

    Pool.new(:gearman<jobs.example:4730>, :queue<thumbnails>);

=head2 :trust-objects

What comes from the queue may hold objects other than core data. Give it only if you trust everyone
who can reach the job server.

Default: off.

    Pool.new(:gearman<jobs.example:4730>, :queue<work>, :trust-objects);

=head1 OPTIONS OF A JOB

Each entry names the methods that take the option. C<grep> takes those of C<map>, and C<start> those
of C<submit>. A map applies an option to each of its items.

An option that you give to C<new> is the default of every job that can have it. A job's own value
wins, even 0, or C<Inf> for a timeout. A run of a service takes only C<:memory-limit> from the pool,
and a call from the service's queue also takes C<:timeout> and C<:cpu-limit>.

=head2 :timeout

How many seconds each attempt may run, counted from its start. The pool then stops it as C<:stop>
says, and its status is timeout.

Default: no limit. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :timeout(1.5));

=head2 :stop

How the pool stops a job and its subprocesses after a timeout or a cancel. The list has a signal,
the seconds to wait, and the signal for whatever is still alive. Give signals by name or number. You
may leave out the later parts.

Default: the pool's, which by default is C<['TERM', 1, 'KILL']>. For C<new>, C<submit>, C<run>,
C<map> and C<run-each>.

    $pool.run('sleep', '0', :timeout(60), :stop['INT', 5, 'KILL']);

=head2 :retries

How many more times the pool runs a job that has failed.

Default: 0. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :retries(2));

=head2 :retry-on

The statuses after which the pool retries a job: a list of any of error, crashed and timeout.

Default: all three. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :retries(2), :retry-on<crashed timeout>);

=head2 :backoff

How many seconds the pool waits before the first retry. The pause doubles for each later retry, up
to a minute. A pause that starts above a minute stays as it is.

Default: 0.05. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :retries(5), :backoff(1));

=head2 :cpu-limit

How many seconds of CPU time each attempt may use. The job then gets SIGXCPU, and SIGKILL after one
more second. For a command, the limit is rounded up to whole seconds and holds for each of its
processes. It does not hold for the subprocesses of a call.

Default: no limit. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :cpu-limit(10));

=head2 :memory-limit

How many bytes of private memory each attempt may allocate. Further allocations fail. The main
stack, shared or read-only mappings, files in memory and what the worker had allocated before do not
count. Each subprocess has the limit for itself.

Default: no limit. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :memory-limit(2 ** 30));

=head2 :priority

Of the jobs that are ready, the pool starts those with a higher priority first. It is a whole
number, and may be negative.

Default: 0. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :priority(10));

=head2 :delay

How many seconds the job waits before it may start. With C<:after>, the wait begins when that
condition is true.

Default: 0. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :delay(0.1));

=head2 :no-wait

If the queue is full, the method does not wait for room, but throws X::Pool::Full.

Default: off. For C<new>, C<submit> and C<run>.

    try $pool.submit(7, :no-wait) or say 'not accepted';

=head2 :capture

The pool keeps what a call prints, with its warnings and its subprocesses' output, as the outcome's
C<stdout> and C<stderr>. They are there after a crash or a timeout too. A map needs C<:on-finish>,
C<:on-stdout> or C<:on-stderr> with it. A call refuses it if the pool has C<:gearman> or 0 workers.

Default: off. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    print $pool.submit(7, :capture).outcome.stdout;

=head2 :name

Any text that no other job or label of the pool has. C<:after> can refer to it, and it appears in
the job's errors and in the C<:trace>.

Default: none. For C<submit> and C<run>.

    $pool.run('true', :name<compile>);

=head2 :labels

A name, or a list of names, that the job shares with other jobs, so that C<:after> can refer to them
all.

Default: none. For C<submit> and C<run>.

    $pool.submit($_, :labels<squares>) for 1 .. 3;

=head2 :after

A job, a condition, or a list of those that must all hold. The pool runs the job once that is true,
and skips it once it is false.

In a condition such as C<'compile and (#7 or failed(lint))'>, a name, a label or a job's C<ref>
means that all of its jobs are ok. C<failed(x)> means that one of them ended as error, crashed or
timeout, and C<ended(x)> that all have ended. Terms combine with C<not>, C<and> and C<or>. A name
that is not one word stands alone, or in parentheses or quotes:
C<'(unit tests) and not "lint all"'>.

Default: none. For C<submit> and C<run>.

    $pool.run('true', :name<compile>);
    $pool.run('echo', 'it broke', :after('failed(compile)'));

=head2 :hold

The job waits until you call C<release>, so that its C<:after> can name jobs that you add later.

Default: off. For C<submit> and C<run>.

    $pool.submit(2, :after<first>, :hold);
    $pool.submit(1, :name<first>);
    $pool.release;

=head2 :tag

Any value. It stays in your process, and the job's C<:tag> method gives it back, after C<reap> and
in callbacks too.

Default: none. For C<submit> and C<run>.

    $pool.submit(7, :tag({ row => 12 }));
    say $pool.reap.tag<row>;

=head2 :no-default

The name of an option, or a list of names. For these, the job does not take the default that you
gave to C<new>.

Default: none. For C<submit>, C<run>, C<map> and C<run-each>.

    my $hasty = Pool.new(:timeout(1));
    $hasty.run('true', :no-default<timeout>);

=head1 OPTIONS OF A COMMAND

Give these to C<run> or C<run-each>, or to C<new> as the defaults of all commands.
docs/guide/streams.md has the rules for input and output.

=head2 :env

A hash of changes to your present environment, in which C<Nil> removes a variable. A job's changes
apply after the pool's. The command also gets C<POOL_SLOT> (see C<Pool::slot>), unless you name that
here or give C<:clear-env>.

Default: no changes.

    $pool.run('date', :env{ TZ => 'UTC', LANG => Nil });

=head2 :clear-env

The command starts from an empty environment, to which C<:env> adds.

Default: off.

    $pool.run('/usr/bin/env', :clear-env, :env{ TZ => 'UTC' });

=head2 :cwd

The directory in which the command runs.

Default: your present directory.

    $pool.run('ls', :cwd</etc>);

=head2 :stdin

A Str or a Blob for the command to read from its standard input.

Default: empty.

    print $pool.run('sort', '-n', :stdin("10\n9\n")).result;

=head2 :stdin-from

A path or a handle that the command reads as its standard input. The bytes do not pass through your
process. The pool opens a path for each attempt, and a relative path starts from your present
directory, not from C<:cwd>.

Default: none.

    $pool.run('wc', '-l', :stdin-from</etc/passwd>);

=head2 :stdout-to

A path or a handle, as for C<:stdin-from>, to which the command writes its standard output. Each
attempt starts a file afresh.

Default: the outcome keeps the output.

    $pool.run('sort', '/etc/passwd', :stdout-to<sorted.txt>);

=head2 :stderr-to

As C<:stdout-to>, for standard error.

Default: the outcome keeps the output.

    $pool.run('ls', '/etc', :stderr-to($*ERR));

=head2 :merge-stderr

Standard error goes where standard output does, in the order in which the command wrote them.

Default: off.

    print $pool.run('ls', '/no/such', :merge-stderr).outcome.stdout;

=head2 :prefix

A string that the pool puts before each line of output. The lines of different jobs that have a
prefix never mix.

Default: none.

    $pool.run('uname', :stdout-to($*OUT), :prefix('[uname] '));

=head2 :bin

The outcome gives the command's output as a Buf, not as a Str.

Default: off.

    say $pool.run('gzip', :stdin<hello>, :bin).result.bytes;

=head2 :daemon

Processes that the command leaves behind may live on, even after the pool has ended.

Default: off, and the pool stops such processes.

    $pool.run('sh', '-c', 'sleep 1 >/dev/null 2>&1 &', :daemon);

=head1 OPTIONS OF A MAP

Give these to C<map>, C<grep> or C<run-each>. Only C<:encoding> goes to C<lines>.

=head2 :on-error

What the map does when an item fails. With C<'die'> it throws and cancels the rest, and with
C<'skip'> it leaves the item out. A block gets the exception, and returns a list that takes the
place of the item's result. Whatever you choose, the map throws if the pool cannot run items at all,
and with C<:fail-fast> it throws the failure that cancelled the rest.

Default: C<'die'>, but C<run-each> gives a failed command's outcome.

    my @squares = $pool.map(1 .. 3, :on-error<skip>);

=head2 :ordered

The map gives its results in the order of the items. Turn it off to get each result as soon as it is
there.

Default: on.

    my @squares = $pool.map(1 .. 9, :!ordered);

=head2 :indexed

Each result is a Pair, whose key is the item's position from 0, or its key in a hash.

Default: off.

    my %square-at = $pool.map([5, 6, 7], :!ordered, :indexed);

=head2 :chunk-size

The handler gets an array of up to this many items. Results, indexes, timeouts and retries are then
those of chunks. You do not need it for speed, as Pool sends items in batches anyway.

Default: the handler gets single items.

    my @counts = Pool.map(1 .. 1000, *.elems, :chunk-size(300));

=head2 :journal

A file in which the map records each item that ends ok. A later map with the same file runs only the
other items, and still gives all results. It recognises an item by its content, which must hold no
code. See docs/guide/resuming.md.

Default: none.

    my @squares = $pool.map(1 .. 3, :journal<squares.journal>);

=head2 :rate

The pool starts at most this many of the map's items in a second, retries included.

Default: no limit.

    my @squares = $pool.map(1 .. 3, :rate(50));

=head2 :expected-items

How many items a lazy source will give, so that C<:progress-bar> can show how much is left.

Default: the length of the source, if that is known.

    my @squares = $pool.map((gather take $_ for 1 .. 50), :expected-items(50));

=head2 :encoding

The encoding of the text that C<lines> reads. You may also write C<:enc>. A byte that does not fit
is an error that names its line, except in 'utf8-c8'.

Default: UTF-8, or the handle's own.

    my $lines = Pool.lines('/etc/passwd'.IO, :encoding<latin1>);

=head1 OPTIONS OF A SERVICE

Give these to C<serve>. Most of the examples have a C<:total> only so that they end.

=head2 :total

How many runs of the handler there are in all. After the last, C<serve> returns.

Default: no end.

    $pool.serve(:total(3));

=head2 :backoff

How many seconds the pool waits after a run that failed. The pause doubles with each further failure
in a row, up to a minute.

Default: 0.1.

    $pool.serve(:total(2), :backoff(1));

=head2 :drain-timeout

When a worker is to leave, a handler that uses C<Pool::wait-readable> has this many seconds to
return, before the pool stops it as C<:stop> says. The pool stops any other handler at once.

Default: 10.

    $pool.serve(:total(2), :drain-timeout(30));

=head2 :pid-file

A file to which the pool writes your process id. It keeps the file locked until it ends.

Default: none.

    $pool.serve(:total(2), :pid-file<my.pid>);

=head2 :handle-signals

The pool shuts down when your process gets TERM or INT, and replaces its workers on HUP. Your own
actions for these signals come back when the pool ends.

Default: off.

    $pool.serve(:total(2), :handle-signals);

=head2 :forward

A list of signals. When your process gets one, the pool passes it on to each worker.

Default: none.

    $pool.serve(:total(2), :forward['USR1']);

=head2 :forward-interval

How many seconds the pool waits between passing a signal to one worker and to the next.

Default: 0.

    $pool.serve(:total(2), :forward['USR1'], :forward-interval(0.5));

=head2 :gearman

Job servers, as for C<new>. The handler then serves the calls of C<:queue>, instead of one long run
in each worker, and C<:total> counts those calls. A pool with C<:raw> serves stock Gearman clients.

Default: none.

    sub work() { $pool.serve(:gearman<jobs.example:4730>, :queue<work>) }

=head2 :queue

The name of the queue whose calls the handler serves.

Default: none.

    sub work() { $pool.serve(:gearman<jobs.example:4730>, :queue<squares>) }

=head2 :trust-objects

The handler may get objects from the queue. Without this, a call that holds an object other than
core data ends as an error.

Default: as you gave it to C<new>.

    sub work() {
        $pool.serve(:gearman<jobs.example:4730>, :queue<work>, :trust-objects)
    }

=head1 CALLBACKS

Give a callback to C<new> for all jobs, or to one job or map in place of the pool's. For an item of
a map or a run of a service, it gets a Pool::Item in place of the job.

A thread of the pool runs the callbacks, in order, and before you get the result of their job. What
a callback throws goes to C<:on-warning>, except that the handler gets what C<:on-question> throws.

Callbacks run one at a time, except that others go on while one waits for this pool.

=head2 :on-start

The pool calls it with the job when an attempt begins.

Default: none. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :on-start({ say "began job ", .id }));

=head2 :on-finish

The pool calls it with the job when that has its outcome. C<reap> leaves out a job that has this
callback.

Default: none. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.submit(7, :on-finish({ say .outcome.status }));

=head2 :on-retry

The pool calls it when an attempt has failed and the job will run again. It gets the job and the
outcome of that attempt.

Default: none. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.run('false', :retries(1), :on-retry(-> $, $try { say $try.error }));

=head2 :on-progress

The pool calls it with the job and the value that the handler gave to C<Pool::progress>.

Default: none. For C<new>, C<submit>, C<run> and C<map>.

    Pool.new(:perl5('sub { Pool::progress("half") }'))
        .submit(1, :on-progress(-> $, $step { say "got to $step" }));

=head2 :on-question

The pool calls it with the job and the value that the handler gave to C<Pool::ask>. The handler gets
what it returns.

Default: none. For C<new>, C<submit>, C<run> and C<map>.

    Pool.new(:perl5('sub { Pool::ask("password") }'))
        .submit(1, :on-question(-> $, $question { 'sesame' }));

=head2 :on-stdout

The pool calls it with the job and each line that a command prints, or a call with C<:capture>. The
outcome then does not keep that line. A line has its end: a newline, CRLF, or the carriage return of
a line that is redrawn. A line longer than 1 MiB comes in pieces.

Default: the outcome keeps the output. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.run('seq', '3', :on-stdout(-> $, $line { print "got $line" }));

=head2 :on-stderr

As C<:on-stdout>, for standard error.

Default: the outcome keeps the output. For C<new>, C<submit>, C<run>, C<map> and C<run-each>.

    $pool.run('ls', '/no/such', :on-stderr(-> $, $line { print $line }));

=head2 :on-worker-start

The pool calls it with the process id of a worker that has become ready.

Default: none. For C<new>.

    Pool.new(:perl5('sub { 1 }'), :on-worker-start(-> $pid { say $pid }));

=head2 :on-worker-end

The pool calls it when a worker that was ready is gone. It gets the worker's process id, exit code
and signal.

Default: none. For C<new>.

    Pool.new(:perl5('sub { 1 }'),
        :on-worker-end(-> $pid, $exit-code, $signal { say "$pid is gone" }));

=head2 :on-warning

The pool calls it with a text when something fails that is no job's outcome: a C<:teardown>, a
reload on HUP, a callback, or a run of a service that has no C<:on-finish>. The pool counts repeats
of a warning, and reports them ever more rarely.

Default: the pool writes the text to standard error. For C<new>.

    Pool.new(:on-warning(-> $text { note "[pool] $text" }));

=head1 ROUTINES FOR A HANDLER

=head2 Pool::progress

    sub count-to($n) { Pool::progress($_) for 1 .. $n }

Passes a value to the job's C<:on-progress>. Without that callback, it does nothing.

=head2 Pool::ask

    sub price-of-two($item) { 2 * Pool::ask($item) }

Passes a value to the job's C<:on-question>, and returns the answer. It throws X::Pool::Refused if
that callback throws, or if there is none.

=head2 Pool::wait-readable

    sub tick() { say 'tick' while Pool::wait-readable(:timeout(5)).defined }

For a service: waits until the handle, socket or descriptor that you pass is readable, or without
one just for the time. It returns True if it is readable, False after C<:timeout> seconds or a
signal, and Nil when the handler is to return.

=head2 Pool::slot

    sub port() { 8000 + Pool::slot() }

A number from 1 to C<:workers> that no other running job of the pool has, by which a job can choose
its GPU, port or folder. C<:setup> and C<:teardown> can call it too. A worker's replacement takes
its number over, and a command finds it in C<POOL_SLOT>.

=head2 Pool::deadline

    sub in-time(&work) { Pool::deadline(30); work; Pool::deadline() }

The pool stops and replaces this worker unless the handler calls this again within so many seconds.
The call, or the run of the service, then ends as a timeout. Without an argument it clears the
deadline, as the end of the call does.

=head1 SEE ALSO

Pool::Job, Pool::Outcome, Pool::Item, Pool::Event and X::Pool have references of their own. In
Pool's source, docs/guide/README.md shows each task as a whole program, docs/values.md says which
values can travel, and docs/promises.md has the promises and limits.

=end pod
