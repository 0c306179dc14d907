/* Elastic waves at a receiver on the free surface, or just under it.
 *
 * The ground there moves with the incident wave and with its two reflections. Reflected rays would
 * give those badly: near its critical angle an S wave turns into P rays that run along the surface
 * and make false arrivals, and past that angle into a wave that has no ray. So each incident packet
 * is reflected on the spot, as a plane wave of its own slowness.
 */
#ifndef RB_SURFACE_H
#define RB_SURFACE_H

#include "plane_waves.h"

/* Receivers deeper than this, in widths, are served by reflected rays. */
#define SHALLOW 1.0f

/* A reflection is taken to start no farther than this to the side of the receiver. */
#define FARTHEST_BOUNCE 1.5f

/* A receiver. Acoustic waves need only its position. */
typedef struct {
    const float *position;
    side rock;
    float mirror;        /* that of the face which it is near, or 0 */
    float inward, depth; /* +1 under a top and -1 over a bottom; its distance from that face */
} site;

/* One way by which a packet reaches a receiver. */
typedef struct {
    float point[3];          /* where the packet is read */
    float delay, absorption; /* from there on: a factor of exp(i omega delay - omega absorption) */
    int reflected;
    float complex motion[3][3]; /* if so, the matrix from its displacement to the receiver's */
} route;

static void describe_site(const rb_setting *s, const rb_station *receiver, site *out)
{
    const float *x = out->position = receiver->position;
    out->mirror = 0;
    if (!is_elastic(s)) return;
    const int layer = receiver->layer * mode_count(s);
    sample_rock(s, layer, (vfloat[3]){splat(x[0]), splat(x[1]), splat(x[2])}, &out->rock);
    for (int face = 1; face >= 0; face--) {
        const float depth = fabsf(x[s->dimensions - 1] - s->layers[layer].face[face]);
        if (s->layers[layer].mirror[face] == 0 || depth > SHALLOW) continue;
        out->mirror = s->layers[layer].mirror[face];
        out->inward = face ? -1 : 1, out->depth = depth;
    }
}

static float complex first_lane(vcomplex z) { return z.re[0] + I * z.im[0]; }

/* A plane wave's displacement along the model's axes. `heading` is the axis h. */
static void along_axes(int D, const plane_wave *wave, const float heading[2], float complex out[3])
{
    for (int a = 0; a < D - 1; a++) out[a] = heading[a] * first_lane(wave->displacement[0]);
    out[D - 1] = first_lane(wave->displacement[1]);
}

/* Set out[mode] to the P and the S wave that the face reflects, for an incident `slowness`. */
static void list_reflections(const rb_setting *s, site *at, int arriving, const float *slowness,
                             route out[2])
{
    const int D = s->dimensions;
    side *rock = &at->rock;
    const float length = D == 2 ? fabsf(slowness[0]) : hypotf(slowness[0], slowness[1]);
    const float across = smaller(length, 0.9999f / rock->at[arriving].c[0]);
    float heading[2] = {1, 0};
    for (int a = 0; a < D - 1 && length > 1e-9f; a++) heading[a] = slowness[a] / length;

    describe_waves(splat(across), at->inward, rock);
    const plane_wave incident = unit_wave(rock, arriving, splat(across),
                                          scaled(rock->vertical[arriving], splat(-at->inward)));
    vcomplex on_face[2][2], sh[2];
    meet_face(rock, at->mirror, &incident, on_face);
    sh_coefficients(rock, at->mirror, sh);
    float complex before[3], after[3];
    along_axes(D, &incident, heading, before);
    const float sideways[3] = {-heading[1], heading[0], 0};

    for (int mode = P_WAVE; mode <= S_WAVE; mode++) {
        route *by = out + mode;
        const float complex vertical = first_lane(rock->vertical[mode]);
        const float bounce = crealf(vertical) > 0 ? at->depth * across / crealf(vertical) : 0;
        const float aside = smaller(bounce, FARTHEST_BOUNCE);
        *by = (route){.delay = at->depth * crealf(vertical) + aside * across,
                      .absorption = at->depth * cimagf(vertical),
                      .reflected = 1};
        for (int a = 0; a < D - 1; a++) by->point[a] = at->position[a] - aside * heading[a];
        by->point[D - 1] = at->position[D - 1] - at->inward * at->depth;
        along_axes(D, rock->waves + mode, heading, after);
        const float complex in_plane = first_lane(row_times(rock->amplitudes[mode], on_face[REFLECTED]));
        const int shear = D == 3 && mode == S_WAVE && arriving == S_WAVE;
        const float complex out_of_plane = shear ? first_lane(sh[REFLECTED]) : 0;
        for (int a = 0; a < D; a++)
            for (int b = 0; b < D; b++)
                by->motion[a][b] =
                    in_plane * after[a] * before[b] + out_of_plane * sideways[a] * sideways[b];
    }
}

/* List the routes of a piece whose `nearest` record passes a receiver. Return their number. */
static int list_routes(const rb_setting *s, site *at, const piece *p, int nearest, route out[3])
{
    const int D = s->dimensions;
    const float *slowness = p->records + nearest * record_size(s) + SLOWNESS;
    out->delay = out->absorption = 0, out->reflected = 0;
    memcpy(out->point, at->position, sizeof out->point);
    if (at->mirror == 0) return 1;
    /* A reflected ray that leaves the face has been counted with its parent. */
    if (slowness[D - 1] * at->inward > 0) return p->parent < 0;
    list_reflections(s, at, mode_of(s, p->layer), slowness, out + 1);
    if (at->depth > 1e-4f) return 3;
    /* On the face itself, the three routes are one. */
    out->reflected = 1;
    for (int a = 0; a < D; a++)
        for (int b = 0; b < D; b++)
            out->motion[a][b] = (a == b) + out[1].motion[a][b] + out[2].motion[a][b];
    return 1;
}

RB_INLINE void reflect(const int D, const route *by, vcomplex displacement[3])
{
    vcomplex out[3] = {0};
    for (int a = 0; a < D; a++)
        for (int b = 0; b < D; b++) {
            const vcomplex m = {splat(crealf(by->motion[a][b])), splat(cimagf(by->motion[a][b]))};
            out[a] = plus(out[a], times(m, displacement[b]));
        }
    for (int a = 0; a < D; a++) displacement[a] = out[a];
}

#endif
