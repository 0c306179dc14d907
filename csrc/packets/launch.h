/* How rays start: their positions, tangents and weights. */
#ifndef RB_LAUNCH_H
#define RB_LAUNCH_H

#include "rays.h"

/* Complete frame[0], a unit vector, to a right-handed orthonormal frame. */
static void complete_frame(int D, vfloat frame[3][3])
{
    const vfloat *n = frame[0];
    if (D == 2) {
        frame[1][0] = -n[1], frame[1][1] = n[0];
        return;
    }
    vfloat sign = choose(n[2] < 0, splat(-1), splat(1)), a = -1.0f / (sign + n[2]);
    vfloat b = n[0] * n[1] * a;
    frame[1][0] = 1.0f + sign * n[0] * n[0] * a, frame[1][1] = sign * b, frame[1][2] = -sign * n[0];
    frame[2][0] = b, frame[2][1] = sign + n[1] * n[1] * a, frame[2][2] = -n[1];
}

static void start_tangents(const rb_setting *s, rays *r, vfloat frame[3][3])
{
    const int D = s->dimensions, turns = turn_count(s);
    vfloat slowness = 1.0f / r->at.c;
    for (int j = 0; j < turns; j++) {
        phase_point *turn = r->y + 1 + j, *shift = turn + turns;
        const vfloat *e = frame[D - turns + j];
        /* A beam's shifted ray keeps |p| c = 1. */
        vfloat slowing = dot(D, r->at.gradient, e) * slowness * slowness;
        for (int a = 0; a < D; a++) {
            turn->p[a] = s->launch == RB_PHASE_SPACE ? e[a] : e[a] * slowness;
            if (s->launch != RB_POINT) shift->q[a] = e[a];
            if (s->launch == RB_BEAM) shift->p[a] = -frame[0][a] * slowing;
        }
    }
}

/* A ray's factor in the Green's function. The factors that depend on frequency are in the atoms
 * and the tones. */
static vfloat launch_weight(const rb_setting *s, int direction_count, const rays *r)
{
    const int D = s->dimensions;
    const float angle = (D - 1) * TWO_PI / direction_count, gaussian = powf(TWO_PI, -0.5f * D);
    vfloat c = r->c_source;
    if (s->launch == RB_POINT) return angle * gaussian / (D == 3 ? vsqrt(c) : splat(1));
    if (s->launch == RB_BEAM) return angle / (vsqrt(TWO_PI * c) * (D == 3 ? c : splat(1)));
    float constant = D == 2 ? sqrtf(4 * TWO_PI) : 2 * TWO_PI;
    constant *= 0.5f * sqrtf(TWO_PI) * powf(TWO_PI, (float)-D) * s->offset_cell / s->window;
    vfloat weight =
        angle * gaussian * constant * c * c * decay(0.5f * dot(D, r->offset, r->offset));
    for (int k = 0; k <= D; k++) weight /= r->at.c;
    return weight;
}

/* Start the rays of a fan from number `first` on. If `mirror` is not NULL, start their images in
 * a mirror at that depth. Lanes past the fan's last ray repeat it. */
static void launch(const rb_setting *s, const rb_fan_request *request, int first,
                   const float *mirror, rays *r)
{
    const int D = s->dimensions, z = D - 1, last = request->direction_count * s->offset_count - 1;
    const rb_layer *layer = s->layers + request->station.layer;
    vfloat frame[3][3] = {0}, station[3] = {0};
    memset(r, 0, sizeof *r);
    for (int lane = 0; lane < LANES; lane++) {
        int ray = first + lane < last ? first + lane : last;
        for (int a = 0; a < D; a++) {
            frame[0][a][lane] = request->directions[ray / s->offset_count * D + a];
            r->offset[a][lane] = s->offsets[ray % s->offset_count * D + a];
        }
    }
    for (int a = 0; a < D; a++) station[a] = splat(request->station.position[a]);
    if (mirror) {
        station[z] = 2 * *mirror - station[z];
        frame[0][z] = -frame[0][z], r->offset[z] = -r->offset[z];
    }
    sample(s, layer, station, &r->at);
    r->c_source = r->at.c;
    for (int a = 0; a < D; a++) r->y->q[a] = station[a] + r->offset[a];
    if (s->offset_count > 1) sample(s, layer, r->y->q, &r->at);
    for (int a = 0; a < D; a++) r->y->p[a] = frame[0][a] / r->at.c;
    complete_frame(D, frame);
    start_tangents(s, r, frame);

    r->root = phasor(splat(s->launch == RB_BEAM ? 0 : (D - 1) * TWO_PI / 8));
    r->parity = r->strength.re = r->steepness = splat(1);
    r->weight = launch_weight(s, request->direction_count, r);
    r->delay = dot(D, r->y->p, r->offset);
    r->parent = splat(-1);
}

#endif
