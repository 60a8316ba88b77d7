// What the encoder has met in one value, by address. Most values need only the first few slots.

#ifndef POOL_SEEN_H
#define POOL_SEEN_H

#include "interpreter.h"

struct sighting {
    const void *address; // NULL in a free slot
    IV number;
};

// The slots lie in `few` or in a temporary, so do not copy the struct.
struct seen {
    struct sighting *slots, few[8];
    size_t count, mask;
};

static inline void forget_all(struct seen *seen) {
    seen->slots = memset(seen->few, 0, sizeof seen->few);
    seen->count = 0;
    seen->mask = C_ARRAY_LENGTH(seen->few) - 1;
}

static inline struct sighting *slot_for(const struct seen *seen, const void *address) {
    size_t index = (uint64_t)(uintptr_t)address * 0x9e3779b97f4a7c15u >> 32;
    while (seen->slots[index &= seen->mask].address && seen->slots[index].address != address)
        index++;
    return seen->slots + index;
}

static inline void add_slots(pTHX_ struct seen *seen) {
    const struct sighting *old = seen->slots, *end = old + seen->mask + 1;
    seen->mask = 4 * seen->mask + 3;
    size_t size = (seen->mask + 1) * sizeof *old;
    seen->slots = memset(SvPVX(sv_2mortal(newSV(size))), 0, size);
    for (; old < end; old++)
        if (old->address)
            *slot_for(seen, old->address) = *old;
}

// The number that is kept for an address, which is 0 at first. It moves when another is added.
static inline IV *number_for(pTHX_ struct seen *seen, const void *address) {
    if (2 * seen->count > seen->mask)
        add_slots(aTHX_ seen);
    struct sighting *slot = slot_for(seen, address);
    seen->count += !slot->address;
    slot->address = address;
    return &slot->number;
}

#endif
