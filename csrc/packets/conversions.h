/* Elastic rays at a flat face, where each P or S wave becomes up to four. */
#ifndef RB_CONVERSIONS_H
#define RB_CONVERSIONS_H

#include "faces.h"
#include "plane_waves.h"

/* The unit vector along which the rays' SV waves move. `heading` is the axis h. */
static void sv_direction(int D, const rays *r, const vfloat heading[2], vfloat out[3])
{
    vfloat n[3];
    ray_direction(r, n);
    out[2] = splat(0);
    for (int a = 0; a < D - 1; a++) out[a] = -n[D - 1] * heading[a];
    out[D - 1] = dot(D - 1, n, heading);
}

/* Split the rays' response into its part in their vertical plane, and its part across it. */
static void split_response(int D, int mode, const rays *r, const vfloat heading[2],
                           vcomplex parts[2][3])
{
    vfloat n[3], sv[3], sh[3], cosine = splat(1), sine = splat(0);
    if (mode == S_WAVE) {
        ray_direction(r, n), sv_direction(D, r, heading, sv), cross(n, sv, sh);
        cosine = dot(3, r->transverse, sv), sine = dot(3, r->transverse, sh);
    }
    for (int a = 0; a < 3; a++) {
        parts[0][a] = minus(scaled(r->response[0][a], cosine), scaled(r->response[1][a], sine));
        parts[1][a] = plus(scaled(r->response[0][a], sine), scaled(r->response[1][a], cosine));
    }
}

/* Give `child` these multiples of the parts. Its `strength` takes the change in their size, so that
 * weak branches are dropped and strong ones are favoured as acoustic ones are. */
static void pass_on_response(vcomplex parts[2][3], const vcomplex factors[2], rays *child)
{
    vfloat before = {0}, after = {0};
    for (int j = 0; j < 2; j++)
        for (int a = 0; a < 3; a++) {
            child->response[j][a] = times(parts[j][a], factors[j]);
            before += norm(parts[j][a]), after += norm(child->response[j][a]);
        }
    const vfloat gain = vsqrt(after / before);
    child->strength = scaled(child->strength, gain);
    for (int j = 0; j < 2; j++)
        for (int a = 0; a < 3; a++)
            child->response[j][a] = scaled(child->response[j][a], 1.0f / gain);
}

static void elastic_children(const rb_setting *s, int layer, int face, const rays *r,
                             rays child[2][2], vint exists[2][2])
{
    const int D = s->dimensions, arriving = mode_of(s, layer);
    const float mirror = s->layers[layer].mirror[face];
    const int ways = mirror != 0 ? 1 : 2;
    /* In 2D the axis h is x, and the slowness along it has a sign. A vertical ray takes any h. */
    vfloat across = r->y->p[0], heading[2] = {splat(1), splat(0)};
    if (D == 3) {
        across = vsqrt(dot(2, r->y->p, r->y->p));
        for (int a = 0; a < 2; a++)
            heading[a] = choose(across > 1e-9f, r->y->p[a] / (across + 1e-20f), heading[a]);
    }
    side sides[2];
    for (int way = 0; way < ways; way++) {
        sample_rock(s, child_layer(s, layer, face, way, P_WAVE), r->y->q, sides + way);
        describe_waves(across, face == way ? 1 : -1, sides + way);
    }
    const plane_wave incident = unit_wave(sides, arriving, across, real(r->y->p[D - 1]));
    vcomplex motion[2][2], sh[2], parts[2][3];
    meet_face(sides, mirror, &incident, motion);
    sh_coefficients(sides, mirror, sh);
    split_response(D, arriving, r, heading, parts);

    for (int way = 0; way < ways; way++)
        for (int mode = P_WAVE; mode <= S_WAVE; mode++) {
            const side *rock = sides + way;
            rays *next = &child[way][mode];
            exists[way][mode] =
                leave_face(s, r, face, way, rock->at + mode, rock->vertical[mode].re, next) &
                (rock->vertical[mode].re > 1e-4f);
            sv_direction(D, next, heading, next->transverse);
            /* Packets' amplitudes follow the flow of energy, so their coefficients must too. */
            const vfloat energy = vsqrt(flux(rock, mode) / (flux(sides, arriving) + 1e-9f));
            const vcomplex factors[2] = {
                scaled(row_times(rock->amplitudes[mode], motion[way]), energy),
                scaled(sh[way], mode == S_WAVE ? energy : splat(0))};
            pass_on_response(parts, factors, next);
        }
}

#endif
