/* The step of equations whose stiffness varies from node to node: elastic waves, and acoustic waves
 * with a variable density. For the second, read "stress" as b grad u, and "strain" as grad u.
 *
 * It has two passes. The first finds the forces that each element puts on all of its own nodes:
 * it differentiates the displacement, turns strain into stress, and applies the transposed
 * derivative. The second adds up the forces of the elements that share a node, and steps it.
 */
#ifndef RB_ELEMENTS_STRESS_H
#define RB_ELEMENTS_STRESS_H

#include "history.h"

/* An element's values are stored as [i2][i1][i0], with all RB_SIDE nodes along each axis. */
RB_INLINE int element_nodes(int dims) { return RB_SIDE * RB_SIDE * (dims == 3 ? RB_SIDE : 1); }

RB_INLINE int element_stride(int along)
{
    return along == 0 ? 1 : along == 1 ? RB_SIDE : RB_SIDE * RB_SIDE;
}

RB_INLINE int element_line(int along, unsigned line)
{
    return line % RB_SIDE * element_stride(along == 0 ? 1 : 0) +
           line / RB_SIDE * element_stride(along == 2 ? 1 : 2);
}

RB_INLINE int strain_count(int dims, int components)
{
    return components == 1 ? dims : dims * (dims + 1) / 2;
}

/* The floats in a snapshot of the strain. */
RB_INLINE ptrdiff_t strain_size(int dims, int components)
{
    return (strain_count(dims, components) + 1) / 2 * element_nodes(dims) * LANES;
}

/* The floats of filter state for each component and each axis that is not clear: at every node for
 * the derivative and for the force, and then on two faces. */
RB_INLINE ptrdiff_t stress_filters(int dims)
{
    return 2 * (element_nodes(dims) + element_nodes(dims) / RB_SIDE) * LANES;
}

/* A first derivative turns the even part of a field into the odd part of its slope, and the odd
 * part into the even. Taking them separately halves the work. */
typedef struct {
    vfloat from_even[HALF][HALF + 1], from_odd[HALF + 1][HALF];
} folded_slope;

typedef struct {
    folded_slope slope, force; /* the derivative, and minus its transpose */
} slope_matrices;

static void fold_slopes(const float *matrix, slope_matrices *folded)
{
    for (int i = 0; i <= HALF; i++)
        for (int j = 0; j < HALF; j++) {
            /* The middle node counts twice in the even part, so its column is halved too. */
            const float *row = matrix + i * RB_SIDE, share = i == HALF ? 0.5f : 1.0f;
            folded->slope.from_odd[i][j] = splat(0.5f * (row[j] - row[RB_DEGREE - j]));
            folded->force.from_even[j][i] = -share * folded->slope.from_odd[i][j];

            row = matrix + j * RB_SIDE;
            vfloat even = splat(0.5f * (row[i] + row[RB_DEGREE - i]));
            folded->slope.from_even[j][i] = share * even;
            folded->force.from_odd[i][j] = -even;
        }
}

RB_INLINE void differentiate_line(const folded_slope *matrix, const vfloat *in, int stride,
                                  vfloat out[RB_SIDE])
{
    vfloat even[HALF + 1], odd[HALF];
    EACH(j, 0, HALF + 1) {
        even[j] = in[j * stride] + in[(RB_DEGREE - j) * stride];
        if (j < HALF)
            odd[j] = in[j * stride] - in[(RB_DEGREE - j) * stride];
    }
    EACH(i, 0, HALF + 1) {
        vfloat symmetric = matrix->from_odd[i][0] * odd[0];
        EACH(j, 1, HALF) symmetric += matrix->from_odd[i][j] * odd[j];
        out[i] = symmetric;
        if (i == HALF)
            continue;
        vfloat antisymmetric = matrix->from_even[i][0] * even[0];
        EACH(j, 1, HALF + 1) antisymmetric += matrix->from_even[i][j] * even[j];
        out[i] = symmetric + antisymmetric;
        out[RB_DEGREE - i] = symmetric - antisymmetric;
    }
}

/* Sets `out` to the derivative of `in` along one axis, or adds it. Where `filters` is not null,
 * the derivative is divided by s. */
