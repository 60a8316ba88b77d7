// Keeps Raku's arrays, hashes and variables in step with the plain Perl values that stand for them.
//
// Freeing a value may run a destructor, which may call Raku, which reviews the links in its turn.
// So notes wait here for whichever message goes next, and no link is touched after Perl code ran.

#include "bridge.h"

// Both sides compare each link at each message, so old links are tied while all have too many
// elements. A link's age is in messages. A tie in the middle of a call is the last resort, so the
// end of a call counts for more.
#define OLD 64
#define WEIGHT_OF_OLD 512
#define VERY_OLD 1024
#define WEIGHT_OF_VERY_OLD 64
#define AGE_OF_A_CALL 4

enum order { BY_ID, BY_PLACE, ORDERS };

struct link {
    struct link *next[ORDERS]; // in `chains`
    IV id;
    SV *place;
    struct snapshot before; // empty while the place is being filled
    size_t index;           // in `links`
    size_t age;
    bool is_fresh; // it came in Raku's last message
    bool is_kept;  // Raku has been told so
    U32 inner;     // for drop_cycles: how many of its references come from links
    bool is_reached;
};

static struct link **links; // oldest first, so parents before children; NULL for a dropped one
static size_t count, capacity;
static struct link **chains[ORDERS]; // Perl's hashes would double what a small link costs
static SV *changes, *fates; // notes
static int reviews;         // how many run, one inside the other

static IV key_of(const struct link *link, enum order order) {
    return order == BY_ID ? link->id : PTR2IV(link->place);
}

// Where the link with this key is chained, or else the end of its chain.
static struct link **slot_of(enum order order, IV key) {
    struct link **slot = &chains[order][((uint64_t)key * 0x9e3779b97f4a7c15 >> 32) & (capacity - 1)];
    while (*slot && key_of(*slot, order) != key)
        slot = &(*slot)->next[order];
    return slot;
}

static struct link *find(enum order order, IV key) { return count ? *slot_of(order, key) : NULL; }

static void enter(struct link *link) {
    for (enum order order = 0; order < ORDERS; order++) {
        link->next[order] = NULL;
        *slot_of(order, key_of(link, order)) = link;
    }
}

static void grow(void) {
    capacity = capacity ? 2 * capacity : 16;
    Renew(links, capacity, struct link *);
    for (enum order order = 0; order < ORDERS; order++) {
        Safefree(chains[order]);
        Newxz(chains[order], capacity, struct link *);
    }
    for (size_t i = 0; i < count; i++)
        if (links[i])
            enter(links[i]);
}

SV *linked(IV id) {
    struct link *link = find(BY_ID, id);
    return link ? link->place : NULL;
}

// A copy is Perl's own. It is linked only until the call ends, so that Raku hears of a change.
static bool is_copy(const struct link *link) { return link && link->id < 0; }

bool is_link(SV *place, IV *id) {
    struct link *link = find(BY_PLACE, PTR2IV(place));
    if (!link || is_copy(link))
        return false;
    *id = link->id;
    return true;
}

void add_link(IV id, SV *place) {
    struct link *link = find(BY_ID, id);
    if (!link) {
        if (count == capacity)
            grow();
        Newx(link, 1, struct link);
        *link = (struct link){.id = id, .place = SvREFCNT_inc_simple_NN(place), .index = count};
        links[count++] = link;
        enter(link);
    }
    link->is_fresh = true;
}

// The old snapshot lasts until the temporaries are freed.
static struct snapshot take_snapshot(pTHX_ struct link *link) {
    struct snapshot old = link->before;
    link->before = (struct snapshot){0};
    sv_2mortal(old.copy);
    sv_2mortal(old.origins);
    return old;
}

void settle(pTHX_ IV id) {
    struct link *link = find(BY_ID, id);
    if (!link)
        return;
    take_snapshot(aTHX_ link);
    link->before = snapshot_of(aTHX_ link->place);
}

// Ends a link. Its place lasts until the temporaries are freed.
static SV *unlink_place(pTHX_ struct link *link) {
    SV *place = sv_2mortal(link->place);
    SvTEMP_off(place);
    take_snapshot(aTHX_ link);
    for (enum order order = 0; order < ORDERS; order++)
        *slot_of(order, key_of(link, order)) = link->next[order];
    links[link->index] = NULL;
    Safefree(link);
    return place;
}

static SV *drop(pTHX_ struct link *link) {
    if (link->is_kept)
        put_tagged(aTHX_ fates, 'y', link->id);
    return unlink_place(aTHX_ link);
}

