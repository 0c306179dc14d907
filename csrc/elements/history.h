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

/* Stores one component's u_tt dt^2 in `snapshot`, or else adds its square to a block's `energy`. */
RB_INLINE void keep_acceleration(int dims, const float *before, const float *now, const float *after,
                                 float *snapshot, float *energy)
{
    for (unsigned count = 0; count < owned_lines(dims); count++) {
        const ptrdiff_t at = line_start(0, count);
        vfloat line[RB_DEGREE];
        EACH(i, 0, RB_DEGREE) {
            const ptrdiff_t node = at + i * LANES;
            line[i] = load(after + node) - 2.0f * load(now + node) + load(before + node);
        }
        if (snapshot) {
            float *pairs = snapshot + count * HALF * LANES;
            EACH(i, 0, HALF) store_pair(pairs + i * LANES, line[2 * i], line[2 * i + 1]);
        } else {
            float *sums = energy + at;
            EACH(i, 0, RB_DEGREE) store(sums + i * LANES, load(sums + i * LANES) + line[i] * line[i]);
        }
    }
}

/* The floats of state that `follow_displacement` has for each axis that is not clear. */
RB_INLINE ptrdiff_t displacement_stretches(int dims) { return owned_lines(dims) * RB_DEGREE * LANES; }

/* Follows one component of the adjoint field for one step, and adds its product with the
 * acceleration in `snapshot` to a block's `sums`. An absorbing node's mass is s0 s1 s2 times its
 * own, and those filters must see every step, also the ones that have no snapshot. Returns the next
 * unused filter state. */
RB_INLINE float *follow_displacement(int dims, const rb_element_mesh *mesh, const block_view *block,
                                     const float *adjoint, float *state, const float *snapshot,
                                     float *sums)
{
    const float *tables[3] = {NULL, NULL, NULL};
    EACH(along, 0, dims)
        if (absorption(mesh, block, along) != RB_CLEAR)
            tables[along] = table_of(mesh, block, along);
    if (!snapshot && !tables[0] && !tables[1] && !tables[2])
        return state;
    for (unsigned count = 0; count < owned_lines(dims); count++) {
        const ptrdiff_t at = line_start(0, count);
        vfloat line[RB_DEGREE];
        EACH(i, 0, RB_DEGREE) line[i] = load(adjoint + at + i * LANES);
        EACH(along, 0, dims) {
            if (!tables[along])
                continue;
            const int inner = along == 0 || (along == 1 ? count % RB_DEGREE : count / RB_DEGREE);
            const filter own = filter_of(tables[along], inner ? RB_OWN_STRETCH : RB_VERTEX_STRETCH);
            const filter first = along == 0 ? filter_of(tables[0], RB_VERTEX_STRETCH) : own;
            EACH(i, 0, RB_DEGREE) line[i] = filtered(line[i], i ? own : first, state + i * LANES);
            state += RB_DEGREE * LANES;
        }
        if (!snapshot)
            continue;
        EACH(i, 0, RB_DEGREE) {
            float *sum = sums + at + i * LANES;
            const vfloat forward = load_half(snapshot + (count * HALF + i / 2) * LANES, i % 2);
            store(sum, load(sum) + forward * line[i]);
        }
    }
    return state;
}

#endif
