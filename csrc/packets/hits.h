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
    float angle;           /* between neighbouring rays at the station */
    vfloat first, count;   /* as in a piece */
    vfloat offside, until; /* as in a piece; offside is 1 if it passes near no partner */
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

/* How a vector of pieces pass one partner. The members are those of a hit. */
typedef struct {
    vfloat nearest, miss, farthest, time, share, spread, c;
} approach;

/* Return the lanes that pass x within `farthest`, and `slack` times their spread beyond that. */
RB_INLINE vint measure_approach(const int D, const rb_setting *s, const traced *t, const float *x,
                                vfloat slack, approach *out)
{
    const vfloat length = path_length(D, s, t, x);
    const vint none = {0};
    out->share = smooth_step(length, s->fade_in) * (1.0f - smooth_step(length, s->fade_out));
    /* A scout's neighbours may have a share where it has none. */
    const vint serving = (t->count > 0) & ((out->share > 0) | (slack > 0));
    if (!any(serving)) return none;

    vfloat square = splat(INFINITY), nearest = {0};
    for (int i = 0; i < t->longest; i++) {
        const vfloat *record = t->steps + i * t->step_size;
        vfloat to[3];
        for (int a = 0; a < D; a++) to[a] = x[a] - record[POSITION + a];
        const vfloat here = choose(t->count > (float)i, dot(D, to, to), splat(INFINITY));
        nearest = choose(here < square, splat((float)i), nearest);
        square = vmin(here, square);
    }
    out->nearest = nearest;
    out->farthest = s->reach + WIDEST_ANGLE / s->omega * t->start->c_source * length;
    /* Past either end a piece goes on straight, but not back beyond its launch. */
    const vint at_end = (nearest == 0) | (nearest == t->count - 1.0f);
    const vint likely =
        serving & (at_end | (slack > 0) | (square < out->farthest * out->farthest + 1.0f));
    if (!any(likely)) return none;

    /* Neighbouring lanes are mostly nearest at the same few steps. */
    vfloat ahead = {0}, c = splat(1);
    out->spread = splat(0);
    for (int lane = 0, pending = 1; pending; lane++) {
        const vfloat *record = t->steps + (int)nearest[lane] * t->step_size;
        const vint there = nearest == nearest[lane];
        vfloat to[3];
        for (int a = 0; a < D; a++) to[a] = x[a] - record[POSITION + a];
        ahead = choose(there, dot(D, record + SLOWNESS, to), ahead);
        c = choose(there, record[VELOCITY], c);
        out->spread = choose(there, record[t->step_size - 1], out->spread);
        pending = lane + 1 < LANES && any(likely & (out->spread == 0));
    }
    vfloat time = (t->first + nearest) * s->ray_step, lead = vmax(ahead, -time);
    out->miss = vsqrt(vmax(square + c * c * lead * (lead - 2.0f * ahead), splat(0)));
    time += lead + t->start->delay;
    out->time = vsqrt(time * time + out->miss * out->miss / (c * c));
    out->c = c;
    return likely & (out->miss < out->farthest + slack * out->spread);
}

static vint find_approach(const rb_setting *s, const traced *t, const float *x, vfloat slack,
                          approach *out)
{
    return s->dimensions == 2 ? measure_approach(2, s, t, x, slack, out)
                              : measure_approach(3, s, t, x, slack, out);
}

/* Append the hits on one partner. Each has its lane in place of its piece. */
static rb_status find_hits(const rb_setting *s, traced *t, const ray_request *request, int partner,
                           buffer *hits)
{
    approach a;
    vint found = find_approach(s, t, request->partners[partner].position, splat(0), &a);
    if (!any(found)) return RB_OK;
    const vfloat offside = a.miss / a.farthest, until = a.time + 3.5f / a.c;
    t->offside = choose(found, vmin(offside, t->offside), t->offside);
    t->until = choose(found, vmax(until, t->until), t->until);

    /* Where rays are sparse, the nearest may be far off: it is needed to tell that they are. */
    if (!request->wide) found &= (a.miss < s->reach) | (a.miss < t->angle * a.spread + 3.0f);
    const vfloat spread = choose(t->start->steepness > GRAZING, a.spread, splat(0));
    for (int lane = 0; lane < LANES && any(found); lane++) {
        if (!found[lane]) continue;
        hit *h = APPEND(*hits, hit, 1);
        if (!h) return RB_NO_MEMORY;
        *h = (hit){lane,         partner,     (int)a.nearest[lane], a.miss[lane], offside[lane],
                   a.time[lane], until[lane], a.share[lane],        spread[lane]};
    }
    return RB_OK;
}

#endif