RB_INLINE void differentiate(int dims, int along, int add, const folded_slope *matrix,
                             const float *table, float *filters, const vfloat *in, vfloat *out)
{
    const int stride = element_stride(along);
    for (unsigned count = 0; count < (unsigned)element_nodes(dims) / RB_SIDE; count++) {
        const int at = element_line(along, count);
        vfloat line[RB_SIDE];
        LEAVE_IN_PLACE(matrix);
        differentiate_line(matrix, in + at, stride, line);
        if (filters) {
            const filter own = filter_of(table, RB_OWN_FILTER);
            float *state = filters + count * RB_SIDE * LANES;
            EACH(i, 0, RB_SIDE) line[i] = filtered(line[i], own, state + i * LANES);
        }
        const vfloat scale = table_row(table, RB_SLOPE_SCALE);
        EACH(i, 0, RB_SIDE) {
            vfloat *to = out + at + i * stride;
            *to = add ? *to + scale * line[i] : scale * line[i];
        }
    }
}

/* Copies one component of the displacement at all of the nodes of a block's elements. */
RB_INLINE void gather(int dims, const rb_element_mesh *mesh, const block_view *block,
                      const float *current, vfloat *u)
{
    const int has_next = block->index[0] + 1 < mesh->axes[0].blocks;
    for (int i2 = 0; i2 < (dims == 3 ? RB_SIDE : 1); i2++)
        for (int i1 = 0; i1 < RB_SIDE; i1++, u += RB_SIDE) {
            const int up1 = i1 == RB_DEGREE, up2 = i2 == RB_DEGREE;
            const int inside = block->index[1] + up1 < mesh->axes[1].blocks &&
                               block->index[2] + up2 < mesh->axes[2].blocks;
            const ptrdiff_t apart = up1 * blocks_apart(mesh, 1) + up2 * blocks_apart(mesh, 2);
            const ptrdiff_t at = i1 % RB_DEGREE * node_stride(1) + i2 % RB_DEGREE * node_stride(2);
            const float *line = inside ? current + apart * block_size(dims) + at : block->zeros;
            const float *next = inside && has_next ? line + block_size(dims) : block->zeros;
            EACH(i, 0, RB_DEGREE) u[i] = load(line + i * LANES);
            u[RB_DEGREE] = slide(load(line), load(next), 1);
        }
}

/* Returns the viscosity of a block's elements: the greatest that any axis gives them. */
RB_INLINE vfloat viscosity_of(int dims, const float *const tables[3])
{
    vfloat greatest = {0};
    EACH(along, 0, dims) greatest = vmax(greatest, table_row(tables[along], RB_VISCOSITY));
    return greatest;
}

/* `slopes` is [component][axis][node]. Elastic strain is listed as its normal parts, and then twice
 * its shear parts, for the pairs of axes (0, 1), (1, 2) and (2, 0). */
RB_INLINE void strain_at(int dims, int components, const vfloat *slopes, vfloat strain[6])
{
    const int nodes = element_nodes(dims);
    EACH(i, 0, dims) strain[i] = slopes[(components == 1 ? i : i * dims + i) * nodes];
    EACH(i, 0, strain_count(dims, components) - dims) {
        const int j = (i + 1) % dims;
        strain[dims + i] = slopes[(i * dims + j) * nodes] + slopes[(j * dims + i) * nodes];
    }
}

/* Replaces the slopes by the stress, times the quadrature weights. */
RB_INLINE void apply_hookes_law(int dims, int components, const float *moduli, vfloat *slopes)
{
    const int nodes = element_nodes(dims);
    for (int node = 0; node < nodes; node++, slopes++, moduli += LANES) {
        const vfloat modulus = load(moduli);
        if (components == 1) {
            EACH(i, 0, dims) slopes[i * nodes] *= modulus;
            continue;
        }
        vfloat strain[6], dilatation = {0}, shear = load(moduli + nodes * LANES);
        strain_at(dims, components, slopes, strain);
        EACH(i, 0, dims) dilatation += strain[i];
        const vfloat isotropic = (modulus - 2.0f * shear) * dilatation;
        EACH(i, 0, dims) slopes[(i * dims + i) * nodes] = isotropic + 2.0f * shear * strain[i];
        EACH(i, 0, strain_count(dims, components) - dims) {
            const int j = (i + 1) % dims;
            slopes[(i * dims + j) * nodes] = slopes[(j * dims + i) * nodes] = shear * strain[dims + i];
        }
    }
}

RB_INLINE void keep_strain(int dims, int components, const vfloat *slopes, float *snapshot)
{
    for (int node = 0; node < element_nodes(dims); node++) {
        vfloat strain[6] = {{0}};
        strain_at(dims, components, slopes + node, strain);
        EACH(i, 0, (strain_count(dims, components) + 1) / 2) {
            store_pair(snapshot, strain[2 * i], strain[2 * i + 1]);
            snapshot += LANES;
        }
    }
}

