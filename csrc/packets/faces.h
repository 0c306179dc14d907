/* Rays at a layer's flat faces: 0 is its top, and 1 its bottom. */
#ifndef RB_FACES_H
#define RB_FACES_H

#include "shape.h"

/* How far beyond a face the rays are; negative on the layer's side of it. */
RB_INLINE vfloat beyond(const rb_setting *s, const rb_layer *layer, int face, const rays *r)
{
    vfloat below = r->y->q[s->dimensions - 1] - layer->face[face];
    return face ? below : -below;
}

/* The rate at which `beyond` grows. */
RB_INLINE vfloat outward_speed(const rb_setting *s, int face, const rays *r)
{
    vfloat downward = r->at.c * r->at.c * r->y->p[s->dimensions - 1];
    return face ? downward : -downward;
}

/* Step the `wanted` rays, which have just passed a face, back onto it by Newton's method. Return
 * the ones that got there, and do more than graze it. */
static vint land(const rb_setting *s, const rb_layer *layer, int face, vint wanted, rays *r)
{
    vfloat record[BEAM_RECORD];
    for (int attempt = 0; attempt < 10; attempt++) {
        vint off = wanted & (vabs(beyond(s, layer, face, r)) > 2e-5f);
        if (!any(off)) break;
        vfloat dt = -beyond(s, layer, face, r) / vmax(outward_speed(s, face, r), splat(1e-6f));
        advance(s, layer, r, choose(off, clamp(dt, -s->ray_step, s->ray_step), splat(0)));
        describe(s, r, record);
    }
    return wanted & (vabs(beyond(s, layer, face, r)) < 1e-3f) & (outward_speed(s, face, r) > 1e-4f);
}

typedef struct {
    vcomplex reflected;
    vfloat transmitted; /* zero at a mirror and past the critical angle */
    vfloat vertical;    /* the size of the transmitted ray's vertical slowness */
    medium other;       /* the neighbouring layer, where the rays are */
} coefficients;

/* The transmission coefficient is the one for energy flux, as the amplitudes require. */
static coefficients face_coefficients(const rb_setting *s, const rb_layer *layer, int face,
                                      const rays *r)
{
    coefficients out = {.reflected.re = splat(layer->mirror[face])};
    if (layer->mirror[face] != 0) return out;
    const int z = s->dimensions - 1;
    sample(s, face ? layer + 1 : layer - 1, r->y->q, &out.other);
    vfloat near = vabs(r->y->p[z]);
    vfloat square = 1.0f / (out.other.c * out.other.c) - dot(z, r->y->p, r->y->p);
    vcomplex far = {vsqrt(vmax(square, splat(0))), vsqrt(vmax(-square, splat(0)))};
    vcomplex per_sum = inverse((vcomplex){near + far.re, far.im});
    out.reflected = times((vcomplex){near - far.re, -far.im}, per_sum);
    out.transmitted = 2.0f * vsqrt(near * far.re) * per_sum.re;
    out.vertical = far.re;
    return out;
}

/* Send rays on from a face into the medium `after`, with a new vertical slowness. Each tangent
 * moves to the face, keeps its horizontal slowness and its change of |p| c, and moves back. */
static void redirect(const rb_setting *s, rays *r, const medium *after, vfloat vertical)
{
    const int D = s->dimensions, z = D - 1;
    const medium before = r->at;
    const phase_point incident = r->y[0], old_rate = ray_rate(D, &before, &incident);
    r->at = *after;
    r->y->p[z] = vertical;
    const phase_point new_rate = ray_rate(D, &r->at, r->y);
    for (phase_point *t = r->y + 1; t <= r->y + tangent_count(s); t++) {
        vfloat energy = dot(D, old_rate.q, t->p) - dot(D, old_rate.p, t->q);
        vfloat lag = -t->q[z] / old_rate.q[z];
        move(D, t, t, lag, &old_rate);
        t->p[z] = (energy + dot(D, new_rate.p, t->q) - dot(z, new_rate.q, t->p)) / new_rate.q[z];
        move(D, t, t, -lag, &new_rate);
    }
}

/* The index, among the setting's layers, of a wave that leaves one of the faces of `layer`. */
static int child_layer(const rb_setting *s, int layer, int face, int way, int mode)
{
    return layer - mode_of(s, layer) + way * (2 * face - 1) * mode_count(s) + mode;
}

/* Make `child` the rays that leave a face one `way`, into `after`, with a vertical slowness of this
 * size. Return the lanes in which they travel, rather than die away from the face. */
static vint leave_face(const rb_setting *s, const rays *r, int face, int way, const medium *after,
                       vfloat vertical, rays *child)
{
    const vint travelling = vertical > 1e-4f * way;
    *child = *r;
    vertical = choose(travelling, vertical, splat(1));
    redirect(s, child, after, face == way ? vertical : -vertical);
    if (way == REFLECTED) child->parity = -r->parity;
    /* Rays that leave nearly along the face, though they did not arrive so, are near-critical. */
    const vint refracted = vabs(after->c - r->at.c) > 0;
    child->steepness = choose(refracted, vmin(r->steepness, vertical * after->c), r->steepness);
    return travelling;
}

static void acoustic_children(const rb_setting *s, const rb_layer *layer, int face, const rays *r,
                              rays child[2][2], vint exists[2][2])
{
    const coefficients k = face_coefficients(s, layer, face, r);
    const vfloat vertical = vabs(r->y->p[s->dimensions - 1]);
    exists[REFLECTED][0] = leave_face(s, r, face, REFLECTED, &r->at, vertical, child[REFLECTED]);
    child[REFLECTED]->strength = times(r->strength, k.reflected);
    if (layer->mirror[face] != 0) return;
    exists[TRANSMITTED][0] =
        leave_face(s, r, face, TRANSMITTED, &k.other, k.vertical, child[TRANSMITTED]);
    child[TRANSMITTED]->strength = scaled(r->strength, k.transmitted);
}

#endif
