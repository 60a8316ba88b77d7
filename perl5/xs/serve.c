// A worker's loop, for as long as its calls succeed. Pool::Worker deals with those that do not.
//
// All calls share one frame of the handler, one @_ and one scalar for the item, unless a call keeps
// or changes them.

#include "binding.h"

#include <pthread.h>

// A scalar whose buffer is larger than this holds no second item.
#define LONGEST_REUSED 4096

// What a call's reply is. Pool::Map::Once chooses among all but the first, by these names.
enum reply { REPLY_SCALAR, REPLY_LIST, REPLY_RECORD, REPLY_NOTHING, REPLY_TRUTH, REPLY_INPUT };
static const char *const reply_names[] = {"scalar", "list", "record", "nothing", "truth", "input"};

struct server {
    pool_worker *worker;
    SV *handler;
    OP *start;      // the handler's first op if its frame stays, or else NULL
    SV *holder;     // a reference to the item's scalar
    AV *items;      // if the inputs are indexes
    AV *undo;       // if such an item may be tried again
    int undo_depth; // see note_for_undo
    enum reply reply;
    bool raw, in_host;
    bool is_topic;     // $_ is the item's own scalar
    bool copies_topic; // $_ is a copy, so that `while (<$file>)` leaves the argument alone
};

// Goes up in the child of each fork. It is much cheaper to look at than the process id.
static unsigned generation;

static void note_fork(void) { generation++; }

static void watch_forks(void) { pthread_atfork(NULL, NULL, note_fork); }

static bool has_goto(const OP *op) {
    if (op->op_type == OP_GOTO)
        return true;
    const OP *replacement = op->op_type == OP_SUBST ? cPMOPx(op)->op_pmreplrootu.op_pmreplroot : NULL;
    if (replacement && has_goto(replacement))
        return true;
    for (const OP *kid = op->op_flags & OPf_KIDS ? cUNOPx(op)->op_first : NULL; kid;
         kid = OpSIBLING(kid))
        if (has_goto(kid))
            return true;
    return false;
}

// `goto &sub` replaces the frame, and a debugger wants to see each call.
static bool may_keep_frame(pTHX_ CV *code) {
    return !CvISXSUB(code) && CvROOT(code) && !CvLVALUE(code) && !SvOBJECT(code) && !PL_perldb &&
           !has_goto(CvROOT(code));
}

static inline I32 context_of(enum reply reply) {
    return reply == REPLY_SCALAR || reply >= REPLY_TRUTH ? G_SCALAR : G_LIST;
}

static void replace_topic(pTHX_ SV *topic) {
    SV *old = GvSV(PL_defgv);
    GvSV(PL_defgv) = topic;
    SvREFCNT_dec(old);
}

static inline bool is_plain_array(const AV *array) {
    return array && SvREFCNT(array) == 1 && SvFLAGS(array) == (SVt_PVAV | SVpav_REAL);
}

// Makes `item`, whose reference it takes over, the next argument.
static void replace_item(pTHX_ struct server *server, SV *item) {
    sv_setrv_noinc(server->holder, item);
    if (server->is_topic)
        replace_topic(aTHX_ SvREFCNT_inc_simple_NN(item));
    if (server->start) {
        AV *arguments = GvAV(PL_defgv);
        if (!is_plain_array(arguments)) {
            GvAV(PL_defgv) = newAV();
            SvREFCNT_dec(arguments);
            arguments = GvAV(PL_defgv);
        }
        av_clear(arguments);
        av_push(arguments, SvREFCNT_inc_simple_NN(item));
    }
}

// Whether @_ is the item alone. It puts back one that the handler has shifted.
static inline bool renew_arguments(pTHX_ SV *item) {
    AV *arguments = GvAV(PL_defgv);
    if (!is_plain_array(arguments))
        return false;
    if (AvFILLp(arguments) < 0) {
        av_clear(arguments);
        av_push(arguments, SvREFCNT_inc_simple_NN(item));
    }
    return AvFILLp(arguments) == 0 && AvARRAY(arguments)[0] == item;
}

