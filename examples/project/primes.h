// A small project for build.pl to compile and link.

#ifndef PRIMES_H
#define PRIMES_H

#include <stdbool.h>

bool is_prime(int n);
int count_primes(int limit);

#endif
