/* Bending a path into a ray, by moving its vertices until its time is least (Fermat's principle).
 *
 * The time is like the energy of a taut string: each segment pulls on its ends with a force equal
 * to its slowness, and the gradient of the slowness drags on it. A step of Newton's method is a
 * block-tridiagonal system. Its stiffness is the string's, slowness / length, plus the medium's.
 * The medium's is learnt from the steps, because it is all in the kinks at the faces of cells.
 * A step is kept only if it saves time, and so the result is always the time of a real path.
 */
#ifndef RB_EIKONAL_BEND_H
#define RB_EIKONAL_BEND_H

#include "descend.h"

/* Bending stops when a step promises to save less than this share of the time. */
#define CONVERGED 1e-6
/* Smooth models take two or three steps. Rough ones creep on, by amounts that do not matter. */
enum { MOST_STEPS = 24, MOST_DIVISIONS = 3 };
/* A segment along which the ray would turn by more than this, in radians, is divided. A chord
 * then takes at most 4e-4 longer than its arc. */
#define SHARPEST_TURN 0.1
/* Dividing ends at this length in cells, or at this share of the ray if that is shorter. */
#define FINEST_CELLS 0.4
#define FINEST_SHARE 0.02

/* Return a path's time, and set what each vertex knows of its derivatives. */
static inline double measure(int dims, const rb_eikonal_grid *grid, path *ray)
{
    double time = 0;
    vertex *a = ray->vertices;
    EACH_AXIS(axis) a->slope[axis] = a->drag[axis] = 0;
    vfloat means = splat(0), by_start[3] = {{0}}, by_end[3] = {{0}};
    for (ptrdiff_t n = 0, segments = ray->size - 1; n < segments; n++, a++) {
        int lane = (int)(n % LANES);
        if (lane == 0)
            means = mean_slowness(dims, grid, a->at, sizeof *a / sizeof(double),
                                  segments - n < LANES ? segments - n : LANES, by_start, by_end);
        vertex *b = a + 1;
        double by_a[3], by_b[3], along[3], whole[3];
        a->length = greater(distance(dims, a->at, b->at), COINCIDENT);
        a->slowness = means[lane];
        time += a->length * a->slowness;
        EACH_AXIS(axis) {
            by_a[axis] = by_start[axis][lane], by_b[axis] = by_end[axis][lane];
            along[axis] = (b->at[axis] - a->at[axis]) * (1 / a->length);
            whole[axis] = by_a[axis] + by_b[axis];
            a->drag[axis] += a->length * by_a[axis];
            a->slope[axis] += a->length * by_a[axis] - a->slowness * along[axis];
            b->drag[axis] = a->length * by_b[axis];
            b->slope[axis] = b->drag[axis] + a->slowness * along[axis];
        }
        /* A gradient across the ray turns it. One along it only strains Gauss's rule, which
         * bears four times as much. */
        double lengthwise = dot(dims, whole, along);
        double sideways = greater(dot(dims, whole, whole) - 15 / 16.0 * lengthwise * lengthwise, 0);
        a->turn = a->length * sqrt(sideways) / a->slowness;
    }
    return time;
}

/* Copy a measured path, with more vertices where it curves. Returns whether any were added. */
RB_INLINE int divide(int dims, const course *way, const path *ray, path *finer)
{
    int parts_added = 0;
    double shortest = FINEST_SHARE * distance(dims, way->ends[0], way->ends[1]);
    finer->size = finer->full = 0;
    for (ptrdiff_t n = 0; n < ray->size; n++) {
        const vertex *a = &ray->vertices[n];
        append(dims, way, finer, a);
        if (n == ray->size - 1 || a->turn < SHARPEST_TURN) continue;
        double span[3];
        EACH_AXIS(axis) span[axis] = a[1].at[axis] - a->at[axis];
        double most = greater(in_cells(dims, way->grid, span) / FINEST_CELLS,
                              a->length / (shortest + COINCIDENT));
        int parts = (int)lesser(lesser(a->turn / SHARPEST_TURN + 1, most), 1 / FINEST_SHARE);
        for (int part = 1; part < parts; part++, parts_added++) {
            vertex middle;
            EACH_AXIS(axis) middle.at[axis] = a->at[axis] + span[axis] * part / parts;
            middle.parent = -1;
            append(dims, way, finer, &middle);
        }
    }
    return parts_added > 0 && !finer->full;
}

/* Where the velocity is linear, the second derivative of the slowness s is 2 (grad s)^2 / s.
 * The ray's own curvature gives back about half of it. */
RB_INLINE void guess_stiffness(int dims, vertex *v)
{
    double scale = 1 / sqrt(0.5 * (v[-1].length * v[-1].slowness + v->length * v->slowness));
    EACH_AXIS(axis) v->stiffness[axis] = v->drag[axis] * scale;
}

