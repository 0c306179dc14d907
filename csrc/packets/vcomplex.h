/* Vectors of complex numbers. */
#ifndef RB_VCOMPLEX_H
#define RB_VCOMPLEX_H

#include "simd.h"

typedef struct {
    vfloat re, im;
} vcomplex;

RB_INLINE vcomplex plus(vcomplex a, vcomplex b) { return (vcomplex){a.re + b.re, a.im + b.im}; }

RB_INLINE vcomplex minus(vcomplex a, vcomplex b) { return (vcomplex){a.re - b.re, a.im - b.im}; }

RB_INLINE vcomplex real(vfloat a) { return (vcomplex){a, splat(0)}; }

RB_INLINE vcomplex scaled(vcomplex a, vfloat s) { return (vcomplex){a.re * s, a.im * s}; }

RB_INLINE vcomplex conjugate(vcomplex a) { return (vcomplex){a.re, -a.im}; }

RB_INLINE vcomplex times(vcomplex a, vcomplex b)
{
    return (vcomplex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* |a|^2, kept off zero so that it can divide. */
RB_INLINE vfloat norm(vcomplex a) { return a.re * a.re + a.im * a.im + 1e-30f; }

RB_INLINE vcomplex inverse(vcomplex a) { return scaled(conjugate(a), 1.0f / norm(a)); }

/* exp(i angle) */
RB_INLINE vcomplex phasor(vfloat angle)
{
    vfloat turns = angle * (1 / TWO_PI);
    return (vcomplex){cos_turns(turns), cos_turns(turns - 0.25f)};
}

/* The square root of w that lies nearer to `guide`. */
RB_INLINE vcomplex root_near(vcomplex w, vcomplex guide)
{
    /* With r that root, w conj(guide) + |w| guide is r times 2 Re(r conj(guide)). */
    vfloat size = vsqrt(norm(w));
    vcomplex along = plus(times(w, conjugate(guide)), scaled(guide, size));
    return scaled(along, vsqrt(size / norm(along)));
}

/* The polynomial with `count` real coefficients, at i omega. */
RB_INLINE vcomplex at_frequency(const vfloat *coefficients, int count, vfloat omega)
{
    vcomplex sum = {coefficients[count - 1], splat(0)};
    for (int k = count - 2; k >= 0; k--)
        sum = (vcomplex){coefficients[k] - omega * sum.im, omega * sum.re};
    return sum;
}

#endif
