/* Elastic rays at a flat face, where each P or S wave becomes up to four.
 *
 * The coefficients are those of plane waves (Aki and Richards 2002, section 5.2). They are worked
 * out in the ray's vertical plane, with axes h along the face and z down. A P wave moves along its
 * direction n, an SV wave along (-n_z, n_h), and an SH wave across the plane.
 */
#ifndef RB_CONVERSIONS_H
#define RB_CONVERSIONS_H

#include "faces.h"

/* Displacement and traction on the face, along h and z, for a wave of unit amplitude. The traction
 * lacks a factor of i omega, which all waves share. */
typedef struct {
    vcomplex displacement[2], traction[2];
} plane_wave;

/* The rock on one side of a face, and the P and SV waves that leave the face into it. */
typedef struct {
    medium at[2];
    vfloat density;
    vcomplex vertical[2]; /* the size of the slowness; imaginary for a wave that dies away */
    plane_wave waves[2];
    vcomplex amplitudes[2][2]; /* the matrix from the displacement of the face to the waves' */
    vcomplex impedance[2][2];  /* the matrix from that displacement to their traction */
} side;

static plane_wave unit_wave(const side *rock, int mode, vfloat across, vcomplex down)
{
    const vfloat vp = rock->at[P_WAVE].c, vs = rock->at[S_WAVE].c, c = rock->at[mode].c;
    const vfloat mu = rock->density * vs * vs, lambda = rock->density * vp * vp - 2.0f * mu;
    const vcomplex h = mode == P_WAVE ? real(c * across) : scaled(down, -c);
    const vcomplex z = mode == P_WAVE ? scaled(down, c) : real(c * across);
    const vcomplex shear = plus(times(down, h), scaled(z, across)), stretch = times(down, z);
    const vcomplex dilatation = plus(scaled(h, across), stretch);
    return (plane_wave){
        {h, z}, {scaled(shear, mu), plus(scaled(dilatation, lambda), scaled(stretch, 2.0f * mu))}};
}

static void invert_matrix(vcomplex m[2][2], vcomplex out[2][2])
{
    const vcomplex over = inverse(minus(times(m[0][0], m[1][1]), times(m[0][1], m[1][0])));
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
            out[i][j] = times(over, i == j ? m[1 - i][1 - i] : scaled(m[i][j], splat(-1)));
}

static vcomplex row_times(const vcomplex row[2], const vcomplex vector[2])
{
    return plus(times(row[0], vector[0]), times(row[1], vector[1]));
}

/* `layer` is the P waves' one. `sense` is +1 if the waves that leave the face go down, else -1. */
static void describe_side(const rb_setting *s, int layer, const rays *r, vfloat across, float sense,
                          side *rock)
{
    rock->density = density_at(s->dimensions, s->layers + layer, r->y->q);
    for (int mode = P_WAVE; mode <= S_WAVE; mode++)
        sample(s, s->layers + layer + mode, r->y->q, rock->at + mode);
    vcomplex motions[2][2];
    for (int mode = P_WAVE; mode <= S_WAVE; mode++) {
        const vfloat square = 1.0f / (rock->at[mode].c * rock->at[mode].c) - across * across;
        rock->vertical[mode] =
            (vcomplex){vsqrt(vmax(square, splat(0))), vsqrt(vmax(-square, splat(0)))};
        rock->waves[mode] =
            unit_wave(rock, mode, across, scaled(rock->vertical[mode], splat(sense)));
        for (int i = 0; i < 2; i++) motions[i][mode] = rock->waves[mode].displacement[i];
    }
    invert_matrix(motions, rock->amplitudes);
    for (int i = 0; i < 2; i++)
        for (int j = 0; j < 2; j++)
            rock->impedance[i][j] =
                row_times((vcomplex[2]){rock->waves[0].traction[i], rock->waves[1].traction[i]},
                          (vcomplex[2]){rock->amplitudes[0][j], rock->amplitudes[1][j]});
}

/* The energy that a wave of unit amplitude carries across the face. */
static vfloat flux(const side *rock, int mode)
{
    return rock->density * rock->at[mode].c * rock->at[mode].c * rock->vertical[mode].re;
}

/* Set motion[way] to the displacement that the reflected and the transmitted waves give the face.
 * Displacement and traction are continuous; a free face has no traction, and a rigid one is still.
 */
static void meet_face(const side sides[2], float mirror, const plane_wave *incident,
                      vcomplex motion[2][2])
{
    vcomplex contrast[2][2], compliance[2][2], load[2];
    for (int i = 0; i < 2; i++) {
        for (int j = 0; j < 2; j++)
            contrast[i][j] = mirror != 0 ? sides[0].impedance[i][j]
                                         : minus(sides[0].impedance[i][j], sides[1].impedance[i][j]);
        load[i] =
            minus(row_times(sides[0].impedance[i], incident->displacement), incident->traction[i]);
    }
    invert_matrix(contrast, compliance);
    for (int i = 0; i < 2; i++) {
        motion[TRANSMITTED][i] = mirror > 0 ? real(splat(0)) : row_times(compliance[i], load);
        motion[REFLECTED][i] = minus(motion[TRANSMITTED][i], incident->displacement[i]);
    }
}

/* The reflected and the transmitted SH wave, for an incident one of unit amplitude. */
static void sh_coefficients(const side sides[2], float mirror, vcomplex out[2])
{
    out[REFLECTED] = real(splat(-mirror));
    if (mirror != 0) return;
    vcomplex stiffness[2];
    for (int k = 0; k < 2; k++) {
        const vfloat vs = sides[k].at[S_WAVE].c;
        stiffness[k] = scaled(sides[k].vertical[S_WAVE], sides[k].density * vs * vs);
    }
    const vcomplex per_sum = inverse(plus(stiffness[0], stiffness[1]));
    out[REFLECTED] = times(minus(stiffness[0], stiffness[1]), per_sum);
    out[TRANSMITTED] = times(plus(stiffness[0], stiffness[0]), per_sum);
}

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
    for (int way = 0; way < ways; way++)
        describe_side(s, child_layer(s, layer, face, way, P_WAVE), r, across, face == way ? 1 : -1,
                      sides + way);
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
