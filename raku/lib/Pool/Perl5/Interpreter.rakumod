use nqp;
use Pool::Rakudo::Bytes;
use Pool::Options::Checks;
use Pool::Perl5::Link;
use Pool::Perl5::Operations;
use Pool::Perl5::Proxies;
use Pool::Codec::Perl5Reader;
use Pool::Perl5::Ref;
use Pool::Codec::Perl5Writer;
use Pool::Rakudo::Threads;
use X::Pool;
use X::Pool::Perl5;

#| One Perl interpreter. Threads take turns on it, and a callback may call it again.
class Pool::Perl5::Interpreter {
    my constant FOREVER     = -1e0;
    my constant MAX-PHRASES = 1024;

    # How many blocks of `within` run. While none does, no call needs to look for a dynamic variable.
    my atomicint $hurried = 0;

    #| Presents a blessed reference.
    has &.wrap-object is rw = -> Pool::Perl5::Ref:D \ref --> Mu { Pool::Perl5::Object.of-ref(ref) };

    has Pool::Perl5::Link $!link;
    has Lock              $!lock;
    has Num               $!timeout;    # 0 for none
    has Pool::Perl5::Life $!life;
    has Mu                $!released;   # that of $!life
    has Mu                $!phrases;    # by function, the message that calls it with one integer
    has Capture           @!kept;       # the operations that each fresh process begins with
    has int               $!replayed;   # how many of those this one has had
    has int               $!ready;      # whether it has had all, and the link has the usual limit
    has int               $!caller;     # the id of the thread that is in a callback

    submethod BUILD(Any :interpreter($perl), Any :$lib = (), Any :$timeout, *%unknown --> Nil) {
        allow %unknown, 'Pool::Perl5.new', <workers interpreter lib timeout>;
        $!timeout := $timeout.defined ?? limit('timeout', $timeout) !! 0e0;
        $!link    := Pool::Perl5::Link.new(
            interpreter => $perl.defined ?? ($perl ~~ Str && !$perl.contains('/') ?? $perl !! path('interpreter', $perl)) !! Str,
            lib         => $lib.list.map({ path('each of lib', $_) }).List);
        $!lock    := $!link.lock;
        $!phrases := nqp::hash;

        # Perl flushes whenever Raku's turn comes. Raku's own output must be out by the time Perl's turn does.
        # A module that is being precompiled must not take the changed handles for its own.
        nqp::scwbdisable;
        .out-buffer = False for ($PROCESS::OUT, $PROCESS::ERR).grep({ .WHAT =:= IO::Handle && .opened });
        nqp::scwbenable;
    }

    #| Loads a module as Perl's C<use> does, in this process and in any that replaces it.
    method use(Str:D $module, *@imports, Any :$version --> Nil) {
        self!keep(\('use_module', $module<>, $version.defined ?? $version.Str !! Any, @imports.List));
    }

    #| Evaluates source in scalar context. With C<:keep>, any process that replaces this one does so too.
    method run(Str:D $source, Bool :$keep --> Mu) {
        $keep ?? self!keep(\('run', $source<>)) !! self.operate('run', $source)
    }

    #| Calls a function, by name or by reference.
    proto method call(| --> Mu) {*}

    # Nothing between the lock and its release throws, so this needs no LEAVE.
    multi method call(Str:D \function, Int:D \argument, *%named --> Mu) {
        nqp::lock($!lock);
        my \phrase = nqp::atkey($!phrases, nqp::unbox_s(function));
        my \plain  = nqp::decont(argument);
        nqp::if(
            nqp::isnull(phrase) || nqp::not_i($!ready) || $!caller || nqp::elems($!released) || nqp::atomicload_i($hurried)
                || nqp::isbig_I(plain) || nqp::not_i(nqp::eqaddr(plain.WHAT, Int)) || nqp::elems(nqp::getattr(%named, Map, '$!storage')),
            self!learn(function, \(argument, |%named)),
            nqp::stmts(
                nqp::writeint(phrase, 1, nqp::unbox_i(plain), nqp::const::BINARY_SIZE_64_BIT),
                (my \reply = $!link.exchange(phrase, FOREVER)),
                nqp::if(nqp::istype(reply, Int), nqp::stmts(nqp::unlock($!lock), reply), self!resume(reply, function, argument))))
    }

    multi method call(Any:D \function, |arguments --> Mu) { self!request('c', (function,), arguments) }

    #| Calls a method of a package or an object.
    method invoke(Any:D \invocant, Str:D \name, |arguments --> Mu) { self!request('m', (name, invocant), arguments) }

    #| Calls a method as C<$invocant->Package::name(...)> does.
    method invoke-as(Any:D \invocant, Str:D $package, Str:D \name, |arguments --> Mu) {
        self!request('m', ($package ~ '::' ~ name, invocant), arguments)
    }

    #| A package variable, by its name with the sigil.
    method global(Str:D $name --> Mu) is raw {
        expected 'a global', 'a name that begins with $, @, % or &', $name unless $name ~~ /^ <[$@%&]> ./;
        return nqp::decont(self.operate('global_reference', $name)) unless $name.starts-with('$');
        Proxy.new(
            FETCH => -> $ { self.operate('global_fetch', $name) },
            STORE => -> $, Mu \value { self.operate('global_store', $name, value) })
    }

