/* From a ray's tangents to the amplitude and shape of its packets. */
#ifndef RB_SHAPE_H
#define RB_SHAPE_H

#include "fan.h"
#include "rays.h"

/* A column of a matrix whose elements are polynomials: [power][axis]. */
typedef struct {
    vfloat term[5][3];
} column;

/* The vector whose dot product with the first of `columns` is their determinant. Its degree is
 * D - 1 times theirs. */
RB_INLINE column cofactors(const int D, const int degree, const column columns[3])
{
    column out = {0};
    for (int j = 0; j <= degree; j++) {
        const vfloat *u = columns[1].term[j];
        if (D == 2) out.term[j][0] = u[1], out.term[j][1] = -u[0];
        for (int k = 0; D == 3 && k <= degree; k++)
            for (int a = 0; a < 3; a++) {
                const vfloat *v = columns[2].term[k];
                int b = (a + 1) % 3, c = (a + 2) % 3;
                out.term[j + k][a] += u[b] * v[c] - u[c] * v[b];
            }
    }
    return out;
}

RB_INLINE void set_term(const int D, column *to, int power, const vfloat *from)
{
    for (int a = 0; a < D; a++) to->term[power][a] = from[a];
}

/* Z = [dQ/dt, tangents' dQ] + i omega [dp/dt, tangents' dp] */
RB_INLINE vcomplex point_shape(const int D, const rb_setting *s, const rays *r, vfloat *record)
{
    phase_point rate = ray_rate(D, &r->at, r->y);
    column z[3];
    for (int j = 0; j < D; j++) {
        set_term(D, z + j, 0, j ? r->y[j].q : rate.q);
        set_term(D, z + j, 1, j ? r->y[j].p : rate.p);
    }
    column rest = cofactors(D, 1, z);
    for (int n = 0; n < D; n++) {
        record[SHAPE + n] += r->parity * dot(D, rate.q, rest.term[n]);
        record[SHAPE + n + 1] += r->parity * dot(D, rate.p, rest.term[n]);
        record[WINDOW_TERM + n] = r->parity * dot(D, r->y->p, rest.term[n]);
    }
    return at_frequency(record + SHAPE, D + 1, splat(s->omega));
}

/* With z = i omega, z Z = dQ/dp0 + z (dQ/dq + dp/dp0) + z^2 dp/dq. The first of these matrices is
 * singular, so z^(D - 1) det Z is a polynomial. It starts as the point launch's does. */
RB_INLINE vcomplex phase_space_shape(const int D, const rb_setting *s, const rays *r,
                                     vfloat *record)
{
    column z[3];
    for (int j = 0; j < D; j++) {
        const phase_point *turn = r->y + 1 + j, *shift = turn + D;
        set_term(D, z + j, 0, turn->q);
        for (int a = 0; a < D; a++) z[j].term[1][a] = shift->q[a] + turn->p[a];
        set_term(D, z + j, 2, shift->p);
    }
    column rest = cofactors(D, 2, z);
    /* This makes up for the window in time, which shortens the sum along the ray. */
    vfloat c2 = r->at.c * r->at.c, s2 = r->c_source * r->c_source;
    vfloat gain = r->parity * (1.0f + s->window * s->window * c2 * s2 / (c2 + s2));
    for (int i = 0; i <= 2; i++)
        for (int n = i == 0; n <= 2 * (D - 1); n++)
            record[SHAPE + i + n - 1] += gain * dot(D, z[0].term[i], rest.term[n]);
    return at_frequency(record + SHAPE, 2 * D, splat(s->omega));
}

/* A beam's tangents are its shifts plus its turns / epsilon. Its waist has width 1 at the
 * dominant frequency, and lies about half way along a typical path. */
