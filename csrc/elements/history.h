/* Snapshots of the forward field, and their products with the adjoint field.
 *
 * A snapshot keeps the upper 16 bits of each float, so two vectors share the room of one. The
 * rounding errors, of at most 0.4%, are independent, and average out in the sum over time.
 */
#ifndef RB_ELEMENTS_HISTORY_H
#define RB_ELEMENTS_HISTORY_H

#include "block.h"

typedef uint32_t vhalves __attribute__((vector_size(4 * LANES)));

RB_INLINE void store_pair(float *to, vfloat first, vfloat second)
{
    vhalves upper = ((vhalves)first + 0x8000u) & 0xFFFF0000u;
    store(to, (vfloat)(upper | (((vhalves)second + 0x8000u) >> 16)));
}

/* Returns the first (0) or the second (1) vector of a stored pair. */
RB_INLINE vfloat load_half(const float *from, int which)
{
    vhalves both = (vhalves)load(from);
    return (vfloat)(which ? both << 16 : both & 0xFFFF0000u);
}

/* The floats in a snapshot of one component's acceleration. */
RB_INLINE ptrdiff_t acceleration_size(int dims) { return owned_lines(dims) * HALF * LANES; }

RB_INLINE vfloat damping_at(int dims, const rb_element_mesh *mesh, const block_view *block,
                            int along, unsigned node)
{
    if (along >= dims)
        return splat(0);
    return table_row(table_of(mesh, block, along), node ? RB_OWN_DAMPING : RB_VERTEX_DAMPING);
}

/* Sets `line` to s0 s1 s2 u_tt dt^2, which is what a change of the mass multiplies, from three
 * successive displacements along one line. It leaves out the small shift, and the product of all
 * three dampings, which is confined to the corners of a 3D mesh. */
RB_INLINE void find_acceleration(int dims, const rb_element_mesh *mesh, const block_view *block,
                                 int absorbs, unsigned count, const float *const levels[3],
                                 vfloat line[RB_DEGREE])
{
    const ptrdiff_t at = line_start(0, count);
    EACH(i, 0, RB_DEGREE) {
        const ptrdiff_t node = at + i * LANES;
        line[i] = load(levels[2] + node) - 2.0f * load(levels[1] + node) + load(levels[0] + node);
    }
    if (!absorbs)
        return;
    vfloat a1 = damping_at(dims, mesh, block, 1, count % RB_DEGREE);
    vfloat a2 = damping_at(dims, mesh, block, 2, count / RB_DEGREE);
    EACH(i, 0, RB_DEGREE) {
        const ptrdiff_t node = at + i * LANES;
        vfloat a0 = damping_at(dims, mesh, block, 0, i);
        vfloat before = load(levels[0] + node), after = load(levels[2] + node);
        line[i] += (a0 + a1 + a2) * (after - before) +
                   (a0 * (a1 + a2) + a1 * a2) * (after + 2.0f * load(levels[1] + node) + before);
    }
}

/* Stores one component's acceleration in `snapshot`, or else adds its square to `energy`. */
RB_INLINE void keep_acceleration(int dims, const rb_element_mesh *mesh, const block_view *block,
                                 const float *const levels[3], float *snapshot, float *energy)
{
    int absorbs = 0;
    for (int along = 0; snapshot && along < dims; along++)
        absorbs |= absorption(mesh, block, along);
    for (unsigned count = 0; count < owned_lines(dims); count++) {
        vfloat line[RB_DEGREE];
        find_acceleration(dims, mesh, block, absorbs, count, levels, line);
        if (snapshot) {
            float *pairs = snapshot + count * HALF * LANES;
            EACH(i, 0, HALF) store_pair(pairs + i * LANES, line[2 * i], line[2 * i + 1]);
        } else {
            float *sums = energy + block->start + line_start(0, count);
            EACH(i, 0, RB_DEGREE) store(sums + i * LANES, load(sums + i * LANES) + line[i] * line[i]);
        }
    }
}

/* Adds a stored acceleration times the same component of the adjoint field to a block's `sums`. */
RB_INLINE void correlate_acceleration(int dims, const float *snapshot, const float *adjoint,
                                      float *sums)
{
    for (unsigned count = 0; count < owned_lines(dims); count++) {
        const float *pairs = snapshot + count * HALF * LANES;
        EACH(i, 0, RB_DEGREE) {
            const ptrdiff_t node = line_start(0, count) + i * LANES;
            vfloat forward = load_half(pairs + i / 2 * LANES, i % 2);
            store(sums + node, load(sums + node) + forward * load(adjoint + node));
        }
    }
}

#endif