// Whether a scalar that should have so many references can hold another item. It lets go of what
// the scalar refers to.
static inline bool renew(pTHX_ SV *scalar, U32 references) {
    if (!scalar || SvREFCNT(scalar) != references || SvTYPE(scalar) >= SVt_PVMG || SvREADONLY(scalar))
        return false;
    if (SvROK(scalar))
        sv_unref_flags(scalar, SV_IMMEDIATE_UNREF);
    return SvTYPE(scalar) < SVt_PV || SvLEN(scalar) <= LONGEST_REUSED;
}

static inline void release_item(pTHX_ struct server *server) {
    SV *item = SvRV(server->holder);
    if (server->copies_topic && !renew(aTHX_ GvSV(PL_defgv), 1))
        replace_topic(aTHX_ newSV(0));
    if ((server->start && !renew_arguments(aTHX_ item)) ||
        (server->is_topic && GvSV(PL_defgv) != item) ||
        !renew(aTHX_ item, 1 + server->is_topic + (server->start != NULL)))
        replace_item(aTHX_ server, newSV(0));
}

static inline void set_integer(pTHX_ SV *item, IV number) {
    if (SvFLAGS(item) == (SVt_IV | SVf_IOK | SVp_IOK))
        SvIV_set(item, number);
    else
        sv_setiv(item, number);
}

static inline void set_string(pTHX_ SV *item, const char *data, size_t size, bool is_text) {
    sv_setpvn(item, data, size);
    SvFLAGS(item) = (SvFLAGS(item) & ~SVf_UTF8) | (is_text ? SVf_UTF8 : 0);
}

// False unless the input is one short string.
static inline bool read_string(pTHX_ pool_bytes input, SV *item) {
    const U8 *bytes = (const U8 *)input.data;
    if (!input.size || input.size > LONGEST_REUSED || TAINTING_get)
        return false;
    unsigned major = bytes[0] >> 5, info = bytes[0] & 31;
    size_t head = info < 24 ? 1 : info - 22;
    if ((major != MAJOR_BYTES && major != MAJOR_TEXT) || info > 25 || input.size < head)
        return false;
    size_t size = info < 24 ? info : info == 24 ? bytes[1] : 256u * bytes[1] + bytes[2];
    if (head + size != input.size ||
        (major == MAJOR_TEXT && size && !is_utf8_string(bytes + head, size)))
        return false;
    set_string(aTHX_ item, (const char *)bytes + head, size, major == MAJOR_TEXT);
    return true;
}

// A short string is not shared, as counting that would write to a page of the host's.
static inline void copy_scalar(pTHX_ SV *copy, SV *value) {
    if (is_plain_integer(value))
        set_integer(aTHX_ copy, SvIVX(value));
    else if ((SvFLAGS(value) & (SVf_OK | SVs_GMG | SVs_RMG)) == (SVf_POK | SVp_POK) &&
             SvCUR(value) < LONGEST_REUSED)
        set_string(aTHX_ copy, SvPVX(value), SvCUR(value), SvUTF8(value));
    else
        sv_setsv_flags(copy, value, SV_GMAGIC | COPY_CHEAPLY);
}

// The handler gets a copy, so that a retry finds the element as it was.
static inline void copy_element(pTHX_ struct server *server, IV index) {
    SV **element = av_fetch(server->items, index, 0), *item = SvRV(server->holder);
    if (!element && index > av_top_index(server->items))
        croak("the handler has removed items from the array that is being mapped\n");
    copy_scalar(aTHX_ item, element ? *element : &PL_sv_undef);
    if (server->undo) {
        av_clear(server->undo);
        note_for_undo(aTHX_ server->undo, item, server->undo_depth);
    }
}

