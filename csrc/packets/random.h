/* Random numbers that are functions of a key, so that threads do not change what is drawn. */
#ifndef RB_RANDOM_H
#define RB_RANDOM_H

#include <stdint.h>

/* Random bits that depend on every bit of both arguments (the SplitMix64 finaliser). */
static inline uint64_t mix(uint64_t key, uint64_t counter)
{
    uint64_t x = key + (counter + 1) * 0x9E3779B97F4A7C15u;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9u;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBu;
    return x ^ (x >> 31);
}

static inline uint64_t stream_key(uint64_t seed, uint64_t stream)
{
    return mix(mix(seed, 0), stream);
}

/* In [0, 1), from the low 24 bits. */
static inline float fraction(uint64_t bits) { return (float)(bits & 0xFFFFFF) / 16777216.0f; }

/* Term n of a sequence in [0, 1) that starts at random and steps by the golden ratio. Any run of
 * its terms is spread nearly evenly. */
static inline float golden_sequence(uint64_t key, int n)
{
    return fraction((key + (uint64_t)n * 0x9E3779B97F4A7C15u) >> 40);
}

#endif
