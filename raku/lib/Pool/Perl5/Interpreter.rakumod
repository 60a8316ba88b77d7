use Pool::Codec::Perl5Calls;
use Pool::Codec::Perl5Data;
use Pool::Codec::Perl5Reader;
use Pool::Codec::Perl5Writer;
use Pool::Options::Checks;
use Pool::Perl5::Link;
use Pool::Perl5::Operations;
use Pool::Perl5::Proxies;
use Pool::Perl5::Ref;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Surroundings;
use Pool::Rakudo::Threads;
use X::Pool;
use X::Pool::Perl5;

#| One Perl interpreter. Threads take turns on it, and a callback may call it again.
class Pool::Perl5::Interpreter {
    my constant FOREVER = -1e0;

    # How many blocks of `within` run. While none does, no call needs to look for a dynamic variable.
    my atomicint $within-blocks = 0;

    #| Presents a blessed reference.
    has &.wrap-object is rw = -> Pool::Perl5::Ref:D \ref --> Mu { Pool::Perl5::Object.of-ref(ref) };

    has Pool::Perl5::Link    $!link;
    has Lock                 $!lock;
    has Num                  $!timeout;    # 0 for none
    has Pool::Perl5::Process $!process;
    has Capture              @!kept;       # the operations that each fresh process begins with
    has int                  $!replayed;   # how many of those this one has had
    has int                  $!ready;      # whether it has had all, and the link has the usual limit
    has int                  $!caller;     # the id of the thread that is in a callback

    has Pool::Codec::Perl5Calls    $!calls;
    has Pool::Rakudo::Surroundings $!surroundings;    # those of $!process

    submethod BUILD(Any :interpreter($perl), Any :$lib = (), Any :$timeout, *%unknown --> Nil) {
        allow %unknown, 'Pool::Perl5.new', <workers interpreter lib timeout>;
        $!timeout := $timeout.defined ?? limit('timeout', $timeout) !! 0e0;
        $!link    := Pool::Perl5::Link.new(
            interpreter => $perl.defined ?? ($perl ~~ Str && !$perl.contains('/') ?? $perl !! path('interpreter', $perl)) !! Str,
            lib         => $lib.list.map({ path('each of lib', $_) }).List);
        $!lock    := $!link.lock;
        $!calls   := Pool::Codec::Perl5Calls.new;
        $!surroundings := Pool::Rakudo::Surroundings.new(:here);

        # Perl flushes whenever Raku's turn comes. Raku's own output must be out by the time Perl's turn does.
        unrecorded { .out-buffer = False for ($PROCESS::OUT, $PROCESS::ERR).grep({ .WHAT =:= IO::Handle && .opened }) }
    }

    #| Loads a module as Perl's C<use> does, in this process and in any that replaces it.
    method use(Str:D $module, *@imports, Any :$version --> Nil) {
        self!keep(\('use_module', $module<>, $version.defined ?? $version.Str !! Any, @imports.List));
    }

    #| Evaluates source in scalar context. With C<:keep>, any process that replaces this one does so too.
    method run(Str:D $source, Bool :$keep --> Mu) {
        $keep ?? self!keep(\('run', $source<>)) !! self.operate('run', $source)
    }

    #| Calls a function, by name or by reference. By name, no result is Nil.
    method call(Any:D \function, |arguments --> Mu) { result-of-call(function, self.call-with(function, arguments)) }

    #| Calls a method of a package or an object.
    method invoke(Any:D \invocant, Str:D \name, |arguments --> Mu) { self.invoke-with(invocant, invocant, name, arguments) }

    # In the next two nothing between the lock and its release throws, so they need no LEAVE, which is slow.

    #| As C<call>, for a caller that has a Capture. To flatten that would cost more than the call.
    method call-with(Any:D \function, Capture:D \arguments --> Mu) {
        $!lock.lock;
        my \out    = self!is-calm ?? $!calls.function($!process, function, arguments) !! Any;
        my \reply  = out.DEFINITE && $!surroundings.hold ?? $!link.exchange(out, FOREVER) !! Any;
        my \result = plain-result(reply, Any);
        !(result =:= IterationEnd) ?? self!unlock(result)
            !! reply.DEFINITE && is-kind(reply, 'r') ?? self!finish-reading(reply, arguments)
            !! self!finish-call(reply, Any, 'c', (function,), arguments)
    }

    #| The same for C<invoke>. C<object> stands for C<invocant> in Raku, and is the result if Perl returns that.
    method invoke-with(Any:D \object, Any:D \invocant, Str:D \name, Capture:D \arguments --> Mu) {
        $!lock.lock;
        my \out    = self!is-calm ?? $!calls.method($!process, object, invocant, name, arguments) !! Any;
        my \reply  = out.DEFINITE && $!surroundings.hold ?? $!link.exchange(out, FOREVER) !! Any;
        my \result = plain-result(reply, object);
        !(result =:= IterationEnd) ?? self!unlock(result)
            !! reply.DEFINITE && is-kind(reply, 'r') ?? self!finish-reading(reply, arguments)
            !! self!finish-call(reply, object, 'm', (name, invocant), arguments)
    }

