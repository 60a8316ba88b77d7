// The Perl values that Raku holds, and the marks on those that stand for Raku's.

#include "bridge.h"

#define LOANS_PER_LOOK 32
#define SLACK_PAGES 8192

static void *owner;
static HV *loans;    // by address, a reference whose integer slot counts how often Raku holds it
static SV *returned; // the notes of Raku values that Perl is done with
static unsigned unweighed;
static long threshold; // in resident pages

static const MGVTBL proxy_mark;

bool is_bridge_thread(pTHX) { return owner == (void *)&PL_sv_undef; }

IV lend(pTHX_ SV *target) {
    IV id = PTR2IV(target);
    SV *loan = *hv_fetch(loans, (char *)&id, sizeof id, true);
    if (!SvROK(loan)) {
        SvUPGRADE(loan, SVt_PVIV);
        point_at(aTHX_ loan, SvREFCNT_inc_simple_NN(target));
        SvIV_set(loan, 0);
    }
    SvIV_set(loan, SvIVX(loan) + 1);
    unweighed++;
    return id;
}

SV *lent(pTHX_ IV id) {
    SV **loan = hv_fetch(loans, (char *)&id, sizeof id, false);
    return loan ? *loan : &PL_sv_undef;
}

void release(pTHX_ IV id) {
    SV *loan = lent(aTHX_ id);
    if (!SvROK(loan))
        return;
    SvIV_set(loan, SvIVX(loan) - 1);
    if (!SvIVX(loan))
        (void)hv_delete(loans, (char *)&id, sizeof id, G_DISCARD);
}

static void mark_proxy(pTHX_ SV *target, IV id, bool is_object) {
    MAGIC *mark = sv_magicext(target, NULL, PERL_MAGIC_ext, &proxy_mark, INT2PTR(char *, id), 0);
    mark->mg_private = is_object;
}

// A proxy that Perl has blessed into a class of its own is Perl's object.
bool is_proxy(pTHX_ SV *target, IV *id) {
    MAGIC *mark = SvTYPE(target) >= SVt_PVMG && SvMAGIC(target)
                      ? mg_findext(target, PERL_MAGIC_ext, &proxy_mark)
                      : NULL;
    if (!mark || (SvOBJECT(target) && !mark->mg_private))
        return false;
    *id = PTR2IV(mark->mg_ptr);
    return true;
}

static long resident_pages(void) {
    char sizes[128] = "";
    long pages = 0;
    int error = errno, file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (file >= 0) {
        if (read(file, sizes, sizeof sizes - 1) > 0)
            sscanf(sizes, "%*d %ld", &pages);
        close(file);
    }
    errno = error;
    return pages;
}

// Raku's collector cannot see what its references cost here, so it is told when this process swells.
static bool has_grown(void) {
    unweighed = 0;
    long pages = resident_pages();
    if (!threshold)
        threshold = pages + SLACK_PAGES;
    if (pages < threshold)
        return false;
    // Freed memory stays resident, so the next sign that it has been used up is a little more growth.
    threshold = pages + SLACK_PAGES / 32;
    return true;
}

void put_loan_notes(pTHX_ SV *out) {
    if (unweighed >= LOANS_PER_LOOK && has_grown())
        put_letter(aTHX_ out, 'g');
    put_notes(aTHX_ out, returned);
}

// mark($reference, $id, $is_object): what it refers to stands for the Raku value of this id.
XS_INTERNAL(xs_mark) {
    ARGUMENTS(3, 3, "reference, id, is_object");
    if (!SvROK(ST(0)))
        croak_xs_usage(cv, "reference, id, is_object");
    mark_proxy(aTHX_ SvRV(ST(0)), SvIV(ST(1)), SvTRUE(ST(2)));
    XSRETURN_EMPTY;
}

// give_back($id, $count): tells Raku, with the next message, that Perl is done with a value that it
// was sent $count times.
XS_INTERNAL(xs_give_back) {
    ARGUMENTS(2, 2, "id, count");
    if (is_bridge_thread(aTHX)) {
        put_tagged(aTHX_ returned, 'x', SvIV(ST(0)));
        put_word(aTHX_ returned, SvIV(ST(1)));
    }
    XSRETURN_EMPTY;
}

// release_all(): lets go of all that is held for Raku.
XS_INTERNAL(xs_release_all) {
    ARGUMENTS(0, 0, "");
    if (is_bridge_thread(aTHX)) {
        end_links(aTHX);
        sv_2mortal((SV *)loans);
        loans = newHV();
    }
    XSRETURN_EMPTY;
}

void boot_bridge_loans(pTHX) {
    owner = &PL_sv_undef;
    loans = newHV();
    returned = newSVpvs("");
    newXS("Pool::Bridge::Wire::release_all", xs_release_all, __FILE__);
    newXS("Pool::Bridge::Wire::mark", xs_mark, __FILE__);
    newXS("Pool::Bridge::Wire::give_back", xs_give_back, __FILE__);
}
