// Perl values to CBOR and back, by the rules of docs/values.md.
//
// Both directions may run Perl code, and so may die. All that they allocate belongs to a
// temporary from the start, so nothing leaks then.

#ifndef POOL_CODEC_H
#define POOL_CODEC_H

#include "interpreter.h"

#include <endian.h>

#define MAX_DEPTH 512
#define TOO_DEEP "a value is nested more than " STRINGIFY(MAX_DEPTH) " levels deep"

// The top three bits of an item's first byte.
enum major {
    MAJOR_UNSIGNED,
    MAJOR_NEGATIVE,
    MAJOR_BYTES,
    MAJOR_TEXT,
    MAJOR_ARRAY,
    MAJOR_MAP,
    MAJOR_TAG,
    MAJOR_SIMPLE,
};

// Whole first bytes.
enum {
    CBOR_PAIR = 0x82,
    CBOR_FALSE = 0xf4,
    CBOR_TRUE = 0xf5,
    CBOR_NULL = 0xf6,
    CBOR_UNDEFINED = 0xf7,
    CBOR_HALF = 0xf9,
    CBOR_FLOAT = 0xfa,
    CBOR_DOUBLE = 0xfb,
    CBOR_BREAK = 0xff,
};

enum {
    TAG_POSITIVE = 2,
    TAG_NEGATIVE = 3,
    TAG_SHAREABLE = 28,
    TAG_SHARED = 29,
    TAG_RATIO = 30,
    TAG_BYTES = 64,
    TAG_ONLY_RAKU = 51789,
    TAG_SELF_DESCRIBED = 55799,
    TAG_STORABLE = 1349480300,
    TAG_PERL_TEXT = 1349480301, // around the bytes of a string with the UTF-8 flag that is not Unicode
    TAG_OBJECT = 1349480303,     // around [class, content]. A number stands for that object's class
    TAG_OVERLOADED = 1349480304, // the same, for a class that must have overloading
    TAG_WEAK = 1349480305,       // around a reference
};

static inline bool is_overloaded(pTHX_ HV *class) {
    if (HvAMAGIC(class) && !Gv_AMupdate(class, false))
        HvAMAGIC_off(class);
    return HvAMAGIC(class);
}

// TAG_TAINT_KNOWN, which is 1349480302, and the head of its pair. It only ever begins a value.
#define TAINT_KNOWN_PAIR "\xda\x50\x6f\x6f\x6e\x82"

static inline bool is_taint_known(const char *data, size_t size) {
    const size_t length = sizeof TAINT_KNOWN_PAIR - 1;
    return size > length && !memcmp(data, TAINT_KNOWN_PAIR, length);
}

#define LONGEST_HEAD 9

// Writes an item's first byte and its number, and returns their size. It needs LONGEST_HEAD bytes.
static inline size_t write_head(char *at, enum major major, uint64_t number) {
    if (number < 24) {
        at[0] = (char)(major << 5 | number);
        return 1;
    }
    int order = (number > UINT8_MAX) + (number > UINT16_MAX) + (number > UINT32_MAX);
    uint64_t bytes = htobe64(number << (64 - (8 << order)));
    at[0] = (char)(major << 5 | (24 + order));
    memcpy(at + 1, &bytes, sizeof bytes);
    return 1 + (1 << order);
}

// The next three are for loops over many values, where an integer needs no encoder or decoder.

static inline bool is_plain_integer(const SV *value) {
    const U32 kinds = SVf_OK | SVs_GMG | SVf_IVisUV;
    return (SvFLAGS(value) & kinds) == (SVf_IOK | SVp_IOK);
}

static inline size_t write_integer(char *at, IV number) {
    return write_head(at, number < 0 ? MAJOR_NEGATIVE : MAJOR_UNSIGNED, number < 0 ? ~number : number);
}

// False unless the bytes are one integer that an IV holds.
static inline bool parse_integer(const char *data, size_t size, IV *integer) {
    const U8 *bytes = (const U8 *)data;
    if (!size || bytes[0] >> 5 > MAJOR_NEGATIVE)
        return false;
    unsigned info = bytes[0] & 31;
    if (info > 27 || size != (info < 24 ? 1 : 1 + (1u << (info - 24))))
        return false;
    uint64_t number = info < 24 ? info : 0;
    for (size_t i = 1; i < size; i++)
        number = number << 8 | bytes[i];
    *integer = (IV)(bytes[0] >> 5 == MAJOR_NEGATIVE ? ~number : number);
    return number <= IV_MAX;
}

