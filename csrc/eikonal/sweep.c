/* Fast sweeping for the factored eikonal equation, with one station in each lane.
 *
 * With T = r tau, where r is the distance from the station, |grad T| = s becomes
 *
 *     sum over axes of (d tau / dx + tau x / r^2)^2 = (s / r)^2,
 *
 * where x counts from the station. Along each axis the derivative is a one-sided difference
 * towards the neighbour that the wave reaches first, of second order where the next node is
 * earlier still. A sweep updates the nodes in one of the 4 or 8 diagonal orders, and so carries
 * the waves that travel that way across the whole grid.
 */
#include "segments.h"

/* A change counts if it is over this share of the time to cross a cell. The field only has to
 * point rays the right way, and this turns them by under a degree. */
#ifndef SETTLED
#define SETTLED 0.01f
#endif

/* Each turn of a ray can need another round of sweeps, and mazes have many. The limit ends the
 * rare cycle in which a node flips between first and second order for ever. */
enum { MOST_ROUNDS = 50 };

/* An update must wait for its neighbour's. Several columns, each a row behind the last, give the
 * processor independent work. */
enum { ABREAST = 4 };

const int RB_NAME(rb_eikonal_lanes) = LANES;

typedef struct {
    const rb_eikonal_grid *grid;
    ptrdiff_t strides[3];
    float *factors;
    uint8_t *stale;
    vfloat station[3];
    float tolerance;
} batch;

/* The stencil along one axis, towards smaller (0) and larger (1) coordinates. */
typedef struct {
    float gap[2], inverse_gap[2];
    int32_t open[2]; /* a mask: the wave can come from there */
    int32_t even[2]; /* a mask: the next gap is the same, so second order is possible */
} stencil;

/* One axis adds weight * (tau - onset)^2 to the equation, where tau is over the onset. */
typedef struct {
    vfloat onset, weight;
} term;

enum { STALE = 1, SEEDED = 2 };

RB_INLINE stencil even_stencil(float gap)
{
    return (stencil){{gap, gap}, {1 / gap, 1 / gap}, {-1, -1}, {-1, -1}};
}

RB_INLINE stencil row_stencil(int dims, const rb_eikonal_grid *grid, ptrdiff_t row)
{
    stencil out = even_stencil((float)grid->spacing[DEPTH]);
    for (int side = 0; side < 2; side++) {
        ptrdiff_t near = row + 2 * side - 1, far = near + 2 * side - 1;
        if (near < 0 || near >= grid->shape[DEPTH]) continue;
        double gap = fabs(grid->depths[near] - grid->depths[row]);
        out.open[side] = -(gap > 0);
        if (gap > 0) out.gap[side] = (float)gap, out.inverse_gap[side] = (float)(1 / gap);
        if (far >= 0 && far < grid->shape[DEPTH])
            out.even[side] = -(fabs(fabs(grid->depths[far] - grid->depths[near]) - gap) < 1e-6 * gap);
    }
    return out;
}

RB_INLINE term upwind(const float *node, ptrdiff_t stride, stencil line, vfloat x, vfloat r2,
                      vfloat inverse_r2)
{
    vfloat unreached = splat(RB_UNREACHED);
    vfloat before = line.open[0] ? load(node - stride) : unreached;
    vfloat after = line.open[1] ? load(node + stride) : unreached;
    vfloat r2_before = r2 + line.gap[0] * (line.gap[0] - 2 * x);
    vfloat r2_after = r2 + line.gap[1] * (line.gap[1] + 2 * x);
    /* Squared times need no roots. */
    vfloat t2_before = before * before * r2_before, t2_after = after * after * r2_after;
    vint back = t2_before < t2_after;

    vfloat near = choose(back, before, after);
    vfloat far = choose(back, load(node - 2 * stride), load(node + 2 * stride));
    vfloat behind = choose(back, x, -x), gap = choose(back, splat(line.gap[0]), splat(line.gap[1]));
    vfloat rate = choose(back, splat(line.inverse_gap[0]), splat(line.inverse_gap[1]));
    vint second = far * far * (r2 + 4 * gap * (gap - behind)) < vmin(t2_before, t2_after);
    second &= ((back & line.even[0]) | (~back & line.even[1])) & (far < unreached);

    /* The term is (slope * tau - known)^2. */
    vfloat slope = rate * choose(second, splat(1.5f), splat(1)) + behind * inverse_r2;
    vfloat known = rate * choose(second, 2 * near - 0.5f * far, near);
    /* Within a cell of the station, a neighbour that lies further out tells nothing. */
    vint usable = (near < unreached) & (slope > 0.25f * rate);
    return (term){choose(usable, known / slope, unreached), slope * slope};
}

RB_INLINE void order(term *a, term *b)
{
    vint swap = b->onset < a->onset;
    term first = {vmin(a->onset, b->onset), choose(swap, b->weight, a->weight)};
    *b = (term){vmax(a->onset, b->onset), choose(swap, a->weight, b->weight)};
    *a = first;
}