/* Adds to `sums` the product of two strains that each modulus multiplies in their energy. */
RB_INLINE void correlate_strain(int dims, int components, const float *pairs,
                                const vfloat adjoint[6], float *sums)
{
    vfloat normal = {0}, shear = {0}, dilatations[2] = {{0}, {0}};
    EACH(i, 0, strain_count(dims, components)) {
        const vfloat forward = load_half(pairs + i / 2 * LANES, i % 2);
        if (i >= dims) {
            shear += forward * adjoint[i];
            continue;
        }
        normal += forward * adjoint[i];
        dilatations[0] += forward;
        dilatations[1] += adjoint[i];
    }
    const vfloat volumetric = dilatations[0] * dilatations[1];
    store(sums, load(sums) + (components == 1 ? normal : volumetric));
    if (components > 1) {
        sums += element_nodes(dims) * LANES;
        store(sums, load(sums) + shear + 2.0f * (normal - volumetric));
    }
}

/* Follows the adjoint strain for one step. An absorbing element's volume is s0 s1 s2 times its
 * own, and those filters must see every step, also the ones that have no `snapshot`. */
RB_INLINE void follow_strain(int dims, int components, const rb_element_mesh *mesh,
                             const rb_element_run *run, const block_view *block,
                             const vfloat *slopes, const float *snapshot)
{
    const int nodes = element_nodes(dims), count = strain_count(dims, components);
    filter stretches[3];
    int absorbing = 0;
    for (int along = 0; along < dims; along++)
        if (absorption(mesh, block, along) == RB_ABSORBS)
            stretches[absorbing++] = filter_of(table_of(mesh, block, along), RB_OWN_STRETCH);
    if (!absorbing && !snapshot)
        return;
    float *state =
        run->modulus_stretches + mesh->filter_start[block->number] * count * nodes * LANES;
    float *sums = run->modulus_sums + block->number * (components == 1 ? 1 : 2) * nodes * LANES;
    for (int node = 0; node < nodes; node++) {
        vfloat strain[6];
        strain_at(dims, components, slopes + node, strain);
        for (int k = 0; k < absorbing; k++, state += count * LANES)
            EACH(i, 0, count) strain[i] = filtered(strain[i], stretches[k], state + i * LANES);
        if (snapshot)
            correlate_strain(dims, components, snapshot + node * ((count + 1) / 2) * LANES, strain,
                             sums + node * LANES);
    }
}

/* A node on a face has its own stretch, between those of the two elements that share it. So the
 * forces there are multiplied by the element's stretch, and divided by the node's. */
RB_INLINE void restretch_faces(int dims, int along, const float *table, float *state, vfloat *forces)
{
    const filter first = filter_of(table, RB_FIRST_FILTER), last = filter_of(table, RB_LAST_FILTER);
    for (unsigned count = 0; count < (unsigned)element_nodes(dims) / RB_SIDE; count++) {
        vfloat *low = forces + element_line(along, count);
        vfloat *high = low + RB_DEGREE * element_stride(along);
        *low = filtered(*low, first, state + 2 * count * LANES);
        *high = filtered(*high, last, state + (2 * count + 1) * LANES);
    }
}

RB_INLINE vfloat *forces_of(int dims, int components, const rb_element_run *run, ptrdiff_t block)
{
    return (vfloat *)run->forces + (1 + block) * components * element_nodes(dims);
}

