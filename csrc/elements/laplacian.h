/* The acoustic step at constant density. The Laplacian is a sum of one second derivative for each
 * axis, which is taken along one line of nodes at a time, in a vector of elements at once. */
#ifndef RB_ELEMENTS_LAPLACIAN_H
#define RB_ELEMENTS_LAPLACIAN_H

#include "block.h"

enum { LINE_FILTERS = 2 * (RB_DEGREE - 1) + 3 }; /* of an absorbing element, along one line */

/* An element is symmetric about its middle node, so its matrix acts separately on the even and
 * the odd part of a field. That halves the work. */
typedef struct {
    vfloat even[HALF + 1][HALF], odd[HALF][HALF], last_row[RB_DEGREE];
} folded_curvature;

static void fold_curvature(const float *matrix, folded_curvature *folded)
{
    const float(*rows)[RB_DEGREE + 1] = (const float(*)[RB_DEGREE + 1]) matrix;
    for (int i = 0; i <= HALF; i++)
        for (int j = 0; j < HALF; j++) {
            folded->even[i][j] = splat(0.5f * (rows[i][j] + rows[i][RB_DEGREE - j]));
            if (i < HALF)
                folded->odd[i][j] = splat(0.5f * (rows[i][j] - rows[i][RB_DEGREE - j]));
        }
    for (int j = 0; j < RB_DEGREE; j++)
        folded->last_row[j] = splat(rows[RB_DEGREE][j]);
}

/* Both products below act on differences between nodes. A constant field then feels no force at
 * all, whereas the rounding of the matrix would make it drift. */

/* Sets the forces on all nodes of the elements whose nodes are `stride` apart from `u`. */
RB_INLINE void element_forces(const folded_curvature *matrix, const float *u, ptrdiff_t stride,
                              vfloat last, vfloat forces[RB_DEGREE + 1])
{
    vfloat even[HALF], odd[HALF], middle = load(u + HALF * stride);
    EACH(j, 0, HALF) {
        vfloat low = load(u + j * stride), high = j ? load(u + (RB_DEGREE - j) * stride) : last;
        even[j] = low + high - 2.0f * middle;
        odd[j] = low - high;
    }
    EACH(i, 0, HALF + 1) {
        vfloat symmetric = matrix->even[i][0] * even[0];
        EACH(j, 1, HALF) symmetric += matrix->even[i][j] * even[j];
        forces[i] = symmetric;
        if (i == HALF)
            continue;
        vfloat antisymmetric = matrix->odd[i][0] * odd[0];
        EACH(j, 1, HALF) antisymmetric += matrix->odd[i][j] * odd[j];
        forces[i] = symmetric + antisymmetric;
        forces[RB_DEGREE - i] = symmetric - antisymmetric;
    }
}

/* The force on the last node alone. */
RB_INLINE vfloat last_force(const folded_curvature *matrix, const float *u, ptrdiff_t stride,
                            vfloat last)
{
    vfloat sums[2] = {{0}, {0}};
    EACH(j, 0, RB_DEGREE) sums[j % 2] += matrix->last_row[j] * (load(u + j * stride) - last);
    return sums[0] + sums[1];
}

/* Turns `line` from the elements' forces into the second derivative at the nodes that they own.
 * `before` is the force on the vertex from the element before. `filters` has LINE_FILTERS vectors of
 * state, and is read only if `absorbs`. */
RB_INLINE void assemble(vfloat line[RB_DEGREE], vfloat before, const float *table, int absorbs,
                        float *filters)
{
    before *= table_row(table, RB_BEFORE_SCALE);
    line[0] *= table_row(table, RB_OWN_SCALE);
    vfloat scale = table_row(table, RB_INNER_SCALE);
    EACH(i, 1, RB_DEGREE) line[i] *= scale;
    if (!absorbs) {
        line[0] += before;
        return;
    }
    /* A force is divided by s once for the element's stiffness, and once for the node's mass. */
    filter own = filter_of(table, RB_OWN_FILTER);
    vfloat vertex = filtered(line[0], own, filters) +
                    filtered(before, filter_of(table, RB_BEFORE_FILTER), filters + LANES);
    line[0] = filtered(vertex, filter_of(table, RB_VERTEX_FILTER), filters + 2 * LANES);
    EACH(i, 1, RB_DEGREE) {
        float *state = filters + (2 * i + 1) * LANES;
        line[i] = filtered(filtered(line[i], own, state), own, state + LANES);
    }
}