/* Whether a point is on a line of the grid across `axis`, with the ground rising on both sides
 * compared with a plane. A ray that presses on the ground there cannot slide across. */
static inline int in_gully(int dims, const rb_eikonal_grid *grid, const double at[], int axis)
{
    double step = grid->spacing[axis], line = floor(at[axis] / step + 0.5), beside[3], slopes[2][2];
    if (fabs(at[axis] - line * step) > GRAZING) return 0;
    for (int side = 0; side < 2; side++) {
        EACH_AXIS(other) beside[other] = at[other] + (other == axis) * (side - 0.5) * step;
        ground_at(dims, grid, beside, slopes[side]);
    }
    return slopes[0][axis] > slopes[1][axis] + GRAZING;
}

/* Decide which ways an inner vertex cannot move, and give the ground's normal if it holds it. */
RB_INLINE void restrain(int dims, const course *way, vertex *v, double normal[])
{
    const rb_eikonal_grid *grid = way->grid;
    EACH_AXIS(axis)
        v->pinned[axis] = v->slope[axis] > 0 ? v->at[axis] <= 0
                                             : v->at[axis] >= far_edge(dims, grid, axis);
    v->slow_side = 0;
    if (grid->interfaces) {
        ptrdiff_t cell[3];
        cell_of(dims, grid, v->at, cell);
        /* It may leave an interface only for the fast side, and not where the ray crosses. */
        if (on_interface(dims, grid, cell[DEPTH], v->at[DEPTH])) {
            double slow = v->slow_side = faster_above(dims, grid, cell, v->at) ? 1 : -1;
            v->pinned[DEPTH] |= slow * v->slope[DEPTH] <= 0 ||
                                slow * (v[-1].at[DEPTH] - v->at[DEPTH]) > 0 ||
                                slow * (v[1].at[DEPTH] - v->at[DEPTH]) > 0;
        }
    }
    v->grounded = grid->surface && v->at[DEPTH] < way->deepest + GRAZING &&
                  v->at[DEPTH] < ceiling_at(dims, way, v->at, normal) + GRAZING;
    if (!v->grounded) return;
    normal[DEPTH] = -1;
    int caught[2];
    for (int axis = 0; axis < DEPTH; axis++)
        if ((caught[axis] = in_gully(dims, grid, v->at, axis))) normal[axis] = 0;
    v->grounded = dot(dims, normal, v->slope) <= 0;
    for (int axis = 0; axis < DEPTH; axis++) v->pinned[axis] |= v->grounded && caught[axis];
}

/* A compliance is the inverse of a stiffness matrix. Update it for a spring along `direction`
 * whose own compliance is `give` (the Sherman-Morrison formula). */
RB_INLINE void add_spring(int dims, double compliance[3][3], const double direction[], double give)
{
    double yield[3];
    EACH_AXIS(axis) yield[axis] = dot(dims, compliance[axis], direction);
    double scale = 1 / (give + dot(dims, direction, yield));
    EACH_AXIS(i) EACH_AXIS(j) compliance[i][j] -= scale * yield[i] * yield[j];
}

RB_INLINE void invert_symmetric(int dims, double m[3][3], double out[3][3])
{
    if (dims == 2) {
        double scale = 1 / (m[0][0] * m[1][1] - m[0][1] * m[0][1]);
        out[0][0] = scale * m[1][1], out[1][1] = scale * m[0][0];
        out[0][1] = out[1][0] = -scale * m[0][1];
        return;
    }
    double c00 = m[1][1] * m[2][2] - m[1][2] * m[1][2], c01 = m[0][2] * m[1][2] - m[0][1] * m[2][2];
    double c02 = m[0][1] * m[1][2] - m[0][2] * m[1][1];
    double scale = 1 / (m[0][0] * c00 + m[0][1] * c01 + m[0][2] * c02);
    out[0][0] = scale * c00;
    out[0][1] = out[1][0] = scale * c01;
    out[0][2] = out[2][0] = scale * c02;
    out[1][1] = scale * (m[0][0] * m[2][2] - m[0][2] * m[0][2]);
    out[1][2] = out[2][1] = scale * (m[0][1] * m[0][2] - m[0][0] * m[1][2]);
    out[2][2] = scale * (m[0][0] * m[1][1] - m[0][1] * m[0][1]);
}