/* The first pass. `snapshot` is this block's strain, or null at a step that has none. */
RB_INLINE void find_forces(int dims, int components, const rb_element_mesh *mesh,
                           const rb_element_run *run, const slope_matrices *matrices,
                           const block_view *block, float *snapshot, vfloat *work)
{
    const int nodes = element_nodes(dims);
    vfloat *u = work, *slopes = work + nodes;
    const float *tables[3];
    float *filters[3];
    int absorbs[3], viscous = 0;
    ptrdiff_t slot = mesh->filter_start[block->number];
    EACH(along, 0, dims) {
        tables[along] = table_of(mesh, block, along);
        absorbs[along] = absorption(mesh, block, along);
        filters[along] = run->filters + slot * components * stress_filters(dims);
        slot += absorbs[along] != RB_CLEAR;
        viscous |= components > 1 && absorbs[along] == RB_ABSORBS;
    }

    for (int c = 0; c < components; c++) {
        gather(dims, mesh, block, block->current + c * mesh->field_size, u);
        if (viscous) {
            const vfloat viscosity = viscosity_of(dims, tables);
            vfloat *before = slopes + c * dims * nodes; /* which is not in use yet */
            gather(dims, mesh, block, block->previous + c * mesh->field_size, before);
            for (int node = 0; node < nodes; node++)
                u[node] += viscosity * (u[node] - before[node]);
        }
        const ptrdiff_t state = c * stress_filters(dims);
        EACH(along, 0, dims)
            differentiate(dims, along, 0, &matrices->slope, tables[along],
                          absorbs[along] == RB_ABSORBS ? filters[along] + state : NULL, u,
                          slopes + (c * dims + along) * nodes);
    }
    if (run->mass_sums)
        follow_strain(dims, components, mesh, run, block, slopes, snapshot);
    else if (snapshot)
        keep_strain(dims, components, slopes, snapshot);

    const int moduli = components == 1 ? 1 : 2;
    apply_hookes_law(dims, components, mesh->moduli + block->number * moduli * nodes * LANES, slopes);

    for (int c = 0; c < components; c++) {
        vfloat *forces = forces_of(dims, components, run, block->number) + c * nodes;
        const ptrdiff_t state = c * stress_filters(dims) + nodes * LANES;
        EACH(along, 0, dims)
            differentiate(dims, along, along > 0, &matrices->force, tables[along],
                          absorbs[along] == RB_ABSORBS ? filters[along] + state : NULL,
                          slopes + (c * dims + along) * nodes, forces);
        EACH(along, 0, dims)
            if (absorbs[along] != RB_CLEAR)
                restretch_faces(dims, along, tables[along], filters[along] + state + nodes * LANES,
                                forces);
    }
}

/* Adds the forces on one line along axis 0, from a block and from the one `before` it there. */
RB_INLINE void add_line(const vfloat *own, const vfloat *before, int at, vfloat line[RB_DEGREE])
{
    EACH(i, 0, RB_DEGREE) line[i] += own[at + i];
    line[0] += slide(before[at + RB_DEGREE], own[at + RB_DEGREE], LANES - 1);
}

/* The second pass. */
RB_INLINE void stress_step(int dims, int components, const rb_element_mesh *mesh,
                           const rb_element_hours *hours, const rb_element_run *run,
                           ptrdiff_t stride, block_view block)
{
    /* Bit `along` of the index says that the block is one earlier along that axis. */
    const vfloat *sharing[8];
    for (int corner = 0; corner < 1 << dims; corner++) {
        ptrdiff_t number = block.number;
        int inside = 1;
        for (int along = 0; along < dims; along++)
            if (corner >> along & 1) {
                inside &= block.index[along] > 0;
                number -= blocks_apart(mesh, along);
            }
        number = inside && is_awake(hours, stride, number) ? number : -1;
        sharing[corner] = forces_of(dims, components, run, number);
    }

    const int last1 = RB_DEGREE * element_stride(1), last2 = RB_DEGREE * element_stride(2);
    for (int c = 0; c < components; c++)
        for (unsigned count = 0; count < owned_lines(dims); count++) {
            const int i1 = count % RB_DEGREE, i2 = count / RB_DEGREE;
            const int at = c * element_nodes(dims) + i1 * element_stride(1) + i2 * element_stride(2);
            vfloat line[RB_DEGREE] = {{0}};
            add_line(sharing[0], sharing[1], at, line);
            if (i1 == 0)
                add_line(sharing[2], sharing[3], at + last1, line);
            if (dims == 3 && i2 == 0)
                add_line(sharing[4], sharing[5], at + last2, line);
            if (dims == 3 && count == 0)
                add_line(sharing[6], sharing[7], at + last1 + last2, line);
            vfloat kept_across = table_row(table_of(mesh, &block, 1), RB_FRICTION + i1);
            if (dims == 3)
                kept_across *= table_row(table_of(mesh, &block, 2), RB_FRICTION + i2);
            EACH(i, 0, RB_DEGREE) {
                const ptrdiff_t node = line_start(0, count) + i * LANES;
                const ptrdiff_t own = node + c * mesh->field_size;
                const vfloat now = load(block.current + own), before = load(block.previous + own);
                const vfloat kept = kept_across * table_row(table_of(mesh, &block, 0), RB_FRICTION + i);
                /* Friction acts on the mean of the increments before and after the step. */
                vfloat change = load(block.courant + node) * line[i];
                change -= (1.0f - kept) * (now - before + 0.5f * change);
                store(block.previous + own, leapfrog(now, before, change));
            }
        }
}

#endif