/* What a thread keeps while it works through a tile. */
typedef struct {
    vfloat last_forces[RB_DEGREE * RB_DEGREE]; /* of the block before, for each line along axis 0 */
    float sum[RB_DEGREE * RB_PLANE * LANES];
} laplacian_workspace;

/* Axes are swept from the last to the first. The first sweep starts the Laplacian, and the last
 * one takes the step. */
RB_INLINE void use_line(int dims, int along, block_view block, float *laplacian, ptrdiff_t at,
                        const vfloat line[RB_DEGREE])
{
    EACH(i, 0, RB_DEGREE) {
        ptrdiff_t node = at + i * node_stride(along);
        vfloat sum = along == dims - 1 ? line[i] : line[i] + load(laplacian + node);
        if (along > 0)
            store(laplacian + node, sum);
        else
            store(block.previous + node,
                  leapfrog(load(block.current + node), load(block.previous + node),
                           load(block.courant + node) * sum));
    }
}

/* Differentiates every line of a block along one axis. Returns the next unused filter state. */
RB_INLINE float *sweep(int dims, int along, const rb_element_mesh *mesh,
                       const folded_curvature *matrix, block_view block, laplacian_workspace *work,
                       float *filters)
{
    const ptrdiff_t index = block.index[along], stride = node_stride(along);
    const ptrdiff_t apart = blocks_apart(mesh, along) * block_size(dims);
    const float *earlier = index > 0 ? block.current - apart : block.zeros;
    const float *later = index + 1 < mesh->axes[along].blocks ? block.current + apart : block.zeros;
    const float *table = table_of(mesh, &block, along);
    const int absorbs = absorption(mesh, &block, along) != RB_CLEAR;

    for (unsigned count = 0; count < owned_lines(dims); count++) {
        const ptrdiff_t at = line_start(along, count);
        const float *u = block.current + at;
        LEAVE_IN_PLACE(matrix);
        vfloat line[RB_DEGREE + 1], before;
        if (along == 0) { /* the neighbours are in the next lanes */
            element_forces(matrix, u, stride, slide(load(u), load(later + at), 1), line);
            before = slide(work->last_forces[count], line[RB_DEGREE], LANES - 1);
            work->last_forces[count] = line[RB_DEGREE];
        } else {
            before = last_force(matrix, earlier + at, stride, load(u));
            element_forces(matrix, u, stride, load(later + at), line);
        }
        assemble(line, before, table, absorbs, filters);
        use_line(dims, along, block, work->sum, at, line);
        filters += absorbs * LINE_FILTERS * LANES;
    }
    return filters;
}

/* The floats of filter state for each axis that is not clear. */
RB_INLINE ptrdiff_t laplacian_filters(int dims) { return owned_lines(dims) * LINE_FILTERS * LANES; }

/* Steps a block. `follows` says whether the block before it in its tile has just been stepped. */
RB_INLINE void laplacian_step(int dims, const rb_element_mesh *mesh, const folded_curvature *matrix,
                              block_view block, int follows, laplacian_workspace *work,
                              float *filters)
{
    if (!follows)
        memset(work->last_forces, 0, owned_lines(dims) * sizeof(vfloat));
    filters += mesh->filter_start[block.number] * laplacian_filters(dims);
    if (dims == 3)
        filters = sweep(dims, 2, mesh, matrix, block, work, filters);
    filters = sweep(dims, 1, mesh, matrix, block, work, filters);
    sweep(dims, 0, mesh, matrix, block, work, filters);
}

#endif