/* Solve for tau with the earliest axis, and add the others while their onsets are passed. */
RB_INLINE vfloat balance(int dims, term terms[], vfloat target)
{
    order(&terms[0], &terms[1]);
    if (dims == 3) order(&terms[1], &terms[2]), order(&terms[0], &terms[1]);
    /* The equation is a t^2 - 2 b t + c = 0, for t = tau - terms[0].onset. */
    vfloat a = terms[0].weight, b = splat(0), c = -target;
    for (int axis = 1; axis < dims; axis++) {
        vfloat lag = terms[axis].onset - terms[0].onset;
        vint passed = (a * lag - 2 * b) * lag + c < 0;
        vfloat weight = choose(passed, terms[axis].weight, splat(0));
        a += weight, b += weight * lag, c += weight * lag * lag;
    }
    return terms[0].onset + (b + vsqrt(vmax(b * b - a * c, splat(0)))) / a;
}

/* Update the node in `row` of a column, whose offsets from the stations are in x. */
RB_INLINE void update(int dims, int layered, const batch *work, const stencil lines[], vfloat x[],
                      const float *velocity, ptrdiff_t column, ptrdiff_t row, vint waiting, int keep)
{
    const rb_eikonal_grid *grid = work->grid;
    x[DEPTH] = (float)grid->depths[row] - work->station[DEPTH];
    vfloat r2 = splat(1e-9f);
    EACH_AXIS(axis) r2 += x[axis] * x[axis];
    vfloat inverse_r2 = 1 / r2;

    /* The two rows of an interface share the earlier of their times. */
    if (layered) row -= is_interface(dims, grid, row - 1);
    int rows = 1 + (layered && is_interface(dims, grid, row));
    ptrdiff_t node = column + row;
    vfloat old = load(work->factors + node * LANES), tau = splat(RB_UNREACHED);
    if (work->stale[node] & SEEDED) {
        /* A station's straight rays to the corners of its cell can only be bettered. */
        vint near = old < RB_UNREACHED;
        EACH_AXIS(axis) near &= vabs(x[axis]) <= 1.001f * lines[axis].gap[0];
        tau = choose(near, old, tau);
    }
    float slowness = 0;
    for (int side = 0; side < rows; side++) {
        const float *at = work->factors + (node + side) * LANES;
        term terms[3];
        EACH_AXIS(axis) {
            stencil line = layered && axis == DEPTH ? row_stencil(dims, grid, row + side) : lines[axis];
            terms[axis] = upwind(at, work->strides[axis] * LANES, line, x[axis], r2, inverse_r2);
        }
        slowness = 1 / velocity[row + side];
        tau = vmin(balance(dims, terms, slowness * slowness * inverse_r2), tau);
        work->stale[node + side] &= (uint8_t)keep;
    }

    /* Small changes are dropped lane by lane, so no station's field depends on the others. */
    float least = work->tolerance * slowness;
    vint changed = (tau - old) * (tau - old) * r2 > least * least;
    changed &= (tau < RB_UNREACHED) & ~waiting;
    if (!any(changed)) return;
    for (int side = 0; side < rows; side++) {
        store(work->factors + (node + side) * LANES, choose(changed, tau, old));
        uint8_t *stale = work->stale + node + side;
        EACH_AXIS(axis)
            for (int reach = 1; reach <= RB_RIM; reach++) {
                stale[reach * work->strides[axis]] |= STALE;
                stale[-reach * work->strides[axis]] |= STALE;
            }
    }
}

RB_INLINE int has_stale(const uint8_t *flags, ptrdiff_t count)
{
    uint8_t all = 0;
    for (ptrdiff_t n = 0; n < count; n++) all |= flags[n];
    return all & STALE;
}