RB_INLINE vcomplex beam_shape(const int D, const rb_setting *s, const rays *r, vfloat *record)
{
    vcomplex turning = inverse((vcomplex){splat(-s->omega), -s->omega / r->c_source});
    phase_point rate = ray_rate(D, &r->at, r->y);
    vcomplex dq[3][3] = {0}, dp[3][3] = {0}, rows[3][3] = {0}, determinant = {0};
    for (int a = 0; a < D; a++) {
        dq[0][a].re = rate.q[a], dp[0][a].re = rate.p[a];
        for (int j = 1; j < D; j++) {
            const phase_point *turn = r->y + j, *shift = turn + D - 1;
            dq[j][a] = scaled(turning, turn->q[a]), dq[j][a].re += shift->q[a];
            dp[j][a] = scaled(turning, turn->p[a]), dp[j][a].re += shift->p[a];
        }
    }
    /* The rows of the adjugate of dQ. */
    for (int j = 0; j < D; j++)
        for (int a = 0; a < D; a++) {
            int k = (j + 1) % D, l = (j + 2) % 3, b = (a + 1) % D, c = (a + 2) % 3;
            rows[j][a] = D == 2 ? scaled(dq[k][b], splat(j == a ? 1 : -1))
                                : plus(times(dq[k][b], dq[l][c]),
                                       scaled(times(dq[k][c], dq[l][b]), splat(-1)));
        }
    for (int a = 0; a < D; a++) determinant = plus(determinant, times(dq[0][a], rows[0][a]));
    for (int a = 0; a < D; a++)
        for (int b = a; b < D; b++) {
            vcomplex sum = {0};
            for (int j = 0; j < D; j++) sum = plus(sum, times(dp[j][a], rows[j][b]));
            sum = times(sum, inverse(determinant));
            record[hessian_at(a, b)] = sum.re, record[hessian_at(a, b) + 1] = sum.im;
        }
    return scaled(determinant, r->parity);
}

RB_INLINE void describe_in(const int D, const rb_setting *s, rays *r, vfloat *record)
{
    for (int k = 0; k < FROZEN_RECORD; k++) record[k] = splat(0);
    for (int k = FROZEN_RECORD; k < record_size(s); k++) record[k] = splat(0);
    for (int a = 0; a < D; a++)
        record[POSITION + a] = r->y->q[a], record[SLOWNESS + a] = r->y->p[a];
    record[VELOCITY] = r->at.c;
    for (int a = 0; a < D && is_elastic(s); a++) record[TRANSVERSE + a] = r->transverse[a];
    vcomplex determinant = s->launch == RB_POINT  ? point_shape(D, s, r, record)
                           : s->launch == RB_BEAM ? beam_shape(D, s, r, record)
                                                  : phase_space_shape(D, s, r, record);
    vcomplex root = root_near(determinant, r->root);
    r->root = scaled(root, 1.0f / vsqrt(norm(root)));
    vcomplex kept = s->launch == RB_BEAM ? scaled(inverse(root), r->at.c * r->at.c) : r->root;
    record[ROOT] = kept.re, record[ROOT + 1] = kept.im;
}

/* Write the rays' records. This also carries the branch of the root along, so it must be called
 * after every step. */
static void describe(const rb_setting *s, rays *r, vfloat *record)
{
    if (s->dimensions == 2) describe_in(2, s, r, record);
    else describe_in(3, s, r, record);
}

/* How far apart, in packet widths per radian at the station, neighbouring rays' packets are: in
 * position, and in wavenumber near the top of the band. In 3D, the worst way round. */
static vfloat ray_spread(const rb_setting *s, const rays *r)
{
    const int D = s->dimensions, last = turn_count(s);
    const float top = 1.8f * s->omega;
    const phase_point *u = r->y + last, *v = r->y + last - (D - 2);
    vfloat uu = dot(D, u->q, u->q) + top * top * dot(D, u->p, u->p);
    if (D == 2) return vsqrt(uu);
    vfloat vv = dot(D, v->q, v->q) + top * top * dot(D, v->p, v->p);
    vfloat uv = dot(D, u->q, v->q) + top * top * dot(D, u->p, v->p), half = 0.5f * (uu - vv);
    return vsqrt(0.5f * (uu + vv) + vsqrt(half * half + uv * uv));
}

#endif
