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
static vfloat launch_weight(const rb_setting *s, vfloat angle, const rays *r)
{
    const int D = s->dimensions;
    const float gaussian = powf(TWO_PI, -0.5f * D);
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

/* A force moves a P wave along its ray, and an S wave across it. */
static void polarise(const rb_setting *s, int layer, rays *r, vfloat frame[3][3])
{
    const int mode = mode_of(s, layer);
    for (int a = 0; a < 3; a++) {
        r->transverse[a] = frame[1][a], r->takeoff[a] = r->y->p[a];
        r->response[0][a].re = frame[mode][a];
        if (mode == S_WAVE) r->response[1][a].re = frame[2][a];
    }
    r->weight /= r->at.c * vsqrt(density_at(s->dimensions, s->layers + layer, r->y->q));
}

/* Start the requested rays from number `first` on. If `mirror` is not NULL, start their images in
 * a mirror at that depth. Lanes past the last ray repeat it. */
static void launch(const rb_setting *s, const ray_request *request, int first, const float *mirror,
                   rays *r)
{
    const int D = s->dimensions, z = D - 1, last = request->count - 1;
    const rb_layer *layer = s->layers + request->layer;
    vfloat frame[3][3] = {0}, station[3] = {0}, angle = {0};
    memset(r, 0, sizeof *r);
    for (int lane = 0; lane < LANES; lane++) {
        const ray_start *start = request->starts + (first + lane < last ? first + lane : last);
        for (int a = 0; a < D; a++) {
            frame[0][a][lane] = start->direction[a];
            station[a][lane] = start->station[a], r->offset[a][lane] = start->offset[a];
        }
        angle[lane] = start->angle;
        r->until[lane] = start->until, r->number[lane] = (float)start->number;
    }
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
    r->weight = launch_weight(s, angle, r);
    r->delay = dot(D, r->y->p, r->offset);
    r->parent = splat(-1);
    if (is_elastic(s)) polarise(s, request->layer, r, frame);
}

#endif