/* Make sweep number `turn`, and return whether it found anything to update. */
RB_INLINE int sweep(int dims, int layered, const batch *work, int turn)
{
    const rb_eikonal_grid *grid = work->grid;
    stencil lines[3];
    EACH_AXIS(axis) lines[axis] = even_stencil((float)grid->spacing[axis]);
    /* One axis reverses at a time, depth most often: rays mostly dive and come up again. */
    int reversed[3], busy = turn < 1 << dims;
    EACH_AXIS(axis) reversed[axis] = (turn % (1 << dims) ^ turn % (1 << dims) >> 1) >> (DEPTH - axis) & 1;
    ptrdiff_t rows = grid->shape[DEPTH], across = dims == 3 ? grid->shape[1] : 1;
    ptrdiff_t columns = grid->shape[0] * across;

    for (ptrdiff_t first = 0; first < columns; first += ABREAST) {
        vfloat x[ABREAST][3];
        const float *velocity[ABREAST];
        ptrdiff_t start[ABREAST], top[ABREAST];
        vint waiting[ABREAST];
        int keep[ABREAST], open = 0;
        int count = columns - first < ABREAST ? (int)(columns - first) : ABREAST;
        for (int n = 0; n < count; n++) {
            ptrdiff_t index[3] = {(first + n) / across, (first + n) % across, 0};
            waiting[n] = (vint){0};
            for (int axis = 0; axis < DEPTH; axis++) {
                if (reversed[axis]) index[axis] = grid->shape[axis] - 1 - index[axis];
                x[n][axis] = (float)coordinate(dims, grid, axis, index[axis]) - work->station[axis];
                /* In the first round a wave only travels outwards from its station. Anything else
                 * would be a detour, to be corrected across the whole grid by a later sweep. */
                vfloat ahead = reversed[axis] ? -x[n][axis] : x[n][axis];
                if (turn < 1 << dims) waiting[n] |= ahead < -lines[axis].gap[0];
            }
            ptrdiff_t column = index[0] * across + index[1];
            velocity[n] = grid->velocity + column * rows;
            start[n] = offset_of(dims, index, work->strides, RB_RIM);
            top[n] = any(~waiting[n]) ? grid->tops[column] : rows;
            keep[n] = any(waiting[n]) ? SEEDED | STALE : SEEDED;
            open |= top[n] < rows && has_stale(work->stale + start[n], rows);
        }
        for (ptrdiff_t step = 0; open && step < rows + count - 1; step++)
            for (int n = 0; n < count; n++) {
                ptrdiff_t row = reversed[DEPTH] ? rows - 1 - (step - n) : step - n;
                if (row < top[n] || row >= rows || !(work->stale[start[n] + row] & STALE)) continue;
                update(dims, layered, work, lines, x[n], velocity[n], start[n], row, waiting[n], keep[n]);
                busy = 1;
            }
    }
    return busy;
}

/* Give the corners of a station's cell the times of straight rays. */
static inline void seed(int dims, const batch *work, const double station[], int lane)
{
    const rb_eikonal_grid *grid = work->grid;
    ptrdiff_t cell[3];
    cell_of(dims, grid, station, cell);
    EACH_CORNER(corner) {
        ptrdiff_t index[3];
        double at[3];
        EACH_AXIS(axis) {
            index[axis] = cell[axis] + (corner >> axis & 1);
            at[axis] = coordinate(dims, grid, axis, index[axis]);
        }
        float tau = (float)slowness_between(dims, grid, station, at);
        index[DEPTH] -= is_interface(dims, grid, index[DEPTH] - 1);
        ptrdiff_t node = offset_of(dims, index, work->strides, RB_RIM);
        for (int side = 0; side <= is_interface(dims, grid, index[DEPTH]); side++, node++) {
            work->factors[node * LANES + lane] = tau;
            work->stale[node] |= SEEDED | STALE;
            EACH_AXIS(axis) {
                work->stale[node + work->strides[axis]] |= STALE;
                work->stale[node - work->strides[axis]] |= STALE;
            }
        }
    }
}

RB_INLINE void advance(int dims, const rb_eikonal_grid *grid, const rb_eikonal_fields *fields,
                       ptrdiff_t number, int sweeps)
{
    batch work = {.grid = grid};
    ptrdiff_t nodes = strides_of(dims, grid, RB_RIM, work.strides);
    work.factors = fields->factors + number * nodes * LANES;
    work.stale = fields->stale + number * nodes;
    const double *stations = fields->stations + number * LANES * dims;
    double shortest = grid->spacing[0];
    EACH_AXIS(axis) {
        shortest = lesser(shortest, grid->spacing[axis]);
        for (int lane = 0; lane < LANES; lane++)
            work.station[axis][lane] = (float)stations[lane * dims + axis];
    }
    work.tolerance = SETTLED * (float)shortest;

    int32_t *turn = fields->sweeps + number;
    if (*turn == 0) {
        memset(work.stale, 0, (size_t)nodes);
        for (ptrdiff_t node = 0; node < nodes; node++)
            store(work.factors + node * LANES, splat(RB_UNREACHED));
        for (int lane = 0; lane < LANES; lane++) seed(dims, &work, stations + lane * dims, lane);
    }
    for (; *turn >= 0 && sweeps > 0; sweeps--) {
        int busy = grid->interfaces ? sweep(dims, 1, &work, *turn) : sweep(dims, 0, &work, *turn);
        *turn = busy && *turn < MOST_ROUNDS << dims ? *turn + 1 : -1;
    }
}

void RB_NAME(rb_eikonal_sweep)(int threads, const rb_eikonal_grid *grid,
                               const rb_eikonal_fields *fields, int sweeps)
{
    (void)threads;
    RB_OMP(parallel for schedule(dynamic) num_threads(threads) if (fields->batches > 1))
    for (ptrdiff_t number = 0; number < fields->batches; number++) {
        if (grid->dims == 2)
            advance(2, grid, fields, number, sweeps);
        else
            advance(3, grid, fields, number, sweeps);
    }
}
