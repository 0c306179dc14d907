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
#define SETTLED 0.01f

/* Each turn of a ray can need another round of sweeps, and mazes have many. The limit ends the
 * rare cycle in which a node flips between first and second order for ever. */
enum { MOST_ROUNDS = 50 };

/* An update must wait for its neighbour's. Several columns, each a row behind the last, give the
 * processor independent work. */
enum { ABREAST = 8 };

const int RB_NAME(rb_eikonal_lanes) = LANES;

typedef struct {
    const rb_eikonal_grid *grid;
    ptrdiff_t strides[3];
    float *factors;
    uint8_t *stale;
    vfloat station[3];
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
        if (far < 0 || far >= grid->shape[DEPTH]) continue;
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
    /* Across a strong contrast the extrapolation could even make tau negative. */
    second &= ((back & line.even[0]) | (~back & line.even[1])) & (far < 2 * near);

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
RB_INLINE vfloat balance(int dims, const term given[], vfloat target)
{
    term terms[3];
    EACH_AXIS(axis) terms[axis] = given[axis];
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

/* A column of nodes, as one sweep sees it. */
typedef struct {
    vfloat x[3];  /* its offsets from the stations; in depth, those of `row` */
    vint waiting; /* a mask: the lanes that this sweep leaves alone */
    const float *velocity;
    ptrdiff_t start, top; /* its first node in the field, and the first row to update */
    uint8_t kept;         /* the flags that an update does not clear */
    /* The update in hand. The two rows of an interface share the earlier of their times. */
    ptrdiff_t row;
    int rows;
    term terms[2][3];
    vfloat r2, targets[2], tau;
} column;

/* Set up the equation of a column's `row`. */
RB_INLINE void pose(int dims, int layered, const batch *work, const stencil lines[], column *at,
                    ptrdiff_t row)
{
    const rb_eikonal_grid *grid = work->grid;
    at->x[DEPTH] = (float)grid->depths[row] - work->station[DEPTH];
    vfloat r2 = splat(1e-9f);
    EACH_AXIS(axis) r2 += at->x[axis] * at->x[axis];
    vfloat inverse_r2 = 1 / r2;
    at->r2 = r2;
    at->row = row -= layered && is_interface(dims, grid, row - 1);
    at->rows = 1 + (layered && is_interface(dims, grid, row));
    for (int side = 0; side < (layered ? at->rows : 1); side++, row++) {
        const float *node = work->factors + (at->start + row) * LANES;
        EACH_AXIS(axis) {
            stencil line = layered && axis == DEPTH ? row_stencil(dims, grid, row) : lines[axis];
            at->terms[side][axis] =
                upwind(node, work->strides[axis] * LANES, line, at->x[axis], r2, inverse_r2);
        }
        at->targets[side] = inverse_r2 * (1 / (at->velocity[row] * at->velocity[row]));
    }
}

/* Store a column's new `tau`, and mark the nodes that depend on it. */
RB_INLINE void commit(int dims, int layered, const batch *work, const stencil lines[],
                      const column *at)
{
    float *factors = work->factors + (at->start + at->row) * LANES;
    uint8_t *flags = work->stale + at->start + at->row;
    vfloat old = load(factors), tau = at->tau;
    if (*flags & SEEDED) {
        /* A station's straight rays to the corners of its cell can only be bettered. */
        vint near = old < tau;
        EACH_AXIS(axis) near &= vabs(at->x[axis]) <= 1.001f * lines[axis].gap[0];
        tau = choose(near, old, tau);
    }
    /* Small changes are dropped lane by lane, so no station's field depends on the others. */
    vfloat change = (tau - old) * at->velocity[at->row];
    vint changed = change * change * at->r2 > SETTLED * SETTLED;
    changed &= (tau < RB_UNREACHED) & ~at->waiting;
    int rows = layered ? at->rows : 1;
    for (int side = 0; side < rows; side++) flags[side] &= at->kept;
    if (!any(changed)) return;
    ptrdiff_t strides[3];
    EACH_AXIS(axis) strides[axis] = axis == DEPTH ? 1 : work->strides[axis];
    for (int side = 0; side < rows; side++, flags++) {
        store(factors + side * LANES, choose(changed, tau, old));
        EACH_AXIS(axis)
            for (int reach = 1; reach <= RB_RIM; reach++)
                flags[reach * strides[axis]] |= STALE, flags[-reach * strides[axis]] |= STALE;
    }
}

/* Prepare the column that is `number` in the order of a sweep. Returns whether it needs work. */
RB_INLINE int enter(int dims, const batch *work, ptrdiff_t number, const int reversed[],
                    int first_round, column *at)
{
    const rb_eikonal_grid *grid = work->grid;
    ptrdiff_t rows = grid->shape[DEPTH], across = dims == 3 ? grid->shape[1] : 1;
    ptrdiff_t index[3] = {number / across, number % across, 0};
    at->waiting = (vint){0};
    for (int axis = 0; axis < DEPTH; axis++) {
        if (reversed[axis]) index[axis] = grid->shape[axis] - 1 - index[axis];
        at->x[axis] = (float)coordinate(dims, grid, axis, index[axis]) - work->station[axis];
        /* In the first round a wave only travels outwards from its station. Anything else would
         * be a detour, which a later sweep would have to correct across the whole grid. */
        vfloat ahead = reversed[axis] ? -at->x[axis] : at->x[axis];
        if (first_round) at->waiting |= ahead < -(float)grid->spacing[axis];
    }
    number = index[0] * across + index[1];
    at->velocity = grid->velocity + number * rows;
    at->start = offset_of(dims, index, work->strides, RB_RIM);
    at->top = any(~at->waiting) ? grid->tops[number] : rows;
    at->kept = any(at->waiting) ? SEEDED | STALE : SEEDED;
    uint8_t flags = 0;
    for (ptrdiff_t row = at->top; row < rows; row++) flags |= work->stale[at->start + row];
    return flags & STALE;
}

/* Make sweep number `turn`, and return whether the field may need another. */
RB_INLINE int sweep(int dims, int layered, const batch *work, int turn)
{
    const rb_eikonal_grid *grid = work->grid;
    stencil lines[3];
    int reversed[3], in_round = turn % (1 << dims), busy = turn == in_round;
    EACH_AXIS(axis) {
        lines[axis] = even_stencil((float)grid->spacing[axis]);
        /* A Gray code: one axis reverses at a time, and depth most often, as rays dive and rise. */
        reversed[axis] = (in_round ^ in_round >> 1) >> (DEPTH - axis) & 1;
    }
    ptrdiff_t rows = grid->shape[DEPTH], all = grid->shape[0] * (dims == 3 ? grid->shape[1] : 1);

    for (ptrdiff_t first = 0; first < all; first += ABREAST) {
        column columns[ABREAST], *due[ABREAST];
        int count = all - first < ABREAST ? (int)(all - first) : ABREAST, needed = 0;
        for (int n = 0; n < count; n++)
            needed |= enter(dims, work, first + n, reversed, turn == in_round, &columns[n]);
        busy |= needed;
        for (ptrdiff_t step = 0; needed && step < rows + count - 1; step++) {
            int updates = 0;
            for (int n = 0; n < count; n++) {
                column *at = &columns[n];
                ptrdiff_t row = reversed[DEPTH] ? rows - 1 - (step - n) : step - n;
                if (row >= at->top && row < rows && work->stale[at->start + row] & STALE)
                    pose(dims, layered, work, lines, due[updates++] = at, row);
            }
            for (int n = 0; n < updates; n++) {
                column *at = due[n];
                at->tau = balance(dims, at->terms[0], at->targets[0]);
                if (layered && at->rows == 2)
                    at->tau = vmin(balance(dims, at->terms[1], at->targets[1]), at->tau);
            }
            for (int n = 0; n < updates; n++) commit(dims, layered, work, lines, due[n]);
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
    EACH_AXIS(axis)
        for (int lane = 0; lane < LANES; lane++)
            work.station[axis][lane] = (float)stations[lane * dims + axis];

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
