/* A piece's share of a station's radiation pattern, as the packets of a kernel carry it.
 *
 * The field in one direction is made by the packets of the directions around it, so they blur the
 * pattern A. At wavenumber k, after a path r, they give A + laplacian(A) / (2 (k^2 - i k r)), with
 * the Laplacian taken over directions. That would take a tenth or more from a kernel of P waves
 * ten wavelengths long, so each packet is given the opposite error. Seismograms need more than
 * this: see polarisation.h.
 */
#ifndef RB_PATTERN_H
#define RB_PATTERN_H

#include "fan.h"

typedef struct {
    float complex amplitudes[2]; /* see `respond` */
    float complex curvature[2];  /* minus their Laplacian */
} pattern;

/* The pattern of a force, or of one pressure. A harmonic of degree n has the curvature
 * n (n + dimensions - 2), and a force's degree is 1. */
static inline pattern force_pattern(const rb_setting *s, const piece *p, const float complex *force)
{
    pattern out;
    respond(s, p, force, out.amplitudes);
    for (int j = 0; j < 2; j++) out.curvature[j] = (s->dimensions - 1.0f) * out.amplitudes[j];
    return out;
}

/* The pattern of a fan's own source. A moment tensor's has degree 2, but for its explosive part. */
static inline pattern source_pattern(const rb_setting *s, const rb_fan *fan, const piece *p)
{
    const int D = s->dimensions;
    float complex force[3] = {1};
    if (is_elastic(s)) equivalent_force(s, fan, p, force);
    pattern out = force_pattern(s, p, force);
    if (s->radiator != RB_MOMENT) return out;
    const float mean = (fan->mechanism[0][0] + fan->mechanism[1][1] + fan->mechanism[2][2]) / D;
    for (int a = 0; a < D; a++) force[a] = 2.0f * D * (force[a] - mean * p->takeoff[a]);
    respond(s, p, force, out.curvature);
    return out;
}

/* Set `out` to the amplitudes of the packet that is `time` along a piece. */
static inline void sharpen(const rb_setting *s, const piece *p, const pattern *from, float time,
                           float omega, float complex out[2])
{
    out[0] = from->amplitudes[0], out[1] = from->amplitudes[1];
    if (!is_elastic(s)) return;
    /* The 2 keeps the term bounded for packets that are hardly a wavelength wide. */
    const float real = omega * omega * cosine_between(p->takeoff, p->takeoff) + 2;
    const float imaginary = omega * time, over = 0.5f / (real * real + imaginary * imaginary);
    for (int j = 0; j < 2; j++) out[j] += (real * over + I * (imaginary * over)) * from->curvature[j];
}

#endif
