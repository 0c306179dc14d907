/* First arrivals: the eikonal equation |grad T| = s, for the time T and the slowness s = 1 / v.
 *
 * 1. sweep.c finds T from a station to every node. That tells which way is quickest.
 * 2. rays.c follows T downhill from the other end of each pair, and bends that path until its
 *    time is least. The grid's error in T is then gone, even under thin soil or round a valley.
 * 3. jacobian.c integrates along the rays. By Fermat's principle that is the time's derivative.
 *
 * Positions count from the first node, and the last axis is depth. Velocity is linear between
 * nodes along each axis. The smallest spacing and the highest velocity must be scaled to 1,
 * because much is in single precision. The caller owns every array.
 */
#ifndef RB_EIKONAL_H
#define RB_EIKONAL_H

#include <stddef.h>
#include <stdint.h>

#include "../machine.h"

/* A field has this many spare nodes beyond each end of each axis, for the stencil to reach. */
enum { RB_RIM = 2 };

/* The value of a field where no wave has come. */
#define RB_UNREACHED 1e9f

/* Columns are evenly spaced, and rows need not be. An interface is two rows at one depth, the
 * first with the velocity above it. It is never the first or the last pair of rows. */
typedef struct {
    int dims;
    ptrdiff_t shape[3];
    double spacing[3];       /* in depth, that of the model, whose rows are all among ours */
    double inverse_spacing[3];
    const double *depths;    /* [row] */
    const int32_t *original; /* [row] the model's row that each stands for */
    int interfaces;
    const double *interface_depths; /* [interface], from the top down */
    const double *surface;          /* [column] the depth of the ground, or NULL */
    const int32_t *tops;            /* [column] the first row that touches a cell with ground */
    const float *velocity;          /* [column][row], and two spare values at the end */
} rb_eikonal_grid;

/* The times from some stations, one in each lane of a vector, as the factor tau = T / distance.
 * Unlike T it is smooth at the station, so differences of it are accurate. */
typedef struct {
    ptrdiff_t batches;
    const double *stations; /* [batch][lane][axis], in the grid and the ground */
    float *factors;         /* [batch][node with rim][lane] */
    uint8_t *stale;         /* [batch][node with rim] a neighbour has changed since its update */
    int32_t *sweeps;        /* [batch] sweeps made so far: 0 to start, and -1 once it has settled */
} rb_eikonal_fields;

/* Rays, each from a point to one of the fields' stations. */
typedef struct {
    ptrdiff_t count;
    ptrdiff_t capacity;     /* the most vertices that one ray may have */
    const double *ends;     /* [ray][2][axis] the point and the station, in the grid */
    const int64_t *station; /* [ray] batch * lanes + lane */
    double *times;          /* [ray] */
    double *slopes;         /* [ray][2][axis] the time's derivative by each end */
    int64_t *sizes;         /* [ray] its vertices, or 0 if it needs more capacity */
    float *vertices;        /* room for [ray][capacity][axis], which is filled without gaps */
} rb_eikonal_rays;

/* Rows of a sparse matrix: the derivatives of rays' times by the velocity at the model's nodes. */
typedef struct {
    ptrdiff_t count;
    const float *vertices; /* [vertex][axis] */
    const int64_t *first;  /* [ray] its first vertex */
    const int64_t *sizes;  /* [ray] */
    int64_t *entries;      /* [ray] see rb_eikonal_jacobian */
    int32_t *nodes;
    float *values;
} rb_eikonal_rows;

int rb_eikonal_lanes(rb_instruction_set set);

/* Make up to `sweeps` more sweeps of each batch that has not settled. */
void rb_eikonal_sweep(rb_instruction_set set, int threads, const rb_eikonal_grid *grid,
                      const rb_eikonal_fields *fields, int sweeps);

rb_status rb_eikonal_trace(rb_instruction_set set, int threads, const rb_eikonal_grid *grid,
                           const rb_eikonal_fields *fields, const rb_eikonal_rays *rays);

/* If `rows->nodes` is NULL, set `entries` to a bound on each row's size. Otherwise take such
 * bounds, fill `nodes` and `values` without gaps, and set `entries` to the true sizes. */
rb_status rb_eikonal_jacobian(rb_instruction_set set, int threads, const rb_eikonal_grid *grid,
                              const rb_eikonal_rows *rows);

#endif