static inline void take_item(pTHX_ struct server *server, pool_bytes input) {
    IV number;
    if (!server->raw && read_integer(input.data, input.size, &number)) {
        if (server->items)
            copy_element(aTHX_ server, number);
        else
            set_integer(aTHX_ SvRV(server->holder), number);
    } else if (server->raw || !read_string(aTHX_ input, SvRV(server->holder))) {
        enum reading reading = reading_of(server->raw, library.worker_is_trusted(server->worker));
        note_caller(aTHX_ input.data, input.size);
        SV *value = decode_or_throw(aTHX_ input.data, input.size, reading);
        if (server->items) {
            copy_element(aTHX_ server, SvIV(value));
        } else {
            SvTEMP_off(value); // or the handler's first copy of it could take its buffer away
            replace_item(aTHX_ server, SvREFCNT_inc_simple_NN(value));
        }
    }
}

// Runs the handler in the frame that stays, and does what its `return` would. The results are the
// whole stack.
static inline void run_in_frame(pTHX_ const struct server *server) {
    OP *op = PL_op;
    COP *statement = PL_curcop;
    PMOP *match = PL_curpm;
    I32 scope = PL_savestack_ix;
    PL_op = server->start;
    CALLRUNOPS(aTHX);
    PL_op = op;
    // A `return` in the middle of a list or of a `map` leaves these raised.
    PL_markstack_ptr = PL_markstack + CX_CUR()->blk_oldmarksp;
    PL_scopestack_ix = CX_CUR()->blk_oldscopesp;
    if (context_of(server->reply) == G_SCALAR) {
        PL_stack_base[1] = *PL_stack_sp; // which is undef if the stack is empty
        PL_stack_sp = PL_stack_base + 1;
    }
    for (SSize_t i = 1; i <= PL_stack_sp - PL_stack_base; i++) {
        SV *result = PL_stack_base[i];
        bool is_own = SvPADTMP(result) || (SvTEMP(result) && SvREFCNT(result) == 1);
        if (SvGMAGICAL(result) || (PL_savestack_ix > scope && !is_own && !SvIMMORTAL(result))) {
            result = sv_mortalcopy_flags(result, SV_GMAGIC | COPY_CHEAPLY);
            PL_stack_base[i] = result;
        }
    }
    LEAVE_SCOPE(scope);
    PL_curcop = statement;
    PL_curpm = match;
}

static void run_by_call(pTHX_ const struct server *server) {
    I32 scope = PL_savestack_ix;
    dSP;
    PUSHMARK(SP);
    if (server->holder)
        XPUSHs(SvRV(server->holder));
    PUTBACK;
    call_sv(server->handler, context_of(server->reply));
    LEAVE_SCOPE(scope);
}

// Writes RESULT_LIST and the value.
static SV *encode_marked(pTHX_ SV *value, struct encoded *out) {
    SV *refusal = encode_value(aTHX_ value, false, out);
    if (refusal)
        return refusal;
    SV *whole = newSVpvs_flags(RESULT_LIST, SVs_TEMP);
    sv_catpvn(whole, out->data, out->size);
    out->data = SvPVX(whole);
    out->size = SvCUR(whole);
    return NULL;
}

static inline SV *encode_results(pTHX_ SSize_t count, bool raw, struct encoded *out) {
    if (count == 1)
        return encode_value(aTHX_ PL_stack_base[1], raw, out);
    AV *list = av_make(count, PL_stack_base + 1);
    return encode_marked(aTHX_ sv_2mortal(newRV_noinc((SV *)list)), out);
}

// Calls the handler, and replies. The caller gives it an empty stack of its own.
static inline void answer_call(pTHX_ const struct server *server, pool_bytes input) {
    unsigned own_generation = generation;
    if (server->start)
        run_in_frame(aTHX_ server);
    else
        run_by_call(aTHX_ server);
    if (!server->in_host && generation != own_generation) { // the code forked, and this is its child
        PerlIO_flush(NULL);
        _exit(0);
    }
    SSize_t count = PL_stack_sp - PL_stack_base;
    pool_bytes reply = {"", 0};
    struct encoded out;
    if (server->reply >= REPLY_TRUTH) {
        if (SvTRUE(PL_stack_base[1]))
            reply = server->reply == REPLY_INPUT ? input : (pool_bytes){"\xf5", 1};
    } else if (count && server->reply != REPLY_NOTHING) {
        SV *refusal = encode_results(aTHX_ count, server->raw, &out);
        if (refusal && server->reply == REPLY_RECORD) // only a later run may want the results
            refusal = encode_marked(aTHX_ refusal, &out);
        if (refusal)
            croak("%" SVf "\n", SVfARG(refusal));
        reply = (pool_bytes){out.data, out.size};
    }
    PL_stack_sp = PL_stack_base;
    if (!server->in_host)
        flush_handles(aTHX);
    library.worker_reply(server->worker, reply.data, reply.size);
}