    #| A package variable, by its name with the sigil.
    method global(Str:D $name --> Mu) is raw {
        expected 'a global', 'a name that begins with $, @, % or &', $name unless $name ~~ /^ <[$@%&]> ./;
        return self.operate('global_reference', $name)<> unless $name.starts-with('$');
        Proxy.new(
            FETCH => -> $ { self.operate('global_fetch', $name) },
            STORE => -> $, Mu \value { self.operate('global_store', $name, value) })
    }

    #| Runs code in which each call of this interpreter has this timeout.
    method within(Any $seconds, &code --> Mu) {
        my Num $limit = limit('timeout', $seconds);
        my Map $outer = $*POOL-PERL5-TIMEOUTS // Map.new;
        $within-blocks⚛++;
        LEAVE $within-blocks⚛-- with $outer;
        with-timeouts(Map.new((|$outer, object-id(self) => $limit)), &code)
    }

    sub with-timeouts(Map:D $*POOL-PERL5-TIMEOUTS, &code --> Mu) { code() }

    #| Ends the interpreter, after its END blocks and destructors.
    method shutdown(--> Nil) {
        $!lock.protect: {
            $!link.close;
            self!end-process(X::Pool::Closed.new(message => 'the Perl interpreter was shut down'));
        }
    }

    #| Whether a call is under way.
    method is-busy(--> Bool:D) { $!link.is-busy }

    #| Whether this thread is in a callback from this interpreter.
    method is-calling-back(--> Bool:D) { $!caller == thread-id }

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

    # Whether a call needs nothing but its own message. `!` and `||` would take a reference to each native variable.
    method !is-calm(--> Bool:D) { $!caller ?? False !! $within-blocks ?? False !! $!ready ?? ($!process.has-news ?? False !! True) !! False }

    method !unlock(Mu \result --> Mu) {
        $!lock.unlock;
        result
    }

    # The next two take over the lock from a call whose reply is not plain.

    method !finish-reading(Blob:D \reply, Capture:D \arguments --> Mu) {
        LEAVE $!lock.unlock;
        read-result(reply, $!process, watched-of(arguments))
    }

    # The reply is undefined if nothing was sent.
    method !finish-call(Any \reply, Any \object, str $kind, List:D \head, Capture:D \arguments --> Mu) {
        LEAVE $!lock.unlock;
        my \process = $!process<>;
        my \final   = reply.DEFINITE ?? self!await-reply(process, reply, FOREVER) !! Any;
        !final.DEFINITE || self!was-replaced(final) ?? self!locked-request($kind, head, arguments)
            !! is-kind(final, '=') ?? object<>
            !! self!result(process, final, watched-of(arguments))
    }

    method !request(str $kind, List:D \head, Capture:D \arguments --> Mu) {
        $!lock.lock;
        LEAVE $!lock.unlock;
        self!locked-request($kind, head, arguments)
    }

    method !locked-request(str $kind, List:D \head, Capture:D \arguments --> Mu) {
        self!prepare unless $!ready;
        self!follow unless $!surroundings.hold;
        self!perform($kind, head, arguments, $within-blocks ?? self!current-timeout !! $!timeout)
    }

    # Tells Perl of changes to $*CWD and %*ENV.
    method !follow(--> Nil) {
        $!surroundings.follow: -> List:D $changes {
            self!perform('o', ('use_module', 'Pool::Bridge::Surroundings', Any, $changes<>), \(), 0e0)
        }
    }