    #| Runs code in which each call of this interpreter has this timeout.
    method within(Any $seconds, &code --> Mu) {
        my Num $limit = limit('timeout', $seconds);
        my Map $outer = $*POOL-PERL5-TIMEOUTS // Map.new;
        $hurried⚛++;
        LEAVE $hurried⚛-- with $outer;
        with-timeouts(Map.new((|$outer, nqp::objectid(self) => $limit)), &code)
    }

    sub with-timeouts(Map:D $*POOL-PERL5-TIMEOUTS, &code --> Mu) { code() }

    #| Ends the interpreter, after its END blocks and destructors.
    method shutdown(--> Nil) {
        $!lock.protect: {
            $!link.close;
            self!bury(X::Pool::Closed.new(message => 'the Perl interpreter was shut down'));
        }
    }

    #| Whether a call is under way.
    method is-busy(--> Bool:D) { $!link.is-busy }

    #| Whether this thread is in a callback from this interpreter.
    method is-calling-back(--> Bool:D) { nqp::hllbool(nqp::iseq_i($!caller, nqp::threadid(nqp::currentthread()))) }

    #| For the proxies: calls a sub of Pool::Bridge::Operations, with each value as it is.
    method operate(|values --> Mu) { self!request('o', values.list, \()) }

    submethod DESTROY(--> Nil) { close-later($_) with $!link }

    sub close-later(Pool::Perl5::Link:D $link --> Nil) { in-background { $link.close } }

    method !keep(Capture:D $operation --> Mu) {
        $!lock.protect: {
            my Mu $result := self.operate(|$operation);
            ++$!replayed if $!replayed == @!kept;
            @!kept.push($operation);
            $result
        }
    }

    # The next two take over the lock from the short path.

    method !learn(Str:D $function, Capture:D $arguments --> Mu) {
        LEAVE $!lock.unlock;
        if !nqp::existskey($!phrases, $function) && nqp::elems($!phrases) < MAX-PHRASES {
            nqp::bindkey($!phrases, $function, message('n').append(0 xx 8).append($function.encode));
        }
        self!request('c', ($function,), $arguments)
    }

    method !resume(Any:D \reply, Str:D \function, Int:D \argument --> Mu) {
        LEAVE $!lock.unlock;
        my \life  = nqp::decont($!life);
        my \final = self!converse(life, reply, FOREVER);
        my \watched = nqp::create(IterationBuffer);
        nqp::push(watched, nqp::isrwcont(argument) ?? argument !! my $unseen);
        self!is-stranger(final) ?? self!request('c', (function,), \(argument)) !! self!conclude(life, final, watched)
    }

    method !request(str $kind, List:D \head, Capture:D \arguments --> Mu) {
        nqp::lock($!lock);
        LEAVE nqp::unlock($!lock);
        self!prepare unless $!ready;
        self!perform($kind, head, arguments, nqp::atomicload_i($hurried) ?? self!present-timeout !! $!timeout)
    }

