/* The rays of many pairs: descend.h finds each one's way, and bend.h its exact course. */
#include <stdlib.h>

#include "bend.h"

/* Within this many cells of a station, a sharp contrast can make the field err by several percent
 * and so prefer the wrong wave. The direct wave and the head waves are tried as well. */
#define NEAR_CELLS 24.0
/* Such a rival is bent if it starts no further than this behind the best ray so far. */
#define PROMISING 1.02

/* Lay a path along the straight line (`interface` is -1), or like the head wave of an interface.
 * Returns 0 if there is no such wave. */
static inline int rival(int dims, const course *way, int interface, path *ray)
{
    const rb_eikonal_grid *grid = way->grid;
    ray->size = ray->full = 0;
    extend_to(dims, way, ray, way->ends[0]);
    double corners[2][3], used = 0;
    for (int end = 0; end < 2 && interface >= 0; end++) {
        const double *from = way->ends[end], *other = way->ends[1 - end];
        double *corner = corners[end], depth = grid->interface_depths[interface];
        EACH_AXIS(axis) corner[axis] = axis == DEPTH ? depth : from[axis];
        double slow = slowness_between(dims, grid, from, corner);
        double fast = slowness_between(dims, grid, corner, corner);
        if (fast >= slow) return 0;
        /* The leg meets the interface at the critical angle. */
        double run = fabs(depth - from[DEPTH]) * fast / sqrt(slow * slow - fast * fast);
        double share = run / (distance(DEPTH, from, other) + COINCIDENT);
        if ((used += share) >= 1) return 0;
        for (int axis = 0; axis < DEPTH; axis++) corner[axis] += share * (other[axis] - from[axis]);
        confine(dims, way, corner);
        extend_to(dims, way, ray, corner);
    }
    extend_to(dims, way, ray, way->ends[1]);
    return !ray->full;
}

RB_INLINE void trace(int dims, course *way, const rb_eikonal_fields *fields,
                     const rb_eikonal_rays *rays, ptrdiff_t number, vertex *room)
{
    const rb_eikonal_grid *grid = way->grid;
    for (int end = 0; end < 2; end++) {
        double slope[2], *at = way->ends[end];
        EACH_AXIS(axis) at[axis] = rays->ends[(2 * number + end) * dims + axis];
        way->mounds[end] = grid->surface ? ground_at(dims, grid, at, slope) - at[DEPTH] : 0;
    }
    field times;
    int64_t station = rays->station[number];
    ptrdiff_t nodes = strides_of(dims, grid, RB_RIM, times.strides);
    EACH_AXIS(axis) times.strides[axis] *= LANES;
    times.factors = fields->factors + station / LANES * nodes * LANES + station % LANES;
    times.station = fields->stations + station * dims;

    path ray = {.vertices = room}, trial = {.vertices = room + rays->capacity};
    path spare = {.vertices = room + 2 * rays->capacity};
    descend(dims, way, &times, &trial);
    rays->sizes[number] = 0;
    if (trial.full) return;
    double best = INFINITY, span[3];
    EACH_AXIS(axis) span[axis] = way->ends[1][axis] - way->ends[0][axis];
    int paths = in_cells(dims, grid, span) < NEAR_CELLS ? 2 + grid->interfaces : 1;
    for (int n = 0; n < paths; n++) {
        if (n > 0 && !rival(dims, way, n - 2, &trial)) continue;
        double time = bend(dims, way, &trial, &spare, (n == 1 ? 1 : PROMISING) * best);
        if (n == 0 || time < best) best = time, exchange(&ray, &trial);
    }
    rays->times[number] = best;
    rays->sizes[number] = ray.size;
    EACH_AXIS(axis) {
        rays->slopes[2 * number * dims + axis] = ray.vertices[0].slope[axis];
        rays->slopes[(2 * number + 1) * dims + axis] = ray.vertices[ray.size - 1].slope[axis];
    }
    float *out = rays->vertices + number * rays->capacity * dims;
    for (ptrdiff_t n = 0; n < ray.size; n++)
        EACH_AXIS(axis) out[n * dims + axis] = (float)ray.vertices[n].at[axis];
}

rb_status RB_NAME(rb_eikonal_trace)(int threads, const rb_eikonal_grid *grid,
                                    const rb_eikonal_fields *fields, const rb_eikonal_rays *rays)
{
    int dims = grid->dims, status = RB_OK;
    double deepest = 0;
    ptrdiff_t columns = grid->shape[0] * (dims == 3 ? grid->shape[1] : 1);
    for (ptrdiff_t column = 0; grid->surface && column < columns; column++)
        deepest = greater(deepest, grid->surface[column]);

    (void)threads;
    RB_OMP(parallel num_threads(threads) reduction(| : status))
    {
        course way = {.grid = grid, .capacity = rays->capacity, .deepest = deepest};
        vertex *room = malloc(3 * (size_t)rays->capacity * sizeof *room);
        if (!room) status |= RB_NO_MEMORY;
        RB_OMP(for schedule(dynamic, 16))
        for (ptrdiff_t number = 0; number < rays->count; number++) {
            if (room && dims == 2) trace(2, &way, fields, rays, number, room);
            if (room && dims == 3) trace(3, &way, fields, rays, number, room);
        }
        free(room);
    }

    float *filled = rays->vertices;
    for (ptrdiff_t number = 0; status == RB_OK && number < rays->count; number++) {
        size_t floats = (size_t)(rays->sizes[number] * dims);
        memmove(filled, rays->vertices + number * rays->capacity * dims, floats * sizeof *filled);
        filled += floats;
    }
    return (rb_status)status;
}