static void answer_calls(pTHX_ struct server *server) {
    replace_item(aTHX_ server, newSV(0));
    if (server->copies_topic)
        replace_topic(aTHX_ newSV(0));
    for (pool_bytes input; library.worker_next_call(server->worker, &input) == POOL_OK;) {
        take_item(aTHX_ server, input);
        if (server->copies_topic)
            copy_scalar(aTHX_ GvSVn(PL_defgv), SvRV(server->holder));
        answer_call(aTHX_ server, input);
        FREETMPS;
        release_item(aTHX_ server);
    }
}

static enum reply reply_of(pTHX_ SV *name) {
    enum reply reply = REPLY_INPUT;
    while (reply > REPLY_SCALAR && !(SvOK(name) && strEQ(SvPV_nolen(name), reply_names[reply])))
        reply--;
    return reply;
}

// serve($worker, \%plan, $in_host, $has_topic): returns when the worker is to stop, and dies with
// the exception of a call that failed. The caller has made $_ its own. If it $has_topic, the handler
// of a pool that stays sees that, as it sees the host's other variables.
XS_INTERNAL(xs_serve) {
    ARGUMENTS(4, 4, "worker, plan, in_host, has_topic");
    HV *plan = (HV *)SvRV(ST(1));
    struct server server = {
        .worker = INT2PTR(pool_worker *, SvUV(ST(0))),
        .handler = field_of(aTHX_ plan, "handler"),
        .holder = sv_newmortal(),
        .items = array_in(aTHX_ plan, "items"),
        .undo = array_in(aTHX_ plan, "undo"),
        .undo_depth = 1 + SvTRUE(field_of(aTHX_ plan, "is_wrapped")),
        .reply = reply_of(aTHX_ field_of(aTHX_ plan, "reply")),
        .raw = SvTRUE(field_of(aTHX_ plan, "raw")),
        .in_host = SvTRUE(ST(2)),
    };
    CV *code = SvTYPE(SvRV(server.handler)) == SVt_PVCV ? (CV *)SvRV(server.handler) : NULL;
    if (!code || !CvISXSUB(code)) { // the $_ of Pool::Bridge is its caller's
        server.is_topic = server.reply != REPLY_SCALAR;
        server.copies_topic = !server.is_topic && !SvTRUE(ST(3));
    }
    ENTER;
    SAVETMPS;
    if (code && may_keep_frame(aTHX_ code)) {
        dMULTICALL;
        U8 gimme = context_of(server.reply);
        save_ary(PL_defgv);
        PUSH_MULTICALL(code);
        server.start = multicall_cop;
        answer_calls(aTHX_ &server);
        POP_MULTICALL;
    } else {
        PUSHSTACKi(PERLSI_MAGIC);
        answer_calls(aTHX_ &server);
        POPSTACK;
    }
    LEAVE;
    XSRETURN_EMPTY;
}

// serve_once($worker, $code, $raw): the same for the one call of a fork, which has no item.
XS_INTERNAL(xs_serve_once) {
    ARGUMENTS(3, 3, "worker, code, raw");
    struct server server = {
        .worker = INT2PTR(pool_worker *, SvUV(ST(0))),
        .handler = ST(1),
        .raw = SvTRUE(ST(2)),
    };
    PUSHSTACKi(PERLSI_MAGIC);
    answer_call(aTHX_ &server, (pool_bytes){0});
    POPSTACK;
    XSRETURN_EMPTY;
}

void boot_serve(pTHX) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    newXS("Pool::XS::serve", xs_serve, __FILE__);
    newXS("Pool::XS::serve_once", xs_serve_once, __FILE__);
}
