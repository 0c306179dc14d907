/* Which of some traced rays pass near which partners. */
#ifndef RB_HITS_H
#define RB_HITS_H

#include "shape.h"

/* A packet's directions spread over about 1 / (wavenumber * width) radians. Rays that miss a
 * partner by more than this many times that angle meet its field only at wide angles, where their
 * product oscillates too fast to be seen in a smooth model. */
#define WIDEST_ANGLE 3.0f

/* Near the critical angle, transmitted rays fade and spread without bound. Those less steep
 * than this do not call for more rays. Reflections do, however weak: any of them may be timed. */
#define GRAZING 0.1f

/* A vector of pieces as they were traced. Step i has its record and then its spread. */
typedef struct {
    const rays *start;
    const vfloat *steps;
    int step_size, longest;
    vfloat first, count; /* as in a piece */
    vint seen;           /* whether it passes near any partner */
} traced;

RB_INLINE vfloat smooth_step(vfloat x, const float range[2])
{
    vfloat t = clamp((x - range[0]) / (range[1] - range[0]), 0, 1);
    return t * t * (3.0f - 2.0f * t);
}

/* The distance from x to where the rays seem to come from. Unlike the distance along each ray it
 * is the same for all of an arrival, so the shares of the different widths add up to 1. */
RB_INLINE vfloat path_length(const int D, const rb_setting *s, const traced *t, const float *x)
{
    const vfloat *record = t->steps;
    vfloat back = t->first * s->ray_step * record[VELOCITY] * record[VELOCITY], path[3];
    for (int a = 0; a < D; a++) {
        vfloat offset = t->start->offset[a] * (a == D - 1 ? t->start->parity : splat(1));
        path[a] = x[a] - (record[POSITION + a] - back * record[SLOWNESS + a] - offset);
    }
    return vsqrt(dot(D, path, path));
}

RB_INLINE rb_status find_hits_in(const int D, const rb_setting *s, traced *t, int partner,
                                 const float *x, buffer *hits)
{
    vfloat length = path_length(D, s, t, x);
    vfloat share = smooth_step(length, s->fade_in) * (1.0f - smooth_step(length, s->fade_out));
    if (!any(share > 0)) return RB_OK;

    vfloat square = splat(INFINITY), nearest = {0};
    for (int i = 0; i < t->longest; i++) {
        const vfloat *record = t->steps + i * t->step_size;
        vfloat to[3];
        for (int a = 0; a < D; a++) to[a] = x[a] - record[POSITION + a];
        vfloat here = dot(D, to, to);
        vint nearer = (here < square) & (t->count > (float)i);
        square = choose(nearer, here, square);
        nearest = choose(nearer, splat((float)i), nearest);
    }
    vfloat farthest = s->reach + WIDEST_ANGLE / s->omega * t->start->c_source * length;
    /* Past either end a piece goes on straight, but not back beyond its launch. */
    vint at_end = (nearest == 0) | (nearest == t->count - 1.0f);
    vint likely = (t->count > 0) & (share > 0) & (at_end | (square < farthest * farthest + 1.0f));
    if (!any(likely)) return RB_OK;

    vfloat ahead = {0}, c = {0};
    for (int lane = 0; lane < LANES; lane++) {
        const vfloat *record = t->steps + (int)nearest[lane] * t->step_size;
        float sum = 0;
        for (int a = 0; a < D; a++)
            sum += record[SLOWNESS + a][lane] * (x[a] - record[POSITION + a][lane]);
        ahead[lane] = sum, c[lane] = record[VELOCITY][lane];
    }
    vfloat time = (t->first + nearest) * s->ray_step, lead = vmax(ahead, -time);
    vfloat miss = vsqrt(vmax(square + c * c * lead * (lead - 2.0f * ahead), splat(0)));
    vint found = likely & (miss < farthest);
    if (!any(found)) return RB_OK;
    time += lead + t->start->delay;
    time = vsqrt(time * time + miss * miss / (c * c));
    vint steep = t->start->steepness > GRAZING;

    for (int lane = 0; lane < LANES; lane++) {
        if (!found[lane]) continue;
        hit *h = APPEND(*hits, hit, 1);
        if (!h) return RB_NO_MEMORY;
        int i = (int)nearest[lane];
        float spread = steep[lane] ? t->steps[(i + 1) * t->step_size - 1][lane] : 0;
        *h = (hit){lane, partner, i, miss[lane], miss[lane] / farthest[lane], time[lane],
                   share[lane], spread};
    }
    t->seen |= found;
    return RB_OK;
}

/* Append the hits on one partner. Each has its lane in place of its piece. */
static rb_status find_hits(const rb_setting *s, traced *t, int partner, const float *x,
                           buffer *hits)
{
    return s->dimensions == 2 ? find_hits_in(2, s, t, partner, x, hits)
                              : find_hits_in(3, s, t, partner, x, hits);
}

#endif