// Notes a change, if there is one. A change that cannot be sent is an exception only once.
static bool report(pTHX_ struct link *link, bool is_sole) {
    if (!link->before.copy || !has_changed(aTHX_ link->place, link->before.copy))
        return false;
    SV *note = new_message(aTHX), *place = keep_alive(aTHX_ link->place);
    SvTEMP_off(place);
    struct snapshot before = take_snapshot(aTHX_ link);
    if (!is_sole)
        link->before = snapshot_of(aTHX_ place);
    put_tagged(aTHX_ note, 'c', link->id);
    put_difference(aTHX_ note, place, before, is_sole);
    put_notes(aTHX_ changes, note);
    return true;
}

static bool has_shared_part(pTHX_ SV *place) {
    EACH_PART(part, place)
        if (part != place && is_shared(aTHX_ part))
            return true;
    return false;
}

static bool is_tied_by_perl(SV *place) {
    return SvRMAGICAL(place) && SvTYPE(place) >= SVt_PVAV && mg_find(place, PERL_MAGIC_tied);
}

// Drops the links that Perl has let go of. Returns whether there were any.
static bool drop_unheld(pTHX) {
    bool has_dropped = false;
    for (size_t i = 0; i < count; i++) {
        SV *place = links[i] ? links[i]->place : NULL;
        bool is_lost = place && is_tied_by_perl(place);
        if (!is_lost && (!place || SvREFCNT(place) > 1 || has_shared_part(aTHX_ place)))
            continue;
        report(aTHX_ links[i], !is_lost && !SvOBJECT(place));
        if (links[i])
            drop(aTHX_ links[i]);
        if (is_lost)
            warn("Perl has tied a Raku array or hash, so Raku's no longer follows it\n");
        FREETMPS;
        has_dropped = true;
    }
    return has_dropped;
}

static bool report_kept(pTHX) {
    bool has_reported = false;
    for (size_t i = 0; i < count; i++)
        has_reported |= links[i] && report(aTHX_ links[i], false);
    FREETMPS;
    return has_reported;
}

static void drop_copies(pTHX) {
    for (size_t i = 0; i < count; i++)
        if (is_copy(links[i]))
            drop(aTHX_ links[i]);
    FREETMPS;
}

static struct link *link_behind(SV *part) {
    return SvROK(part) ? find(BY_PLACE, PTR2IV(SvRV(part))) : NULL;
}

static void count_inner(pTHX_ SV *container) {
    EACH_PART(part, container) {
        struct link *child = link_behind(part);
        if (child && !SvWEAKREF(part))
            child->inner++;
    }
}

// Sets `is_reached` of each link that Perl can get at.
static void trace(pTHX) {
    struct link **pending = (struct link **)SvPVX(sv_2mortal(newSV(count * sizeof *pending)));
    size_t waiting = 0;
    for (size_t i = 0; i < count; i++) {
        struct link *link = links[i];
        if (link && (link->is_reached = SvREFCNT(link->place) > 1 + link->inner ||
                                        SvOBJECT(link->place) || has_shared_part(aTHX_ link->place)))
            pending[waiting++] = link;
    }
    while (waiting) {
        SV *place = pending[--waiting]->place;
        EACH_PART(part, place) {
            struct link *child = link_behind(part);
            if (child && !child->is_reached)
                (pending[waiting++] = child)->is_reached = true;
        }
    }
}

static void empty(pTHX_ SV *place) {
    SvREADONLY_off(place);
    if (SvTYPE(place) == SVt_PVAV)
        av_clear((AV *)place);
    else if (SvTYPE(place) == SVt_PVHV)
        hv_clear((HV *)place);
    else
        sv_setsv(place, &PL_sv_undef);
}

// Drops the links that only other such links hold. Their snapshots keep destructors from running
// until all are gone.
static void drop_cycles(pTHX) {
    for (size_t i = 0; i < count; i++)
        if (links[i])
            links[i]->inner = 0;
    for (size_t i = 0; i < count; i++) {
        if (links[i] && links[i]->before.copy) {
            count_inner(aTHX_ links[i]->place);
            count_inner(aTHX_ links[i]->before.copy);
        }
    }
    trace(aTHX);
    for (size_t i = 0; i < count; i++)
        if (links[i] && !links[i]->is_reached)
            empty(aTHX_ drop(aTHX_ links[i]));
    FREETMPS;
}

static size_t weight_of(pTHX_ const struct link *link) {
    SV *place = link && !is_copy(link) ? link->place : &PL_sv_undef;
    return SvTYPE(place) == SVt_PVAV   ? 1 + (size_t)size_of((AV *)place)
           : SvTYPE(place) == SVt_PVHV ? 1 + (size_t)HvUSEDKEYS((HV *)place)
                                       : 0;
}

