// Counts the primes below a limit.

#include "primes.h"

int count_primes(int limit) {
    int count = 0;
    for (int n = 0; n < limit; n++)
        count += is_prime(n);
    return count;
}
