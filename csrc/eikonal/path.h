/* A ray as a chain of straight segments, which keeps to the grid and under the ground. */
#ifndef RB_EIKONAL_PATH_H
#define RB_EIKONAL_PATH_H

#include <float.h>

#include "segments.h"

/* Points closer than this, in the smallest spacing, are one point. */
#define COINCIDENT 1e-6
/* A segment may rise this far above the ground, and a vertex this near to it touches it. */
#define GRAZING 1e-4
/* A station above the gridded ground stands on a mound with this radius, in cells. */
#define MOUND 2.0

typedef struct {
    double at[3];
    int parent; /* its number in the path that this one was made from, or -1 */
    /* The rest is for bend.h. */
    double slope[3];     /* the derivative of the ray's time by `at` */
    double drag[3];      /* the part of `slope` that is due to the gradient of the slowness */
    double stiffness[3]; /* its outer product with itself estimates the derivative of `drag` */
    double length, slowness, turn; /* of the segment to the next vertex: the last in radians */
    double move[3], compliance[3][3];
    int slow_side;           /* on an interface, 1 if waves are slower below and -1 if above */
    int grounded, pinned[3]; /* whether `move` keeps to the ground, and is zero along each axis */
} vertex;

typedef struct {
    vertex *vertices;
    ptrdiff_t size;
    int full; /* a vertex did not fit */
} path;

RB_INLINE void exchange(path *a, path *b)
{
    path first = *a;
    *a = *b, *b = first;
}

/* What bounds the paths between two stations. */
typedef struct {
    const rb_eikonal_grid *grid;
    ptrdiff_t capacity;
    double ends[2][3];
    double mounds[2]; /* how far each end is above the ground */
    double deepest;   /* no ground is deeper */
} course;

/* The least depth that the ray may have at `at`, and the slope of the ground there. */
static inline double ceiling_at(int dims, const course *way, const double at[], double slope[])
{
    double depth = ground_at(dims, way->grid, at, slope), raised = 0;
    for (int end = 0; end < 2; end++) {
        if (way->mounds[end] <= 0) continue;
        double cells = 0;
        for (int axis = 0; axis < DEPTH; axis++) {
            double run = fabs(at[axis] - way->ends[end][axis]);
            cells = greater(cells, run * way->grid->inverse_spacing[axis]);
        }
        raised = greater(raised, way->mounds[end] * (1 - cells / MOUND));
    }
    return depth - raised;
}

/* Move a point into the grid, and down into the ground. */
static inline void confine(int dims, const course *way, double at[])
{
    double slope[2];
    EACH_AXIS(axis) at[axis] = within(at[axis], 0, far_edge(dims, way->grid, axis));
    if (way->grid->surface && at[DEPTH] < way->deepest)
        at[DEPTH] = greater(at[DEPTH], ceiling_at(dims, way, at, slope));
}

/* If the segment from a to b crosses an interface, set `at` to its first crossing. */
RB_INLINE int crosses_interface(int dims, const rb_eikonal_grid *grid, const double a[],
                                const double b[], double at[])
{
    for (int n = 0; n < grid->interfaces; n++) {
        double depth = grid->interface_depths[a[DEPTH] < b[DEPTH] ? n : grid->interfaces - 1 - n];
        if ((a[DEPTH] - depth) * (b[DEPTH] - depth) >= 0) continue;
        double share = (depth - a[DEPTH]) / (b[DEPTH] - a[DEPTH]);
        EACH_AXIS(axis) at[axis] = a[axis] + share * (b[axis] - a[axis]);
        at[DEPTH] = depth;
        return 1;
    }
    return 0;
}

/* If the segment from a to b passes through the air, set `catch` to the point of the ground that
 * it passes highest over. The ground folds only along the grid's lines, so those are searched. */
static inline int leaves_ground(int dims, const course *way, const double a[], const double b[],
                            double catch[])
{
    const rb_eikonal_grid *grid = way->grid;
    if (!grid->surface || lesser(a[DEPTH], b[DEPTH]) >= way->deepest) return 0;
    double highest = GRAZING;
    for (int across = 0; across < DEPTH; across++) {
        double low = lesser(a[across], b[across]) + COINCIDENT;
        double high = greater(a[across], b[across]) - COINCIDENT;
        for (ptrdiff_t line = cell_along(dims, grid, across, low) + 1;; line++) {
            double x = coordinate(dims, grid, across, line), at[3], slope[2];
            if (x >= high) break;
            if (x <= low) continue;
            double share = (x - a[across]) / (b[across] - a[across]);
            EACH_AXIS(axis) at[axis] = a[axis] + share * (b[axis] - a[axis]);
            double depth = ceiling_at(dims, way, at, slope);
            if (depth - at[DEPTH] <= highest) continue;
            highest = depth - at[DEPTH];
            EACH_AXIS(axis) catch[axis] = at[axis];
            catch[DEPTH] = depth;
        }
    }
    return highest > GRAZING;
}

/* Move a point onto an interface that single precision cannot tell it from. Rays are kept in that
 * precision, and their Jacobian must find them on the side that they were timed on. */
RB_INLINE void snap(int dims, const rb_eikonal_grid *grid, double at[])
{
    for (int n = 0; n < grid->interfaces; n++) {
        double depth = grid->interface_depths[n];
        if (fabs(at[DEPTH] - depth) < 4 * (COINCIDENT + FLT_EPSILON * depth)) at[DEPTH] = depth;
    }
}

RB_INLINE void append(int dims, const course *way, path *ray, const vertex *next)
{
    /* Of two vertices at one place the later stays, unless the earlier is the ray's start. */
    if (ray->size > 0) {
        double gap[3];
        EACH_AXIS(axis) gap[axis] = next->at[axis] - ray->vertices[ray->size - 1].at[axis];
        if (dot(dims, gap, gap) < COINCIDENT * COINCIDENT) {
            if (ray->size == 1) return;
            ray->size--;
        }
    }
    if (ray->size == way->capacity) {
        ray->full = 1;
        return;
    }
    vertex *added = &ray->vertices[ray->size++];
    EACH_AXIS(axis) added->at[axis] = next->at[axis];
    snap(dims, way->grid, added->at);
    added->parent = next->parent;
}

/* Lengthen a ray to `target`, with a vertex wherever it meets an interface or would leave the
 * ground. The vertices lie on the ground's folds, like a taut string's. */
static inline void extend(int dims, const course *way, path *ray, const vertex *target)
{
    while (!ray->full) {
        const double *last = ray->vertices[ray->size - 1].at;
        vertex nearest, found;
        const vertex *next = target;
        while (leaves_ground(dims, way, last, next->at, found.at)) {
            EACH_AXIS(axis) nearest.at[axis] = found.at[axis];
            nearest.parent = -1;
            next = &nearest;
        }
        if (crosses_interface(dims, way->grid, last, next->at, found.at) &&
            distance(dims, last, found.at) > 2 * COINCIDENT) {
            found.parent = -1;
            next = &found;
        }
        append(dims, way, ray, next);
        if (next == target) return;
    }
}

static inline void extend_to(int dims, const course *way, path *ray, const double at[])
{
    vertex next;
    EACH_AXIS(axis) next.at[axis] = at[axis];
    next.parent = -1;
    if (ray->size == 0)
        append(dims, way, ray, &next);
    else
        extend(dims, way, ray, &next);
}

#endif