    method !present-timeout(--> Num:D) { ($*POOL-PERL5-TIMEOUTS // Map.new){nqp::objectid(self)} // $!timeout }

    method !perform(str $kind, List:D \head, Capture:D \arguments, Num:D \timeout --> Mu) {
        my \life    = nqp::decont($!life);
        my \watched = nqp::create(IterationBuffer);
        my int $scalar = nqp::eqaddr(nqp::decont(arguments.EXISTS-POS(0) ?? arguments.AT-POS(0) !! Any), Scalar);
        my \out = message($scalar ?? nqp::uc($kind) !! $kind);
        loop (my int $at = 0; $at < head.elems; ++$at) { write-value(out, life, head.AT-POS($at)) }
        write-arguments(out, life, arguments, $scalar, watched);
        life.end.rethrow if life.end.DEFINITE;
        write-releases(out, life);

        my \patience = $!caller && timeout ?? timeout !! FOREVER;
        my \final    = self!converse(life, self!send(out, timeout, patience), patience);
        self!is-stranger(final) ?? self!request($kind, head, arguments) !! self!conclude(life, final, watched)
    }

    method !send(Blob:D \out, Num:D \timeout, Num:D \patience --> Any:D) {
        return $!link.exchange(out, patience) if timeout == $!timeout;
        $!link.limit(timeout);
        my \reply = $!link.exchange(out, patience);
        $!link.limit($!timeout);
        reply
    }

    # Greets a fresh process, and has it load what the earlier ones did.
    method !prepare(--> Nil) {
        without $!life {
            my Pool::Perl5::Life $life .= new(interpreter => self);
            my \greeting = message('b');
            write-value(greeting, $life, $_) for $*PROGRAM-NAME // '-e', |@*ARGS.map(*.Str);
            $!link.limit(0e0);
            my \reply = $!link.exchange(greeting, FOREVER);
            $!link.limit($!timeout);
            reply.throw if reply ~~ Exception;
            $!life     := $life<>;
            $!released := nqp::getattr($!life, Pool::Perl5::Life, '$!released');
            $!replayed  = 0;
        }
        return if $!link.is-busy;
        self!perform('o', @!kept[$!replayed++].list, \(), 0e0) while $!replayed < @!kept;
        $!ready = 1;
    }

    method !bury(Exception:D $end --> Nil) {
        .finish($end) with $!life;
        $!life := Pool::Perl5::Life;
        $!ready = 0;
    }

    # A process that was never greeted does nothing but say so. The one before it ended between two calls.
    method !is-stranger(Any:D \reply --> Bool:D) {
        return False unless is-kind(reply, '?');
        self!bury(X::Pool::Perl5::Crashed.new(message => 'the Perl interpreter ended between two calls'));
        True
    }

    sub is-kind(Any:D \reply, str $kind --> Bool:D) {
        nqp::hllbool(nqp::istype(reply, Bytes) && nqp::elems(nqp::decont(reply)) != 8
            && nqp::readuint(nqp::decont(reply), 0, nqp::const::BINARY_SIZE_8_BIT) == nqp::ord($kind))
    }

    # Serves Perl's requests until it has a reply. A callback's `last` is not meant for this loop.
    method !converse(Pool::Perl5::Life:D \life, Any:D \first, Num:D \patience --> Any:D) {
        my Any $reply := first;
        nqp::while(is-kind($reply, 'q'), ($reply := self!serve(life, $reply, patience)), :nohandler);
        self!bury($reply) if nqp::istype($reply, Exception) && !life.end.DEFINITE && is-fatal($reply);
        $reply
    }

    sub is-fatal(Exception:D $failure --> Bool:D) { $failure !~~ X::Pool::TooLarge | X::Pool::Value | X::Pool::Forked }

    method !serve(Pool::Perl5::Life:D \life, Blob:D \request, Num:D \patience --> Any:D) {
        my \answer = self!answer(life, request);
        return life.end if life.end.DEFINITE;
        write-releases(answer, life);
        my \reply = $!link.exchange(answer, patience);
        nqp::istype(reply, X::Pool::TooLarge) ?? $!link.exchange(thrown(life, reply), patience) !! reply
    }

    method !answer(Pool::Perl5::Life:D \life, Blob:D \request --> Blob:D) {
        my int $outer = $!caller;
        my Blob $answer;
        $!caller = nqp::threadid(nqp::currentthread());
        LEAVE {
            self!abandon(life) without $answer;
            $!caller = $outer;
        }
        $answer = attempt(life, request);
        $answer<>
    }

    sub attempt(Pool::Perl5::Life:D \life, Blob:D \request --> Blob:D) {
        CATCH { default { return thrown(life, $_) } }
        my \out = message('r');
        write-results(out, life, operate(|Pool::Codec::Perl5Reader.arguments(Pool::Codec::Perl5Reader.read(request, life, Mu))));
        out
    }

    # A message that ends in a newline is one that Perl can die with unchanged.
    sub thrown(Pool::Perl5::Life:D \life, Exception:D $error --> Blob:D) {
        my \out = message('e');
        my Bool $is-text = $error.WHAT =:= X::AdHoc && $error.payload ~~ Str:D && $error.payload.ends-with("\n");
        write-value(out, life, $is-text ?? $error.payload !! $error);
        out
    }

    # A callback is being left by `return`, `last` or the like. Perl's frames must unwind too.
    method !abandon(Pool::Perl5::Life:D \life --> Nil) {
        return if life.end.DEFINITE;
        my \notice = thrown(life, X::AdHoc.new(payload => "a Raku callback was left without returning\n"));
        my \final  = self!converse(life, $!link.exchange(notice, FOREVER), FOREVER);
        Pool::Codec::Perl5Reader.read(final, life, Mu) if is-kind(final, 'e');
    }

    method !conclude(Pool::Perl5::Life:D \life, Any:D \reply, Mu \watched --> Mu) {
        return reply if nqp::istype(reply, Int);
        reply.throw if nqp::istype(reply, Exception);
        return reply.read-int64(0) if nqp::elems(nqp::decont(reply)) == 8;
        my \values = Pool::Codec::Perl5Reader.read(reply, life, watched);
        failure(reply, values).rethrow unless is-kind(reply, 'r');
        my int $count = values.elems;
        $count == 1 ?? values.AT-POS(0) !! $count ?? values !! Nil
    }

    sub failure(Blob:D $reply, List:D $values --> Exception:D) {
        my Mu $error := $values[0];
        return $error if nqp::istype($error, Exception) && !nqp::istype($error, Pool::Perl5::Referent);
        my Exception $failure =
               is-kind($reply, 'k') ?? X::Pool::Perl5::Forked.new(message => $error)
            !! is-kind($reply, 'm') ?? X::Method::NotFound.new(method => $error, typename => $values[1], invocant => Mu)
            !! $values > 1          ?? X::Pool::Perl5::Died.new(payload => $error, message => $values[1])
            !!                         X::AdHoc.new(payload => $error);
        $failure.throw
    }
}
