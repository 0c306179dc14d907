/* What every wave equation needs of a block: where its nodes lie, its filters and its step. */
#ifndef RB_ELEMENTS_BLOCK_H
#define RB_ELEMENTS_BLOCK_H

#include "../simd.h"
#include "elements.h"

enum { HALF = RB_DEGREE / 2 };

/* Loops over an element's nodes must unroll, so that its values stay in registers. */
#define EACH(i, from, to) _Pragma("GCC unroll 16") for (int i = (from); i < (to); i++)

/* A matrix does not fit in registers. This stops GCC from copying it to the stack in a loop. */
#define LEAVE_IN_PLACE(pointer) __asm__ volatile("" : "+r"(pointer))

/* Adding this and taking it away rounds tiny values to zero. They run ahead of every wavefront,
 * and would otherwise pass through the subnormal range, which is slow on many processors. */
#define NEGLIGIBLE 1e-15f

/* One block at one step. The fields are those of the first component. */
typedef struct {
    ptrdiff_t number, index[3]; /* among all blocks, and along each axis */
    ptrdiff_t start;            /* in a field */
    const float *current, *courant, *zeros;
    float *previous; /* the step overwrites it with the next displacement */
} block_view;

RB_INLINE ptrdiff_t node_stride(int along)
{
    return LANES * (along == 0 ? 1 : along == 1 ? RB_DEGREE : RB_PLANE);
}

RB_INLINE ptrdiff_t block_size(int dims) { return RB_DEGREE * node_stride(dims - 1); }

/* The lines of owned nodes along any one axis. */
RB_INLINE unsigned owned_lines(int dims) { return (dims == 3 ? RB_DEGREE : 1) * RB_DEGREE; }

/* Where one of those lines starts in its block. */
RB_INLINE ptrdiff_t line_start(int along, unsigned line)
{
    return line % RB_DEGREE * node_stride(along == 0 ? 1 : 0) +
           line / RB_DEGREE * node_stride(along == 2 ? 1 : 2);
}

/* The difference between the numbers of two neighbouring blocks. */
RB_INLINE ptrdiff_t blocks_apart(const rb_element_mesh *mesh, int along)
{
    return (along > 0 ? mesh->axes[0].blocks : 1) * (along > 1 ? mesh->axes[1].blocks : 1);
}

RB_INLINE int is_awake(const rb_element_hours *hours, ptrdiff_t stride, ptrdiff_t block)
{
    return hours->windows[2 * block] <= stride && stride < hours->windows[2 * block + 1];
}

RB_INLINE const float *table_of(const rb_element_mesh *mesh, const block_view *block, int along)
{
    return mesh->axes[along].tables + block->index[along] * RB_TABLE_ROWS * LANES;
}

RB_INLINE int absorption(const rb_element_mesh *mesh, const block_view *block, int along)
{
    return mesh->axes[along].absorbs[block->index[along]];
}

RB_INLINE vfloat table_row(const float *table, int row) { return load(table + row * LANES); }

/* A ratio of two stretches, such as 1 / s, by the trapezoid rule. */
typedef struct {
    vfloat gain, pole;
} filter;

RB_INLINE filter filter_of(const float *table, int row)
{
    return (filter){table_row(table, row), table_row(table, row + 1)};
}

/* Returns the filter's next output, which is x itself where the gain is zero. */
RB_INLINE vfloat filtered(vfloat x, filter by, float *state)
{
    vfloat share = by.gain * x, lost = share + load(state);
    store(state, share + by.pole * lost);
    return x - lost;
}

/* Returns the LANES values that start `by` lanes into `low`, and go on into `high`. */
RB_INLINE vfloat slide(vfloat low, vfloat high, int by)
{
#ifdef __clang__
    vfloat result = low;
    EACH(lane, 0, LANES) result[lane] = lane + by < LANES ? low[lane + by] : high[lane + by - LANES];
    return result;
#else
    vint lanes = {0};
    EACH(lane, 0, LANES) lanes[lane] = lane + by;
    return __builtin_shuffle(low, high, lanes);
#endif
}

/* Returns the next displacement, given the change that the forces make to its increment. */
RB_INLINE vfloat leapfrog(vfloat current, vfloat previous, vfloat change)
{
    return ((2.0f * current - previous + change) + NEGLIGIBLE) - NEGLIGIBLE;
}

#endif