    method !current-timeout(--> Num:D) { ($*POOL-PERL5-TIMEOUTS // Map.new){object-id(self)} // $!timeout }

    method !perform(str $kind, List:D \head, Capture:D \arguments, Num:D \timeout --> Mu) {
        my \process = $!process<>;
        my \watched = IterationBuffer.CREATE;
        my int $scalar = arguments.EXISTS-POS(0) && arguments.AT-POS(0)<> =:= Scalar ?? 1 !! 0;
        my \out = message($scalar ?? $kind.uc !! $kind);
        loop (my int $at = 0; $at < head.elems; ++$at) { write-value(out, process, head.AT-POS($at)) }
        write-arguments(out, process, arguments, $scalar, watched);
        process.end.rethrow if process.end.DEFINITE;
        write-releases(out, process, $!caller != 0);

        my \wait-limit = $!caller && timeout ?? timeout !! FOREVER;
        my \final      = self!await-reply(process, self!send(out, timeout, wait-limit), wait-limit);
        self!was-replaced(final) ?? self!request($kind, head, arguments) !! self!result(process, final, watched)
    }

    method !send(Blob:D \out, Num:D \timeout, Num:D \wait-limit --> Any:D) {
        return $!link.exchange(out, wait-limit) if timeout == $!timeout;
        $!link.limit(timeout);
        my \reply = $!link.exchange(out, wait-limit);
        $!link.limit($!timeout);
        reply
    }

    # Greets a fresh process, and has it load what the earlier ones did.
    method !prepare(--> Nil) {
        without $!process {
            my Pool::Perl5::Process $process .= new(interpreter => self);
            my \greeting = message('b');
            write-value(greeting, $process, $_) for $*PROGRAM-NAME // '-e', |@*ARGS.map(*.Str);
            $!link.limit(0e0);
            my \reply = $!link.exchange(greeting, FOREVER);
            $!link.limit($!timeout);
            reply.throw if reply ~~ Exception;
            $!process  := $process<>;
            $!replayed  = 0;
        }
        return if $!link.is-busy;
        self!perform('o', @!kept[$!replayed++].list, \(), 0e0) while $!replayed < @!kept;
        $!ready = 1;
    }

    method !end-process(Exception:D $end --> Nil) {
        .finish($end) with $!process;
        $!process := Pool::Perl5::Process;
        $!ready = 0;
        $!surroundings := Pool::Rakudo::Surroundings.new;
    }

    # A process that was never greeted does nothing but say so. The one before it ended between two calls.
    method !was-replaced(Any:D \reply --> Bool:D) {
        return False unless is-kind(reply, '?');
        self!end-process(X::Pool::Perl5::Crashed.new(message => 'the Perl interpreter ended between two calls'));
        True
    }

    # Serves Perl's requests until it has a reply. A callback's `last` is not meant for this loop.
    method !await-reply(Pool::Perl5::Process:D \process, Any:D \first, Num:D \wait-limit --> Any:D) {
        my Any $reply := first;
        repeat-while({ is-kind(($reply := self!serve(process, $reply, wait-limit)), 'q') }) if is-kind($reply, 'q');
        self!end-process($reply) if $reply ~~ Exception && !process.end.DEFINITE && is-fatal($reply);
        $reply
    }

    sub is-fatal(Exception:D $failure --> Bool:D) { $failure !~~ X::Pool::TooLarge | X::Pool::Value | X::Pool::Forked }

    method !serve(Pool::Perl5::Process:D \process, Blob:D \request, Num:D \wait-limit --> Any:D) {
        my \answer = self!answer(process, request);
        return process.end if process.end.DEFINITE;
        write-releases(answer, process, True);
        my \reply = $!link.exchange(answer, wait-limit);
        reply ~~ X::Pool::TooLarge ?? $!link.exchange(thrown(process, reply), wait-limit) !! reply
    }

    method !answer(Pool::Perl5::Process:D \process, Blob:D \request --> Blob:D) {
        my int $outer = $!caller;
        my Blob $answer;
        $!caller = thread-id;
        LEAVE {
            self!abandon(process) without $answer;
            $!caller = $outer;
        }
        $answer = attempt(process, request, { self!follow unless process.end.DEFINITE || $!surroundings.hold });
        $answer<>
    }

    sub attempt(Pool::Perl5::Process:D \process, Blob:D \request, &afterwards --> Blob:D) {
        CATCH { default { return thrown(process, $_) } }
        my \result = operate(|Pool::Codec::Perl5Reader.arguments(Pool::Codec::Perl5Reader.read(request, process, Mu)));
        afterwards();
        my \out = message('r');
        write-results(out, process, result);
        out
    }

    # A message that ends in a newline is one that Perl can die with unchanged.
    sub thrown(Pool::Perl5::Process:D \process, Exception:D $error --> Blob:D) {
        my \out = message('e');
        my Bool $is-text = $error.WHAT =:= X::AdHoc && $error.payload ~~ Str:D && $error.payload.ends-with("\n");
        write-value(out, process, $is-text ?? $error.payload !! $error);
        out
    }

    # A callback is being left by `return`, `last` or the like. Perl's frames must unwind too.
    method !abandon(Pool::Perl5::Process:D \process --> Nil) {
        return if process.end.DEFINITE;
        my \notice = thrown(process, X::AdHoc.new(payload => "a Raku callback was left without returning\n"));
        my \final  = self!await-reply(process, $!link.exchange(notice, FOREVER), FOREVER);
        Pool::Codec::Perl5Reader.read(final, process, Mu) if is-kind(final, 'e');
    }

    method !result(Pool::Perl5::Process:D \process, Any:D \reply, Mu \watched --> Mu) {
        return reply if reply ~~ Int;
        reply.throw if reply ~~ Exception;
        return reply.read-int64(0) if reply.elems == 8;
        failure(reply, Pool::Codec::Perl5Reader.read(reply, process, watched)).rethrow unless is-kind(reply, 'r');
        read-result(reply, process, watched)
    }

    sub failure(Blob:D $reply, List:D $values --> Exception:D) {
        my Mu $error := $values[0];
        return $error if $error.WHAT ~~ Exception && $error !~~ Pool::Perl5::Referent;
        my Exception $failure =
               is-kind($reply, 'k') ?? X::Pool::Perl5::Forked.new(message => $error)
            !! is-kind($reply, 'm') ?? X::Method::NotFound.new(method => $error, typename => $values[1], invocant => Mu)
            !! $values > 1          ?? X::Pool::Perl5::Died.new(payload => $error, message => $values[1])
            !!                         X::AdHoc.new(payload => $error);
        $failure.throw
    }
}