// Whether `local` may have an element to put back. Its record of that has the container's address.
static bool has_local_part(pTHX_ SV *place) {
    for (SSize_t i = 0; i < PL_savestack_ix; i++)
        if (PL_savestack[i].any_ptr == place)
            return true;
    return false;
}

// A tie would lift a lock, restart an `each` or miss the end of a `local`. Between calls, an element
// that something else holds is a lasting reference to it, which would not see what Raku writes.
static bool may_tie(pTHX_ SV *place, bool is_outermost) {
    return !SvREADONLY(place) && !(is_outermost && has_shared_part(aTHX_ place)) &&
           (SvTYPE(place) == SVt_PVAV || !HvEITER_get((HV *)place)) &&
           !has_local_part(aTHX_ place);
}

static int store_through_tie(pTHX_ SV *element, MAGIC *magic) {
    return PL_vtbl_packelem.svt_set(aTHX_ element, magic);
}

// In the middle of a call, Perl's stack may point at the elements. So they stay under the tie, and
// pass on what is written to them.
static void forward_elements(pTHX_ SV *place) {
    static const MGVTBL forward = {.svt_set = store_through_tie};
    SV *tie = mg_find(place, PERL_MAGIC_tied)->mg_obj;
    struct cursor cursor = {0};
    if (SvTYPE(place) == SVt_PVHV) {
        for (HE *entry; (entry = next_entry(aTHX_ (HV *)place, &cursor));)
            if (!SvIMMORTAL(HeVAL(entry)))
                sv_magicext(HeVAL(entry), tie, PERL_MAGIC_tiedelem, &forward,
                            (char *)sv_2mortal(newSVhek(HeKEY_hek(entry))), HEf_SVKEY);
        return;
    }
    for (SV *element; (element = next_part(aTHX_ place, &cursor));)
        if (!SvIMMORTAL(element))
            sv_magicext(element, tie, PERL_MAGIC_tiedelem, &forward, NULL, cursor.passed - 1);
}

static void tie_oldest(pTHX_ bool is_outermost) {
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += weight_of(aTHX_ links[i]);
    for (size_t i = 0; i < count; i++) {
        size_t weight = weight_of(aTHX_ links[i]);
        if (!weight)
            continue;
        size_t age = links[i]->age += is_outermost ? AGE_OF_A_CALL : 1;
        if (age <= OLD || total <= (age > VERY_OLD ? WEIGHT_OF_VERY_OLD : WEIGHT_OF_OLD) ||
            !may_tie(aTHX_ links[i]->place, is_outermost))
            continue;
        total -= weight;
        IV id = links[i]->id;
        SV *place = unlink_place(aTHX_ links[i]);
        if (is_outermost)
            empty(aTHX_ place);
        put_tagged(aTHX_ fates, 't', id);
        CALL_SUB("Pool::Bridge::Proxies::tie_in_place", sv_2mortal(newRV_inc(place)),
                 sv_2mortal(newSViv(id)));
        forward_elements(aTHX_ place);
    }
    FREETMPS;
}

static void close_gaps(void) {
    size_t left = 0;
    for (size_t i = 0; i < count; i++)
        if (links[i])
            links[left++] = links[i];
    for (size_t i = 0; i < left; i++)
        links[i]->index = i;
    count = left;
}

void review_links(pTHX_ bool is_outermost) {
    if (!count)
        return;
    ENTER;
    SAVETMPS;
    SAVEINT(reviews);
    is_outermost = !reviews++ && is_outermost;
    do {
        while (drop_unheld(aTHX)) {
        }
    } while (report_kept(aTHX) && drop_unheld(aTHX));
    if (is_outermost)
        drop_copies(aTHX);
    if (reviews == 1)
        close_gaps();
    if (is_outermost && count)
        drop_cycles(aTHX);
    if (reviews == 1)
        tie_oldest(aTHX_ is_outermost);
    for (size_t i = 0; i < count; i++) {
        if (links[i] && links[i]->is_fresh) {
            put_tagged(aTHX_ fates, 'k', links[i]->id);
            links[i]->is_fresh = false;
            links[i]->is_kept = true;
        }
    }
    LEAVE;
}

void put_link_notes(pTHX_ SV *out) {
    put_notes(aTHX_ out, changes);
    put_notes(aTHX_ out, fates);
}

void end_links(pTHX) {
    for (size_t i = 0; i < count; i++)
        if (links[i])
            unlink_place(aTHX_ links[i]);
}

void boot_bridge_links(pTHX) {
    changes = newSVpvs("");
    fates = newSVpvs("");
}
