/* The reflection and transmission of plane elastic waves at a flat face (Aki and Richards 2002,
 * section 5.2).
 *
 * They are worked out in the ray's vertical plane, with axes h along the face and z down. A P wave
 * moves along its direction n, an SV wave along (-n_z, n_h), and an SH wave across the plane.
 */
#ifndef RB_PLANE_WAVES_H
#define RB_PLANE_WAVES_H

#include "fan.h"
#include "medium.h"
#include "vcomplex.h"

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

/* Set the rock's velocities and density to those at q. `layer` is the P waves' one. */
static void sample_rock(const rb_setting *s, int layer, const vfloat q[3], side *rock)
{
    rock->density = density_at(s->dimensions, s->layers + layer, q);
    for (int mode = P_WAVE; mode <= S_WAVE; mode++)
        sample(s, s->layers + layer + mode, q, rock->at + mode);
}

/* Set the rest, for a horizontal slowness. `sense` is +1 if the waves go down, and -1 if up. */
static void describe_waves(vfloat across, float sense, side *rock)
{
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
static inline vfloat flux(const side *rock, int mode)
{
    return rock->density * rock->at[mode].c * rock->at[mode].c * rock->vertical[mode].re;
}

/* Set motion[way] to the displacement that the reflected and the transmitted waves give the face.
 * Displacement and traction are continuous; a free face has no traction, and a rigid one is still.
 */
static void meet_face(const side *sides, float mirror, const plane_wave *incident,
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
static void sh_coefficients(const side *sides, float mirror, vcomplex out[2])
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

#endif
