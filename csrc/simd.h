/* Vectors of floats, as wide as the instruction set that the including file is compiled for.
 *
 * Arithmetic and comparisons are the compiler's vector extensions (GCC and Clang). This is the
 * only file that knows one instruction set from another.
 */
#ifndef RB_SIMD_H
#define RB_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "machine.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 16
#define X86(operation) _mm512_##operation##_ps
#elif defined(__AVX2__)
#define LANES 8
#define X86(operation) _mm256_##operation##_ps
#elif defined(__x86_64__)
#define LANES 4
#define X86(operation) _mm_##operation##_ps
#else
#define LANES 4
#endif

typedef float vfloat __attribute__((vector_size(4 * LANES)));
typedef int32_t vint __attribute__((vector_size(4 * LANES))); /* comparisons give 0 or -1 */

RB_INLINE vfloat splat(float x) { return x - (vfloat){0}; }

/* Loads and stores need no alignment. */
RB_INLINE vfloat load(const float *from)
{
    vfloat v;
    memcpy(&v, from, sizeof v);
    return v;
}

RB_INLINE void store(float *to, vfloat v) { memcpy(to, &v, sizeof v); }

RB_INLINE vfloat to_float(vint i) { return __builtin_convertvector(i, vfloat); }

RB_INLINE vint truncated(vfloat x) { return __builtin_convertvector(x, vint); }

/* 0, 1, 2, ... */
RB_INLINE vint lane_numbers(void)
{
    vint numbers = {0};
    for (int lane = 0; lane < LANES; lane++) numbers[lane] = lane;
    return numbers;
}

RB_INLINE vfloat choose(vint mask, vfloat if_set, vfloat if_clear)
{
    return (vfloat)((mask & (vint)if_set) | (~mask & (vint)if_clear));
}

/* Whether any lane of a comparison is true. */
RB_INLINE int any(vint mask)
{
#if LANES == 16
    return _mm512_movepi32_mask((__m512i)mask) != 0;
#elif defined(X86)
    return X86(movemask)((vfloat)mask) != 0;
#else
    return (mask[0] | mask[1] | mask[2] | mask[3]) != 0;
#endif
}

RB_INLINE vfloat vabs(vfloat x) { return (vfloat)((vint)x & INT32_MAX); }

/* vmin and vmax return their second argument where the first is NaN. */
#ifdef X86
RB_INLINE vfloat vmin(vfloat a, vfloat b) { return X86(min)(a, b); }
RB_INLINE vfloat vmax(vfloat a, vfloat b) { return X86(max)(a, b); }
RB_INLINE vfloat vsqrt(vfloat x) { return X86(sqrt)(x); }
#else
RB_INLINE vfloat vmin(vfloat a, vfloat b) { return choose(a < b, a, b); }
RB_INLINE vfloat vmax(vfloat a, vfloat b) { return choose(a > b, a, b); }
RB_INLINE vfloat vsqrt(vfloat x)
{
    for (int lane = 0; lane < LANES; lane++) x[lane] = sqrtf(x[lane]);
    return x;
}
#endif

RB_INLINE vfloat clamp(vfloat x, float low, float high)
{
    return vmin(vmax(x, splat(low)), splat(high));
}

/* Adding this to a float under 2^22 leaves the nearest integer in the low bits of the sum. */
#define ROUNDER 12582912.0f

/* cos(2 pi turns), to 1e-6. */
RB_INLINE vfloat cos_turns(vfloat turns)
{
    vfloat r = turns - ((turns + ROUNDER) - ROUNDER), s = r * r;
    vfloat high = -85.2716215f + s * (58.7904921f + s * -21.0711056f);
    return 0.999999211f + s * (-19.7389804f + s * (64.9286574f + s * high));
}

/* exp(-x) for x > -80, to 4 parts in a million. It stops at 1e-13, so that products of its
 * results do not become subnormal, which is slow. */
RB_INLINE vfloat decay(vfloat x)
{
    vfloat power = vmin(x, splat(30.0f)) * -1.44269504f, whole = power + ROUNDER;
    vfloat r = power - (whole - ROUNDER);
    vfloat high = 0.240221074f + r * (0.0559220356f + r * 0.0096760371f);
    typedef uint32_t vbits __attribute__((vector_size(4 * LANES)));
    return (vfloat)((vbits)(1.00000008f + r * (0.693121034f + r * high)) + ((vbits)whole << 23));
}

#ifdef X86
/* Transpose four vectors within each run of four lanes. */
RB_INLINE void transpose_quads(const vfloat in[4], vfloat out[4])
{
    vfloat low01 = X86(unpacklo)(in[0], in[1]), high01 = X86(unpackhi)(in[0], in[1]);
    vfloat low23 = X86(unpacklo)(in[2], in[3]), high23 = X86(unpackhi)(in[2], in[3]);
    out[0] = X86(shuffle)(low01, low23, 0x44);
    out[1] = X86(shuffle)(low01, low23, 0xEE);
    out[2] = X86(shuffle)(high01, high23, 0x44);
    out[3] = X86(shuffle)(high01, high23, 0xEE);
}
#endif

/* out[k][lane] = from[index[lane] + k] for k < 4. Four-float loads and a transposition are
 * several times faster than four gathers. */
RB_INLINE void load_quads(const float *from, const int32_t index[LANES], vfloat out[4])
{
#ifdef X86
    vfloat rows[4];
    for (int k = 0; k < 4; k++) {
#define QUAD(n) _mm_loadu_ps(from + index[k + 4 * (n)])
#if LANES == 16
        __m512 two = _mm512_insertf32x4(_mm512_broadcast_f32x4(QUAD(0)), QUAD(1), 1);
        rows[k] = _mm512_insertf32x4(_mm512_insertf32x4(two, QUAD(2), 2), QUAD(3), 3);
#elif LANES == 8
        rows[k] = _mm256_set_m128(QUAD(1), QUAD(0));
#else
        rows[k] = QUAD(0);
#endif
#undef QUAD
    }
    transpose_quads(rows, out);
#else
    for (int k = 0; k < 4; k++)
        out[k] = (vfloat){from[index[0] + k], from[index[1] + k], from[index[2] + k],
                          from[index[3] + k]};
#endif
}

/* to[lane * stride + k] = in[k][lane] for k < 4. */
RB_INLINE void store_quads(float *to, int stride, const vfloat in[4])
{
#ifdef X86
    vfloat rows[4];
    transpose_quads(in, rows);
    for (int k = 0; k < 4; k++) {
#define QUAD(n, quad) _mm_storeu_ps(to + (k + 4 * (n)) * stride, quad)
#if LANES == 16
        QUAD(0, _mm512_castps512_ps128(rows[k])), QUAD(1, _mm512_extractf32x4_ps(rows[k], 1));
        QUAD(2, _mm512_extractf32x4_ps(rows[k], 2)), QUAD(3, _mm512_extractf32x4_ps(rows[k], 3));
#elif LANES == 8
        QUAD(0, _mm256_castps256_ps128(rows[k])), QUAD(1, _mm256_extractf128_ps(rows[k], 1));
#else
        QUAD(0, rows[k]);
#endif
#undef QUAD
    }
#else
    for (int k = 0; k < 4; k++)
        for (int lane = 0; lane < LANES; lane++) to[lane * stride + k] = in[k][lane];
#endif
}

/* Exchange each even lane with the next. */
RB_INLINE vfloat swap_pairs(vfloat v)
{
#ifdef X86
    return X86(shuffle)(v, v, 0xB1);
#else
    return (vfloat){v[1], v[0], v[3], v[2]};
#endif
}

#endif
