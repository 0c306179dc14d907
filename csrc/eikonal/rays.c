/* The rays of many pairs: descend.h finds each one's way, and bend.h its exact course. */
#include <stdlib.h>

#include "../simd.h"
#include "bend.h"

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

    path ray = {.vertices = room}, spare = {.vertices = room + rays->capacity};
    descend(dims, way, &times, &ray);
    rays->sizes[number] = 0;
    if (ray.full) return;
    rays->times[number] = bend(dims, way, &ray, &spare);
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
        vertex *room = malloc(2 * (size_t)rays->capacity * sizeof *room);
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