// The same, but false under -T, where only the decoder knows whether the integer is tainted.
#define read_integer(...) (!TAINTING_get && parse_integer(__VA_ARGS__))

// Between the digits of a big integer and the content of its tag 2 or 3. Each returns a temporary.
SV *magnitude_of_digits(pTHX_ const char *text, size_t size, bool is_negative);
SV *digits_of_magnitude(pTHX_ const char *magnitude, size_t size, bool is_negative);

// An encoded value. It lies in `small` or in a temporary, so do not copy the struct.
struct encoded {
    char *data;
    size_t size, capacity;
    SV *large;
    char small[256];
};

struct manner {
    bool is_raw;
    bool is_canonical; // equal content gives equal bytes in every run
    // NULL, or whether the reader knows TAG_OBJECT and the two after it. Plain values do not ask.
    bool (*is_for_perl)(pTHX_ SV *pool);
    SV *pool;
};

// Fills in `out` and returns NULL, or returns why the value cannot be sent.
SV *encode_plainly(pTHX_ SV *value, const struct manner *manner, struct encoded *out);

// These are in reader.c.
bool is_worker_perl(pTHX_ SV *pool);
bool is_caller_perl(pTHX_ SV *unused);

// These are in taint.c. The first returns what was set before.
bool set_caller_knows_taint(pTHX_ bool knows);
SV *encode_tainting_reply(pTHX_ SV *value, const struct manner *manner, struct encoded *out);
SV *encode_tainting_call(pTHX_ SV *value, const struct manner *manner, struct encoded *out);
void boot_taint(pTHX);

// A worker calls this with each input, so that it says what is tainted only to one who understands.
static inline void note_caller(pTHX_ const char *data, size_t size) {
    if (TAINTING_get)
        set_caller_knows_taint(aTHX_ is_taint_known(data, size));
}

// As encode_plainly, for what a worker sends to its caller.
static inline SV *encode_value(pTHX_ SV *value, bool raw, struct encoded *out) {
    struct manner manner = {.is_raw = raw, .is_for_perl = is_caller_perl};
    return (TAINTING_get ? encode_tainting_reply : encode_plainly)(aTHX_ value, &manner, out);
}

static inline SV *encode_call(pTHX_ SV *value, struct manner manner, struct encoded *out) {
    manner.is_for_perl = is_worker_perl;
    return (TAINTING_get ? encode_tainting_call : encode_plainly)(aTHX_ value, &manner, out);
}

// As encode_plainly, for what a host sends to the workers of a Pool object.
static inline SV *encode_for(pTHX_ SV *pool, SV *value, bool raw, struct encoded *out) {
    return encode_call(aTHX_ value, (struct manner){.is_raw = raw, .pool = pool}, out);
}

// The same for an item that a journal will know by its bytes.
static inline SV *encode_canonically_for(pTHX_ SV *pool, SV *value, bool raw, struct encoded *out) {
    struct manner manner = {.is_raw = raw, .is_canonical = true, .pool = pool};
    return encode_call(aTHX_ value, manner, out);
}

// How bytes are read. READ_NO_OBJECTS is for those of a queue that is not trusted.
enum reading { READ_ALL, READ_RAW, READ_NO_OBJECTS };

static inline enum reading reading_of(bool raw, bool is_trusted) {
    return raw ? READ_RAW : is_trusted ? READ_ALL : READ_NO_OBJECTS;
}

#define UNTRUSTED "a value from the queue holds a Perl object, and trust_objects is not set"

// Sets `value`, a new scalar that has an owner, and returns NULL; or returns why it cannot.
SV *decode_value(pTHX_ const char *data, size_t size, enum reading reading, SV *value);

// As decode_value, but returns a temporary or dies with a Pool::Error.
SV *decode_or_throw(pTHX_ const char *data, size_t size, enum reading reading);

#endif
