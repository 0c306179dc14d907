/* How an elastic packet moves the ground at a receiver.
 *
 * With the polarisation of its central ray, a packet's error falls only as 1 / distance. The
 * displacement is a derivative of the scalar wave, and differentiating the packet itself removes
 * that error. Its direction n then becomes, at x,
 *
 *     nu = n + i eta (x - Q),    with eta = c / omega,
 *
 * and the derivative of nu brings terms in eta^2. All vectors here are in the frame of ray_frame.
 */
#ifndef RB_POLARISATION_H
#define RB_POLARISATION_H

#include "fan.h"
#include "vcomplex.h"

/* What a piece's packets have in common. */
typedef struct {
    int mode, direct;
    float mechanism[3][3];       /* of a direct piece: its source, in its frame at the source */
    float complex amplitudes[2]; /* of any other */
} excitation;

static inline excitation excite(const rb_setting *s, const rb_fan *fan, const piece *p)
{
    excitation e = {.mode = mode_of(s, p->layer), .direct = p->parent < 0};
    radiate(s, fan, p, e.amplitudes);
    float frame[3][3];
    ray_frame(p->records, frame);
    for (int j = 0; j < 3; j++)
        for (int b = 0; b < 3; b++) {
            if (s->radiator == RB_FORCE) e.mechanism[0][j] += fan->mechanism[0][b] * frame[j][b];
            for (int i = 0; i < 3 && s->radiator == RB_MOMENT; i++)
                for (int a = 0; a < 3; a++)
                    e.mechanism[i][j] +=
                        frame[i][a] * fan->mechanism[a][b] * frame[j][b] / p->records[VELOCITY];
        }
    /* An explosion radiates no S wave. Its packets would cancel only as well as rays are dense. */
    if (s->radiator == RB_MOMENT && e.mode == S_WAVE) {
        const float mean = (e.mechanism[0][0] + e.mechanism[1][1] + e.mechanism[2][2]) / s->dimensions;
        for (int a = 0; a < s->dimensions; a++) e.mechanism[a][a] -= mean;
    }
    return e;
}

RB_INLINE vcomplex complex_dot(const int D, const vcomplex *u, const vcomplex *v)
{
    vcomplex sum = times(u[0], v[0]);
    for (int a = 1; a < D; a++) sum = plus(sum, times(u[a], v[a]));
    return sum;
}

/* A wave that has met no face: the second or third derivative of the packet. */
RB_INLINE void direct_motion(const int D, rb_radiator radiator, const excitation *e,
                             const vcomplex *nu, vfloat eta, vcomplex *motion)
{
    vcomplex force[3] = {0};
    float trace = 0;
    for (int i = 0; i < D; i++) {
        if (radiator == RB_FORCE) force[i].re = splat(e->mechanism[0][i]);
        for (int j = 0; j < D && radiator == RB_MOMENT; j++)
            force[i] = plus(force[i], scaled(nu[j], splat(e->mechanism[i][j])));
        trace += radiator == RB_MOMENT ? e->mechanism[i][i] : 0;
    }
    vcomplex along = complex_dot(D, nu, force);
    along.re += eta * eta * trace;
    for (int i = 0; i < D; i++) {
        const vfloat near_field = eta * eta * (radiator == RB_MOMENT ? 2.0f : 1.0f);
        const vcomplex longitudinal = plus(times(nu[i], along), scaled(force[i], near_field));
        motion[i] = e->mode == P_WAVE ? longitudinal : minus(force[i], longitudinal);
    }
}

/* A wave that has met a face: P is the gradient of its packet, and S the curl. */
RB_INLINE void scattered_motion(const int D, const excitation *e, const vcomplex *nu,
                                vcomplex *motion)
{
    vcomplex amplitudes[2];
    for (int j = 0; j < 2; j++)
        amplitudes[j] =
            (vcomplex){splat(crealf(e->amplitudes[j])), splat(cimagf(e->amplitudes[j]))};
    for (int i = 0; i < D; i++)
        motion[i] = e->mode == P_WAVE ? times(nu[i], amplitudes[0])
                    : i > 0           ? times(nu[0], amplitudes[i - 1])
                                      : scaled(complex_dot(D - 1, nu + 1, amplitudes), splat(-1));
}

/* Set `displacement` to what multiplies a record's scalar packets at x, along the model's axes. */
RB_INLINE void polarisation(const int D, const rb_setting *s, const excitation *e,
                            const float *record, const float *x, vfloat omega,
                            vcomplex *displacement)
{
    /* Far below the dominant frequency eta levels off, so that spectra can be interpolated. */
    const float low = 0.09f * s->omega * s->omega;
    const vfloat eta = record[VELOCITY] / vsqrt(vsqrt(omega * omega * omega * omega + low * low));
    float frame[3][3];
    ray_frame(record, frame);
    vcomplex nu[3], motion[3];
    for (int j = 0; j < D; j++) {
        float offset = 0;
        for (int a = 0; a < D; a++) offset += frame[j][a] * (x[a] - record[POSITION + a]);
        nu[j] = (vcomplex){splat(j == 0), eta * offset};
    }
    if (e->direct) direct_motion(D, s->radiator, e, nu, eta, motion);
    else scattered_motion(D, e, nu, motion);
    for (int a = 0; a < D; a++) {
        displacement[a] = scaled(motion[0], splat(frame[0][a]));
        for (int j = 1; j < D; j++)
            displacement[a] = plus(displacement[a], scaled(motion[j], splat(frame[j][a])));
    }
}

#endif
