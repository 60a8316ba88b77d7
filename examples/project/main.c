// Prints the count.

#include "primes.h"
#include <stdio.h>

int main(void) {
    printf("%d primes below 1000\n", count_primes(1000));
    return 0;
}
