// Converts a big integer between its decimal digits, as Math::BigInt has it, and its bytes, as CBOR
// has it. Math::BigInt's own conversion takes quadratic time.
//
// Each half of the number is converted, and Karatsuba's multiplication joins the two.

#include "codec.h"

// A limb has 40 bits, which leaves room for the sums that Karatsuba's method makes of limbs.
enum { LIMB_DIGITS = 12, LIMB_BYTES = 5, FEW_LIMBS = 32 };
#define DECIMAL UINT64_C(1000000000000)
#define BINARY (UINT64_C(1) << 8 * LIMB_BYTES)

__extension__ typedef unsigned __int128 column;

// The least significant limb comes first.
struct number {
    uint64_t *limbs;
    size_t count;
};

static struct number new_number(size_t count) {
    struct number number = {.count = count};
    Newxz(number.limbs, count + 1, uint64_t);
    return number;
}

// Fills 2 * count columns with the product of two numbers of `count` limbs, without carrying.
static void multiply(const uint64_t *a, const uint64_t *b, size_t count, column *product) {
    if (count <= FEW_LIMBS) {
        Zero(product, 2 * count, column);
        for (size_t i = 0; i < count; i++)
            for (size_t j = 0; j < count; j++)
                product[i + j] += (column)a[i] * b[j];
        return;
    }
    size_t high = count / 2, low = count - high;
    uint64_t *sums = new_number(2 * low).limbs;
    for (size_t i = 0; i < low; i++) {
        sums[i] = a[i] + (i < high ? a[low + i] : 0);
        sums[low + i] = b[i] + (i < high ? b[low + i] : 0);
    }
    column *middle;
    Newx(middle, 2 * low, column);
    multiply(sums, sums + low, low, middle);
    multiply(a, b, low, product);
    multiply(a + low, b + low, high, product + 2 * low);
    for (size_t i = 0; i < 2 * low; i++)
        middle[i] -= product[i] + (i < 2 * high ? product[2 * low + i] : 0);
    for (size_t i = 0; i < 2 * low; i++)
        product[low + i] += middle[i];
    Safefree(middle);
    Safefree(sums);
}

// a * b + c, where neither a nor c has more limbs than b.
static struct number multiply_add(struct number a, struct number b, struct number c, uint64_t base) {
    struct number padded = new_number(b.count), result = new_number(2 * b.count);
    Copy(a.limbs, padded.limbs, a.count, uint64_t);
    column *product, carry = 0;
    Newx(product, result.count, column);
    multiply(padded.limbs, b.limbs, b.count, product);
    for (size_t i = 0; i < result.count; i++, carry /= base) {
        carry += product[i] + (i < c.count ? c.limbs[i] : 0);
        result.limbs[i] = (uint64_t)(carry % base);
    }
    while (result.count && !result.limbs[result.count - 1])
        result.count--;
    Safefree(product);
    Safefree(padded.limbs);
    return result;
}

static struct number of_limb(uint64_t limb, uint64_t base) {
    struct number number = new_number(limb < base ? 1 : 2);
    number.limbs[0] = limb % base;
    number.limbs[1] = limb / base;
    return number;
}

// powers[n] is the old base to the power of 2^n, in the new base.
static struct number join_halves(const uint64_t *limbs, size_t count, const struct number *powers,
                                 uint64_t base) {
    if (count <= 1)
        return of_limb(limbs[0], base);
    int order = 63 - __builtin_clzll(count - 1);
    size_t half = (size_t)1 << order;
    struct number low = join_halves(limbs, half, powers, base);
    struct number high = join_halves(limbs + half, count - half, powers, base);
    struct number whole = multiply_add(high, powers[order], low, base);
    Safefree(low.limbs);
    Safefree(high.limbs);
    return whole;
}

// It frees `number`.
static struct number convert(struct number number, uint64_t from, uint64_t to) {
    struct number powers[64] = {of_limb(from, to)};
    int known = 1;
    for (; (size_t)1 << known < number.count; known++)
        powers[known] = multiply_add(powers[known - 1], powers[known - 1], (struct number){0}, to);
    struct number converted = join_halves(number.limbs, number.count, powers, to);
    while (known--)
        Safefree(powers[known].limbs);
    Safefree(number.limbs);
    return converted;
}

// How a number is written, with its most significant place first.
struct notation {
    uint64_t base;
    unsigned radix, places; // of one limb
    char zero;
};

static const struct notation digits = {DECIMAL, 10, LIMB_DIGITS, '0'};
static const struct notation bytes = {BINARY, 256, LIMB_BYTES, 0};

// Adds `step`, which is -1, 0 or 1, on the way. The sum must not be negative.
static SV *rewrite(pTHX_ const char *text, size_t size, struct notation from, struct notation to,
                   int step) {
    struct number number = new_number(size / from.places + 1);
    for (size_t i = 0; i < size; i++) {
        uint64_t *limb = &number.limbs[(size - 1 - i) / from.places];
        *limb = *limb * from.radix + (U8)(text[i] - from.zero);
    }
    for (size_t i = 0; step && i < number.count; i++) {
        bool wraps = number.limbs[i] == (step < 0 ? 0 : from.base - 1);
        number.limbs[i] = (number.limbs[i] + from.base + step) % from.base;
        step = wraps ? step : 0;
    }
    number = convert(number, from.base, to.base);

    size_t length = number.count * to.places + 1;
    SV *result = sv_2mortal(newSV(length));
    char *start = SvPVX(result), *end = start + length, *at = end;
    for (size_t i = 0; i < number.count; i++)
        for (unsigned place = 0; place < to.places; place++, number.limbs[i] /= to.radix)
            *--at = (char)(to.zero + number.limbs[i] % to.radix);
    *--at = to.zero;
    Safefree(number.limbs);
    while (at + 1 < end && *at == to.zero)
        at++;
    return newSVpvn_flags(at, end - at, SVs_TEMP);
}

SV *magnitude_of_digits(pTHX_ const char *text, size_t size, bool is_negative) {
    return rewrite(aTHX_ text, size, digits, bytes, -is_negative);
}

SV *digits_of_magnitude(pTHX_ const char *magnitude, size_t size, bool is_negative) {
    return rewrite(aTHX_ magnitude, size, bytes, digits, is_negative);
}
