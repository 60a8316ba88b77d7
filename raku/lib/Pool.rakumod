# The public face of the Raku binding: a pool, and the ways to give it jobs.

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

#| A pool of worker processes that run calls and commands. Any number of threads may share one.
#|
#|     my $pool = Pool.new(:workers(2), :perl5('sub { $_[0] ** 2 }'));
#|     say await $pool.submit(7, :timeout(1.5));
#|     my @squares = $pool.map(1 .. 1000);
#|     my @primes  = Pool.grep(1 .. 1000, *.is-prime, :timeout(30));
#|     say Pool.new.run('gzip', '-t', $file).outcome.exit-code;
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

    #| Makes a pool. The handler is one of C<:perl5> or C<:raku> (source, or a name such as My::Module::work),
    #| C<:handler> (a closure) and C<:program> (an argv); with none, the pool runs only commands and blocks. The other options are C<:workers>,
    #| C<:interpreter>, C<:lib>, C<:raw>, C<:max-queue>, C<:max-value>, C<:max-output>, C<:start-timeout>,
    #| C<:stop[signal, grace, signal]>, C<:fail-fast> and C<:keep-fds>. For debugging, C<:workers(0)> runs
    #| calls in the host. Workers start in the environment and the directory of the process: changes to %*ENV
    #| and $*CWD reach only commands, closures and blocks. docs/guide/blocks.md describes the last two.
    #|
    #| The options of C<submit> and C<run>, such as C<:timeout>, C<:retries> and C<:env>, are here the defaults of each job that
    #| can have them. A job's own value wins, as C<:retries(0)> and C<:timeout(Inf)> do, and its C<:env> applies after the pool's.
    #| What belongs to one job, such as C<:name>, C<:after> and C<:tag>, has no default.
    #|
    #| Size: C<:min-workers>, C<:spare-workers> and C<:idle-timeout> each make the pool grow and shrink on demand;
    #| C<:spawn-interval>, C<:max-load> and C<:min-free-memory> slow its growth. With C<:rate($n)>, at most so many jobs start
    #| in a second, retries included. Worker life: C<:setup> and
    #| C<:teardown> (code of the handler's kind), C<:jobs-per-worker> and C<:max-worker-memory>. Seeing it work:
    #| C<:trace($path)>, C<:progress-bar>, C<:events> (see C<events>), C<:on-worker-start(-> $pid { })>,
    #| C<:on-worker-end(-> $pid, $exit-code, $signal { })>, and the callbacks of C<submit>, for all jobs.
    #| C<:on-warning(-> $text { })> hears of failures that belong to no job's outcome, such as a teardown, a reload or
    #| a callback that dies. Without it they are written to standard error.
    #|
    #| Across machines: with C<:gearman> (a job server's 'host' or 'host:port', or a list of those) and C<:queue>, and
    #| no handler, calls go to whoever serves that queue. With C<:trust-objects>, which is also the default for
    #| C<serve>, what comes back may hold objects other than core data. See docs/gearman.md.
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

    #| Gives the handler one value, and waits first if the queue is full. The options are C<:timeout>,
    #| C<:retries>, C<:retry-on<error crashed timeout>>, C<:backoff>, C<:stop> and C<:no-wait>; times are seconds.
    #| Order: C<:name>, C<:labels>, C<:priority>, C<:hold> (until C<release>), C<:after>, which takes a job, a
    #| condition such as 'compile and not failed(lint)', or a list of those, and C<:delay>, a wait once that is true.
    #| Limits: C<:cpu-limit> and C<:memory-limit>. C<:tag> is any value, which stays in the host as the job's C<tag>.
    #| With C<:capture>, what the call prints, notes and warns of is its outcome's C<stdout> and C<stderr>, also after a crash.
    #|
    #| C<:on-start> and C<:on-finish> get the job; C<:on-progress>, C<:on-question> (which returns the answer),
    #| and with C<:capture> C<:on-stdout> and C<:on-stderr>, get the job and a value or a line. C<:on-retry> gets the job and
    #| the outcome of each attempt that is followed by another. Each replaces the pool's own. Callbacks run
    #| in order on a thread of the pool, before the job's result is seen, and one at a time, except that others go on
    #| while one waits for this pool. What one throws becomes a warning, or is from C<:on-question> thrown in the
    #| handler. C<reap> passes over a job that has an C<:on-finish>.
    method submit(Pool:D: Mu \value, *%options --> Pool::Job:D) {
        refuse-call if $!lacks-handler;
        my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new($!peer);
        my Mu    $refusal := $encoder.try-add(value);
        my Form  $form    := $!form;
        $refusal.DEFINITE ?? self!reject($refusal, %options, $form)
            !! self!offer-plain(%options, $form, $encoder.blobs, &submit-call, $encoder.bytes)
            // self!accept('submit', %options, $form, $encoder.blobs, &submit-call, $encoder.bytes)
    }

    #| As Raku's C<start>, but the block runs in a worker, as a job with the options of C<submit>. It sees its variables
    #| as they are now, and its changes stay there. C<await> throws what it threw, or for a timeout or a crash an
    #| X::Pool::Job. The pool must have a Raku handler or none, and not C<:raw>.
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

    #| Runs a program, with no shell, in %*ENV and $*CWD. Beside those of C<submit>, the options are C<:env>
    #| (changes, where Nil removes a variable), C<:clear-env>, C<:cwd>, C<:stdin>, C<:daemon> (what it leaves
    #| behind may live on) and C<:bin> (output as Buf).
    #|
    #| C<:stdin-from>, C<:stdout-to> and C<:stderr-to> each take a path or a handle, and those bytes do not pass through the host.
    #| A retry starts an output file afresh. C<:merge-stderr> sends standard error where standard output goes, in the order of
    #| writing. C<:prefix> comes before each line, and the lines of different jobs then never mix.
    #|
    #|     $pool.run('sort', :stdin-from($file), :stdout-to<sorted.txt>).result;
    #|     $pool.run('ls', :stdout-to($*OUT), :merge-stderr, :prefix('[ls] ')).result;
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

    #| Runs a command for each item, with no shell, and gives the Pool::Outcomes as C<map> gives its results: in a Seq, which
    #| runs the commands as it is read or sunk. It takes the sources of C<map>, the options of C<run> and C<map>, and on the
    #| class those of C<new>. An item is a Str, an IO::Path, a number or a Blob. For a hash, the values are the items, and
    #| each outcome comes in a Pair with its key.
    #|
    #|     say .stdout for Pool.run-each([$file], 'wc', '-l', '{}', :workers(2));
    #|
    #| C<{}> stands for the item in each argument, in C<:cwd>, in the paths of the streams and in C<:prefix>. Unless an argument,
    #| C<:cwd> or C<:stdin-from> has it, the item is one more argument. With C<:chunk-size>, a command gets several items.
    #|
    #| A failed command is an outcome whose error names its item. It throws only for C<:fail-fast>, for C<cancel>, or as
    #| C<:on-error> says if you give that. If the Seq is sunk, a failure that no callback hears of is a warning of the pool.
    method run-each(Mu \items, *@argv, *%given --> Seq:D) {
        my Hash $options := self.DEFINITE ?? self!for-command(%given) !! %given;
        load-library;
        my Any  $work := lazy-symbol('Pool::Host::Each', 'Each').new(items, @argv, $options, :has-pool(self.DEFINITE));
        my Pool $pool := self // $work.own(self.bless!spawn($work.pool-options));
        CATCH { .finish with $work }
        $pool!open-map(items, $work.open, $work.map-options, :$work)
    }

    #| The handler's result for each item, in order, or with C<:!ordered> as they finish. Items are pulled as
    #| they are needed, so there may be no end to them. It throws at an item that fails, and cancels the rest,
    #| as it does when the Seq is collected unfinished. The options of C<submit> apply to each item.
    #| For a hash, the handler gets [key, value], and each result is a Pair with that key. C<:on-error> is 'die',
    #| 'skip', or code that gets the X::Pool::Job and returns a list to take the item's place. It throws all the same
    #| if no worker can start, and with C<:fail-fast> it throws the failure that cancelled the rest. If the source throws,
    #| the results before that come first.
    #| C<:expected-items> tells the progress bar the length of a source that does not know it.
    #| The items may also come from a Channel, a Supply or C<Pool.lines>. The gist of the error that it throws names the item.
    #|
    #| With C<:chunk-size($n)> the handler gets an Array of up to so many items, and there is one result for each Array.
    #| With C<:indexed> each result is a Pair, whose key is the item's position from 0, or its key in a hash.
    #| With C<:rate($n)> at most so many items start in a second, retries included.
    #| With C<:journal($path)> that file records each finished item. A later map with the same file runs only the other
    #| items, and gives all results. It knows an item by its content, which must then hold no code.
    #|
    #| On the class, C<Pool.map(@items, &block)> is Raku's C<map> in a pool of its own, which ends with the Seq. It
    #| takes the options of C<new> too. The block sees its variables as they are now, and its changes stay in the worker.
    #| It may take several items at once, return a Slip, and say C<next> or C<last>. A hash gives it Pairs. What it throws
    #| arrives as its own type, and a timeout or a crash as an X::Pool::Job. A pool takes such a block too, as for C<start>.
    method map(Mu \items, |rest --> Seq:D) {
        return self!list-work('map', items, rest) if !self.DEFINITE || rest.elems || items ~~ Channel:D | Supply:D | Pool::Lines:D
            || rest<chunk-size>.defined || rest<indexed> && items !~~ Associative;
        expected 'the items of map', 'a list, a sequence, a hash, a Channel or a Supply', items unless items ~~ Iterable:D;
        my List $keys = items ~~ Associative ?? items.keys.List.eager !! List;
        self!open-map(items, ($keys.DEFINITE ?? $keys.map({ [$_, items{$_}] }) !! items).iterator, rest.hash, :$keys)
    }

    #| As C<map>, but gives the items for which the result is true. They are the host's own, and do not travel back.
    #| On the class, C<Pool.grep(@items, $matcher)> takes what Raku's C<grep> does: a block, a Regex, a type or any
    #| other matcher, and C<:k>, C<:kv>, C<:p> or C<:v>.
    method grep(Mu \items, |rest --> Seq:D) { self!list-work('grep', items, rest) }

    #| The lines of a file or a handle, as the items for C<map> or C<grep>. Each is a Str without its end, as from Raku's
    #| C<lines>. The text may be compressed with gzip. A handle is read from where it stands, and stays open.
    #| C<:encoding>, or C<:enc>, is by default UTF-8, or the handle's own. A bad byte is an error that names its line,
    #| except in 'utf8-c8'.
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

    #| Waits for the next job to finish whose outcome nobody has asked for.
    #| Returns Nil when none is left, or after C<:timeout> seconds.
    method reap(Pool:D: :$timeout, *%options --> Pool::Job) {
        allow %options, 'reap', ('timeout',) if %options;
        my Num $wait := $timeout.DEFINITE ?? wait-time($timeout) !! Inf;
        $!table.reap-ready // self!reap-later($wait)
    }

    #| Whether a job is ready for C<reap>, now or within C<:timeout> seconds.
    method poll(Pool:D: :$timeout = 0, *%options --> Bool:D) {
        allow %options, 'poll', ('timeout',) if %options;
        my Num $wait = wait-time($timeout);
        my Bool $in-callback = $!table.callback-lock.is-mine;
        $!table.poll(0e0, $in-callback) || $wait > 0 && $!table.callback-lock.wait({ $!table.poll($wait, $in-callback) })
    }

    #| A descriptor for an event loop, readable while a job is ready for C<reap>. Do not read or close it.
    method fd(Pool:D: --> Int:D) { $!table.fd }

    #| Emits a Pool::Outcome as each job finishes, starting with those that wait to be reaped,
    #| and is done after C<shutdown>. What it has emitted, C<reap> passes over. Like C<:on-finish>, it does not
    #| end C<:fail-fast>: asking the failed job for its outcome does.
    method Supply(Pool:D: --> Supply:D) { Supply.new(Pool::Host::OutcomeSupply.new(:$!table)) }

    #| Emits a Pool::Event for each event of the kinds in C<:events>, such as C«:events<start progress stdout>»,
    #| and is done when the pool has ended. Events are kept while nothing taps it.
    method events(Pool:D: *%options --> Supply:D) {
        allow %options, 'events';
        invalid 'this pool reports no events: name their kinds in Pool.new, as in :events<finish progress>'
            unless $!dispatcher.listeners && $!dispatcher.listeners.supplied;
        $!dispatcher.Supply
    }

    #| Returns once the callbacks of the jobs that have finished have run. It waits for no job.
    method dispatch(Pool:D: *%options --> Pool:D) {
        allow %options, 'dispatch';
        blocking({ $!table.await-callbacks }) unless $!table.callback-lock.is-mine;
        self
    }

    #| Lets the jobs go that have C<:hold>. If they name an unknown job or form a cycle, it throws, and all are skipped.
    method release(Pool:D: *%options --> Pool:D) {
        allow %options, 'release';
        check pool_release($!pool);
        self
    }

    #| Changes C<:workers>. Surplus workers finish their jobs first.
    method resize(Pool:D: Mu $workers, *%options --> Pool:D) {
        allow %options, 'resize';
        check pool_resize($!pool, count('workers', $workers, 1));
        self
    }

    #| Replaces all workers, one at a time and losing no job, with the handler loaded afresh, and waits for that.
    #| Throws X::Pool::Unfit if the new ones cannot start, and then the old ones stay.
    method replace(Pool:D: *%options --> Pool:D) {
        allow %options, 'replace';
        check pool_replace($!pool);
        self.ready;
        self
    }

    #| Waits until the workers are up. False if C<:timeout> seconds pass first. Throws X::Pool::Unfit if they cannot start.
    method ready(Pool:D: :$timeout, *%options --> Bool:D) {
        allow %options, 'ready', ('timeout',);
        my Num $wait = c-timeout(wait-time($timeout));
        $!table.callback-lock.wait: { check(pool_ready($!pool, $wait)) == POOL_OK }
    }

    #| How many C<workers> there are and how many jobs are C<running>, C<queued> and C<blocked>; and since the start,
    #| C<submitted>, a count for each status, C<retries>, C<workers-started>, C<failed-teardowns>,
    #| C<failed-reloads>, C<wall-time> and C<cpu-time>.
    method stats(Pool:D: *%options --> Hash:D) {
        allow %options, 'stats';
        statistics($!pool)
    }

    #| The jobs whose outcomes are still to be taken, with their states and dependencies, in Graphviz's DOT language.
    method graph(Pool:D: *%options --> Str:D) {
        allow %options, 'graph';
        my Words $text := slot;
        check pool_graph($!pool, $text);
        my Str $graph = text-at($text[0]);
        pool_text_free($text[0]);
        $graph
    }

    #| Has every worker run the handler, with no input, again and again, and returns when the pool has ended: after
    #| C<:total> runs, by C<shutdown>, or with C<:handle-signals> by SIGTERM or SIGINT (SIGHUP replaces the workers).
    #| The other options are C<:backoff>, C<:drain-timeout>, C<:pid-file>, C<:forward[signals]> and C<:forward-interval>.
    #|
    #| With C<:gearman> and C<:queue>, as in C<new>, the handler serves the calls of that queue instead, and C<:total>
    #| counts those. A pool with C<:raw> serves stock Gearman clients. A call that holds an object other than core data
    #| fails, unless C<:trust-objects> lets the handler have it.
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

    #| Cancels every unfinished job, without waiting.
    method cancel(Pool:D: *%options --> Pool:D) {
        allow %options, 'cancel';
        $!table.cancel(POOL_ALL);
        self
    }

    #| Refuses new jobs, and waits until the accepted ones have finished and every process is gone. Returns
    #| False if C<:timeout> seconds pass first. The collector does this too, as does the end of the program,
    #| which first cancels the jobs if an uncaught exception or a signal has brought it about.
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
