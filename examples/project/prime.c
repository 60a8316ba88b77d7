// Tests one number.

#include "primes.h"

bool is_prime(int n) {
    for (int divisor = 2; divisor <= n / divisor; divisor++)
        if (n % divisor == 0)
            return false;
    return n > 1;
}
