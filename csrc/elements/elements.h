/* Leapfrog steps of a wave equation on spectral elements with 9 nodes a side.
 *
 *     acoustic, constant density    u_tt / c^2 = laplacian(u) + f          (laplacian.h)
 *     acoustic, variable density    m u_tt = div(b grad u) + f             (stress.h)
 *     elastic                       m u_tt = div(stress) + f               (stress.h)
 *
 * The elements are boxes, and the mass matrix is diagonal. Along an axis an element owns its first
 * node, the vertex, and the seven inner ones. Its last node is the next element's vertex, and is
 * zero after the last element.
 *
 * A field is stored as [e2][e1][v][i2][i1][i0][lane], where e counts elements along an axis and i
 * the nodes of an element; 2D has no e2 or i2. A vector holds the same node of the neighbouring
 * elements e0 = v * lanes + lane, so every axis runs the same arithmetic. A block is all that
 * shares e2, e1 and v, and a tile is all that shares e2 and e1. A displacement is one field for
 * each component.
 *
 * An absorbing element is a perfectly matched layer: its length is multiplied by
 * s = 1 + damping / (shift + d/dt). Each division by s is a recursive filter in time.
 *
 * Steps come in strides. A block is stepped only during the strides in which it is awake: after
 * the source's waves can have reached it, and while its own waves can still reach a receiver.
 *
 * The caller owns every array, and must see to it that
 * - a field, and `forces`, start with one block of zeros, which stands in for missing neighbours;
 * - `courant` and `moduli` are zero in all padding;
 * - a station's entries name nodes of the field, and each forcing entry lies in its block.
 */
#ifndef RB_ELEMENTS_H
#define RB_ELEMENTS_H

#include <stddef.h>
#include <stdint.h>

#include "../machine.h"

enum {
    RB_DEGREE = 8,
    RB_SIDE = RB_DEGREE + 1,
    /* The vectors from one i2 to the next. The padding spreads them over the cache's sets. */
    RB_PLANE = RB_DEGREE * RB_DEGREE + 2,
};

/* The rows of a block's table for one axis. Each row is one vector, and each filter has two. */
enum {
    RB_SLOPE_SCALE,  /* 1 / length */
    RB_INNER_SCALE,  /* 1 / length^2 */
    RB_OWN_SCALE,    /* the weight of this element's force on its vertex */
    RB_BEFORE_SCALE, /* the same for the element before */
    RB_VISCOSITY,    /* the time by which this element's stress leads its strain, in steps */
    RB_OWN_FILTER,                           /* 1 / s of this element, */
    RB_BEFORE_FILTER = RB_OWN_FILTER + 2,    /* of the one before, */
    RB_VERTEX_FILTER = RB_BEFORE_FILTER + 2, /* and of the vertex between them */
    RB_FIRST_FILTER = RB_VERTEX_FILTER + 2,  /* s of this element over s of its first node, */
    RB_LAST_FILTER = RB_FIRST_FILTER + 2,    /* and of its last */
    RB_OWN_STRETCH = RB_LAST_FILTER + 2,     /* s of this element, */
    RB_VERTEX_STRETCH = RB_OWN_STRETCH + 2,  /* and of its vertex */
    RB_FRICTION = RB_VERTEX_STRETCH + 2,     /* the share of its speed that each owned node keeps */
    RB_TABLE_ROWS = RB_FRICTION + RB_DEGREE,
};

/* How a block lies to the absorbing elements along one axis. */
enum { RB_CLEAR, RB_BORDERS, RB_ABSORBS };

typedef struct {
    ptrdiff_t blocks;
    const float *tables;    /* [blocks][RB_TABLE_ROWS][lanes] */
    const uint8_t *absorbs; /* [blocks]: one of the values above */
} rb_element_axis;

typedef struct {
    int dims, components;
    ptrdiff_t field_size;
    rb_element_axis axes[3];     /* in 2D, the last has one block and nothing else */
    const int64_t *filter_start; /* [blocks]: the axes that are not clear, in all earlier blocks */
    /* [RB_SIDE][RB_SIDE], on a unit element: the first derivative if there are moduli, or else the
     * second. */
    const float *derivative;
    const float *courant; /* a field: (c dt)^2, or with moduli dt^2 over each node's mass */
    /* [blocks][1 or 2][RB_SIDE^dims][lanes], times the quadrature weights: b for one component,
     * or else the P-wave modulus and the shear modulus. Null for a constant density. */
    const float *moduli;
} rb_element_mesh;

/* When each block is awake. An adjoint run goes through the strides from the last to the first. */
typedef struct {
    ptrdiff_t stride, strides;
    const int32_t *windows; /* [blocks][2]: the first stride awake, and the first asleep again */
    const int64_t *awake;   /* [strides * tiles + 1]: the awake blocks before each tile, in all */
} rb_element_hours;

/* Weighted nodes. Group g has the entries from start[g] up to start[g + 1]. */
typedef struct {
    ptrdiff_t groups;
    const int64_t *start, *node, *channel;
    const float *weight;
} rb_element_points;

/* One run of steps. A null pointer leaves out the job that it serves. */
typedef struct {
    ptrdiff_t first_step, steps;
    float *levels[2]; /* the displacement before the even steps, and before the odd ones */
    float *filters;
    float *forces;    /* scratch for stress.h: [1 + blocks][components][RB_SIDE^dims][lanes] */
    float *workspace; /* scratch: `workspace` floats for each thread, aligned as a vector is */

    rb_element_points forcing; /* grouped by block */
    const float *signals;      /* [all steps][channels] */
    ptrdiff_t channels;

    rb_element_points receivers; /* grouped by channel */
    float *records;              /* [all steps][channels]: the field before each step */

    /* One snapshot for each awake block and stride, starting with number `history_start`. A forward
     * run writes it at the last step of a stride, and an adjoint run reads it at the first. */
    float *history;
    int64_t history_start;
    float *energy; /* a field: a forward run adds (u_tt dt^2)^2 once in each stride */

    /* Setting the first of these makes the run an adjoint one. */
    float *mass_sums;    /* a field: adds the forward u_tt dt^2 times the adjoint u */
    float *modulus_sums; /* like `moduli`: adds the products of strains that they multiply */
    float *mass_stretches, *modulus_stretches; /* the state of the filters that each sum needs */
} rb_element_run;

/* The floats that each part of a run takes. */
typedef struct {
    ptrdiff_t lanes; /* in one vector, which sets the size of a block */
    /* For each block, and each axis along which it is not clear. */
    ptrdiff_t filters, mass_stretches, modulus_stretches;
    ptrdiff_t snapshot, workspace;
} rb_element_sizes;

rb_element_sizes rb_element_measure(rb_instruction_set set, int dims, int components, int stress);

void rb_element_advance(rb_instruction_set set, int threads, const rb_element_mesh *mesh,
                        const rb_element_hours *hours, const rb_element_run *run);

#endif
