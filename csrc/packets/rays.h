/* A vector of rays with their tangents, and one Runge-Kutta step along them. */
#ifndef RB_RAYS_H
#define RB_RAYS_H

#include "fan.h"
#include "medium.h"
#include "vcomplex.h"

#define MOST_TANGENTS 6

typedef struct {
    vfloat q[3], p[3];
} phase_point;

/* Every member is a vfloat, so that rays can be moved between lanes without naming them. */
typedef struct {
    phase_point y[1 + MOST_TANGENTS]; /* the ray, then its tangents */
    medium at;                        /* where the ray is */
    vfloat time;
    vcomplex root;      /* the unit number along the root of the determinant; see shape.h */
    vfloat parity;      /* -1 after an odd number of reflections */
    vcomplex strength;  /* the product of the faces' coefficients */
    vfloat steepness;   /* the least cosine of its angles of transmission */
    vfloat weight;      /* its share of the source */
    vfloat c_source, offset[3], delay;
    vfloat parent;      /* a piece's index; floats hold integers exactly up to 2^24 */
    vfloat spent;       /* 1 if it will have no children */
    vfloat until, number;
    vfloat transverse[3], takeoff[3]; /* elastic waves only: see fan.h */
    vcomplex response[2][3];
} rays;

enum { RAY_FIELDS = sizeof(rays) / sizeof(vfloat) };

RB_INLINE void copy_lane(rays *to, int to_lane, const rays *from, int from_lane)
{
    for (int k = 0; k < RAY_FIELDS; k++)
        ((vfloat *)to)[k][to_lane] = ((const vfloat *)from)[k][from_lane];
}

RB_INLINE void copy_where(vint mask, rays *to, const rays *from)
{
    for (int k = 0; k < RAY_FIELDS; k++)
        ((vfloat *)to)[k] = choose(mask, ((const vfloat *)from)[k], ((vfloat *)to)[k]);
}

/* A point source turns its rays d - 1 ways, and a beam also shifts them as many ways. The
 * phase-space launch varies all of q and p. Shifts follow turns. */
RB_INLINE int turn_count(const rb_setting *s)
{
    return s->dimensions - (s->launch != RB_PHASE_SPACE);
}

RB_INLINE int tangent_count(const rb_setting *s)
{
    return turn_count(s) * (s->launch == RB_POINT ? 1 : 2);
}

RB_INLINE vfloat dot(const int D, const vfloat *a, const vfloat *b)
{
    vfloat sum = a[0] * b[0];
    for (int k = 1; k < D; k++) sum += a[k] * b[k];
    return sum;
}

/* The ray equations, with |p| = 1 / c. */
RB_INLINE phase_point ray_rate(const int D, const medium *m, const phase_point *ray)
{
    phase_point rate = {0};
    vfloat slowness = 1.0f / m->c;
    for (int a = 0; a < D; a++) {
        rate.q[a] = m->c * m->c * ray->p[a];
        rate.p[a] = -slowness * m->gradient[a];
    }
    return rate;
}

RB_INLINE phase_point tangent_rate(const int D, const medium *m, const phase_point *ray,
                                   const phase_point *tangent)
{
    phase_point rate = {0};
    vfloat c2 = m->c * m->c, slowness = 1.0f / m->c, along = m->c * dot(D, ray->p, tangent->p);
    vfloat speed_up = m->c * (dot(D, m->gradient, tangent->q) - c2 * along);
    for (int a = 0; a < D; a++) {
        rate.q[a] = speed_up * ray->p[a] + c2 * tangent->p[a];
        rate.p[a] = -slowness * dot(D, m->hessian[a], tangent->q) - along * m->gradient[a];
    }
    return rate;
}

/* to = from + step * rate */
RB_INLINE void move(const int D, phase_point *to, const phase_point *from, vfloat step,
                    const phase_point *rate)
{
    for (int a = 0; a < D; a++) {
        to->q[a] = from->q[a] + step * rate->q[a];
        to->p[a] = from->p[a] + step * rate->p[a];
    }
}

RB_INLINE void runge_kutta(const int D, int tangents, const rb_layer *layer, rays *r, vfloat dt)
{
    static const float to_next[4] = {0.5f, 0.5f, 1, 0}, share[4] = {1, 2, 2, 1};
    phase_point trial[1 + MOST_TANGENTS], sum[1 + MOST_TANGENTS];
    const phase_point *now = r->y, *so_far = r->y;
    for (int stage = 0; stage < 4; stage++) {
        phase_point *total = stage < 3 ? sum : r->y;
        /* The ray comes last, because its tangents' rates need it unchanged. */
        for (int k = tangents; k >= 0; k--) {
            phase_point rate = k ? tangent_rate(D, &r->at, now, now + k) : ray_rate(D, &r->at, now);
            move(D, total + k, so_far + k, dt * (share[stage] / 6), &rate);
            if (stage < 3) move(D, trial + k, r->y + k, dt * to_next[stage], &rate);
        }
        now = stage < 3 ? trial : r->y;
        so_far = sum;
        sample_medium(D, layer, now->q, &r->at);
    }
    /* Left alone, |p| c would drift from 1. */
    vfloat correction = 1.0f / (r->at.c * vsqrt(dot(D, r->y->p, r->y->p)));
    for (int a = 0; a < D; a++) r->y->p[a] *= correction;
    r->time += dt;
}

/* The unit vectors along the rays. In 2D the third component is zero. */
RB_INLINE void ray_direction(const rays *r, vfloat direction[3])
{
    for (int a = 0; a < 3; a++) direction[a] = r->at.c * r->y->p[a];
}

RB_INLINE void cross(const vfloat u[3], const vfloat v[3], vfloat out[3])
{
    for (int a = 0; a < 3; a++)
        out[a] = u[(a + 1) % 3] * v[(a + 2) % 3] - u[(a + 2) % 3] * v[(a + 1) % 3];
}

/* Turn the transverse vector by the least rotation that takes `before` to the ray's direction.
 * Step by step, this is how the polarisation of an S wave follows its ray. */
RB_INLINE void carry_transverse(rays *r, const vfloat before[3])
{
    vfloat now[3];
    ray_direction(r, now);
    const vfloat tilt = dot(3, r->transverse, now) / vmax(1.0f + dot(3, before, now), splat(0.1f));
    for (int a = 0; a < 3; a++) r->transverse[a] -= tilt * (before[a] + now[a]);
}

/* Move each ray by its own time step, which may be zero or negative. */
static void advance(const rb_setting *s, const rb_layer *layer, rays *r, vfloat dt)
{
    vfloat before[3];
    ray_direction(r, before);
    if (s->dimensions == 2) runge_kutta(2, tangent_count(s), layer, r, dt);
    else runge_kutta(3, tangent_count(s), layer, r, dt);
    if (is_elastic(s)) carry_transverse(r, before);
}

#endif