/* Set each vertex's `move` to Newton's step, and return the time that it promises to save. */
RB_INLINE double newton_step(int dims, const course *way, path *ray)
{
    vertex *first = ray->vertices, *last = first + ray->size - 1;
    EACH_AXIS(i) {
        first->move[i] = last->move[i] = 0;
        EACH_AXIS(j) first->compliance[i][j] = 0;
    }
    for (vertex *v = first + 1; v < last; v++) {
        double behind = v[-1].slowness / v[-1].length, ahead = v->slowness / v->length;
        double matrix[3][3], force[3], normal[3] = {0};
        restrain(dims, way, v, normal);
        EACH_AXIS(i) {
            force[i] = behind * v[-1].move[i] - v->slope[i];
            EACH_AXIS(j)
                matrix[i][j] = (i == j ? behind + ahead : 0) + v->stiffness[i] * v->stiffness[j] -
                               behind * behind * v[-1].compliance[i][j];
        }
        invert_symmetric(dims, matrix, v->compliance);
        /* The slight give keeps two springs in one direction from dividing by zero. */
        double give = 1e-9 / (behind + ahead);
        if (v->grounded) add_spring(dims, v->compliance, normal, give);
        EACH_AXIS(axis)
            if (v->pinned[axis])
                add_spring(dims, v->compliance, (double[3]){axis == 0, axis == 1, axis == 2}, give);
        EACH_AXIS(axis) v->move[axis] = dot(dims, v->compliance[axis], force);
    }
    double saving = 0;
    for (vertex *v = last - 1; v > first; v--) {
        double ahead = v->slowness / v->length;
        EACH_AXIS(axis) v->move[axis] += ahead * dot(dims, v->compliance[axis], v[1].move);
        saving -= 0.5 * dot(dims, v->slope, v->move);
    }
    return saving;
}

/* Make the path that results from a `share` of each vertex's move. */
RB_INLINE void displace(int dims, const course *way, const path *ray, double share, path *moved)
{
    moved->size = moved->full = 0;
    extend_to(dims, way, moved, way->ends[0]);
    moved->vertices->parent = 0;
    for (ptrdiff_t n = 1; n < ray->size - 1; n++) {
        const vertex *v = &ray->vertices[n];
        vertex next;
        double crossing[3], slope[2];
        EACH_AXIS(axis) next.at[axis] = v->at[axis] + (v->pinned[axis] ? 0 : share * v->move[axis]);
        if (crosses_interface(dims, way->grid, v->at, next.at, crossing))
            next.at[DEPTH] = crossing[DEPTH];
        if (v->slow_side * v->move[DEPTH] > 0) next.at[DEPTH] = v->at[DEPTH];
        if (v->grounded && !v->pinned[DEPTH])
            next.at[DEPTH] = ceiling_at(dims, way, next.at, slope);
        confine(dims, way, next.at);
        next.parent = (int)n;
        extend(dims, way, moved, &next);
    }
    extend_to(dims, way, moved, way->ends[1]);
}

/* Estimate the medium's stiffness from how the drag changed, for both the paths. */
RB_INLINE void learn_stiffness(int dims, path *ray, double share, path *moved)
{
    for (vertex *v = moved->vertices + 1; v < moved->vertices + moved->size - 1; v++) {
        if (v->parent <= 0) {
            guess_stiffness(dims, v);
            continue;
        }
        vertex *old = &ray->vertices[v->parent];
        double change[3], shift[3];
        /* The drag is an integral along both segments, so the neighbours' moves count too. */
        EACH_AXIS(axis) {
            change[axis] = v->drag[axis] - old->drag[axis];
            shift[axis] = old[-1].move[axis] + 4 * old->move[axis] + old[1].move[axis];
            shift[axis] *= share / 6;
        }
        /* A change nearly at right angles to the shift would give an absurd stiffness. */
        double most_work = sqrt(dot(dims, shift, shift) * dot(dims, change, change));
        double work = dot(dims, change, shift);
        double scale = work > 0 ? 1 / sqrt(greater(work, 0.1 * most_work)) : 0;
        EACH_AXIS(axis) v->stiffness[axis] = old->stiffness[axis] = scale * change[axis];
    }
}

/* Bend `ray`, with the help of a `spare` path, and return its time. A path that takes longer than
 * `hopeless` is left as it is. */
RB_INLINE double bend(int dims, const course *way, path *ray, path *spare, double hopeless)
{
    double time = measure(dims, way->grid, ray), share = 1;
    if (time > hopeless) return time;
    for (int step = 0, divisions = 0, improved = 1; step < MOST_STEPS; step++) {
        int divided = improved && divisions < MOST_DIVISIONS && divide(dims, way, ray, spare);
        if (divided) {
            exchange(ray, spare);
            time = measure(dims, way->grid, ray);
            divisions++;
        }
        if (step == 0 || divided)
            for (ptrdiff_t n = 1; n < ray->size - 1; n++) guess_stiffness(dims, &ray->vertices[n]);
        if (!(share * newton_step(dims, way, ray) > CONVERGED * time)) break;
        displace(dims, way, ray, share, spare);
        if (spare->full) break;
        double trial = measure(dims, way->grid, spare);
        learn_stiffness(dims, ray, share, spare);
        improved = trial < time;
        share = improved ? lesser(2 * share, 1) : 0.5 * share;
        if (improved) {
            exchange(ray, spare);
            time = trial;
        }
    }
    return time;
}

#endif
