/* Time stepping, tile by tile. elements.h describes the scheme and the layout.
 *
 * A step reads one displacement and overwrites the other, and a tile is written by one thread. So
 * each pass over the mesh needs one barrier, and no result depends on the number of threads.
 */
#include "laplacian.h"
#include "stress.h"

/* The start of a thread's workspace. `find_forces` has the rest of it. */
typedef struct {
    float before[3][RB_DEGREE * RB_PLANE * LANES]; /* each component, before a step overwrites it */
    laplacian_workspace laplacian;
} workspace;

/* All that is the same for every tile at one step. */
typedef struct {
    const rb_element_mesh *mesh;
    const rb_element_hours *hours;
    const rb_element_run *run;
    const folded_curvature *curvature;
    const slope_matrices *slopes;
    rb_element_sizes sizes;
    ptrdiff_t step, stride; /* the stride is counted in the forward run's order */
    const int64_t *awake;   /* this stride's part of `hours->awake` */
    int keeps, correlates;  /* whether the step makes a snapshot, or uses one */
} step_view;

rb_element_sizes RB_NAME(rb_element_measure)(int dims, int components, int stress)
{
    const ptrdiff_t element = stress * element_nodes(dims) * LANES;
    return (rb_element_sizes){
        .lanes = LANES,
        .filters = stress ? components * stress_filters(dims) : laplacian_filters(dims),
        .mass_stretches = components * displacement_stretches(dims),
        .modulus_stretches = strain_count(dims, components) * element,
        .snapshot = components * acceleration_size(dims) + stress * strain_size(dims, components),
        .workspace = (ptrdiff_t)(sizeof(workspace) / sizeof(float)) + (1 + components * dims) * element,
    };
}

static void inject(const rb_element_points *points, ptrdiff_t block, const float *signals,
                   float *field)
{
    const int64_t stop = points->start[block + 1];
    for (int64_t k = points->start[block]; k < stop; k++)
        field[points->node[k]] += points->weight[k] * signals[points->channel[k]];
}

/* A receiver has whole lines of entries. Their separate sums need not wait for each other. */
static float interpolate(const rb_element_points *points, ptrdiff_t receiver, const float *field)
{
    float sum = 0;
    for (int64_t k = points->start[receiver]; k < points->start[receiver + 1]; k += RB_SIDE) {
        float line = 0;
        EACH(i, 0, RB_SIDE) line += points->weight[k + i] * field[points->node[k + i]];
        sum += line;
    }
    return sum;
}

/* Returns a place in an array that may be missing. */
RB_INLINE float *part_of(float *array, ptrdiff_t start) { return array ? array + start : NULL; }

RB_INLINE block_view view_of(int dims, const step_view *now, ptrdiff_t tile, ptrdiff_t vector)
{
    const rb_element_mesh *mesh = now->mesh;
    const ptrdiff_t number = tile * mesh->axes[0].blocks + vector;
    const ptrdiff_t start = block_size(dims) * (1 + number);
    const float *current = now->run->levels[now->step % 2];
    return (block_view){
        .number = number,
        .index = {vector, tile % mesh->axes[1].blocks, tile / mesh->axes[1].blocks},
        .start = start,
        .current = current + start,
        .courant = mesh->courant + start,
        .zeros = current,
        .previous = now->run->levels[1 - now->step % 2] + start,
    };
}

/* Steps a block, with its forcing and its part in the gradient. */
RB_INLINE void step_block(int dims, int components, int stress, const step_view *now,
                          block_view block, int follows, float *snapshot, workspace *work)
{
    const rb_element_mesh *mesh = now->mesh;
    const rb_element_run *run = now->run;
    if (run->mass_sums) {
        float *state =
            run->mass_stretches + mesh->filter_start[block.number] * now->sizes.mass_stretches;
        for (int c = 0; c < components; c++)
            state = follow_displacement(dims, mesh, &block, block.current + c * mesh->field_size,
                                        state, part_of(snapshot, c * acceleration_size(dims)),
                                        run->mass_sums + block.start);
    }
    for (int c = 0; now->keeps && c < components; c++)
        memcpy(work->before[c], block.previous + c * mesh->field_size,
               block_size(dims) * sizeof(float));

    if (stress)
        stress_step(dims, components, mesh, now->hours, run, now->stride, block);
    else
        laplacian_step(dims, mesh, now->curvature, block, follows, &work->laplacian, run->filters);
    inject(&run->forcing, block.number, run->signals + now->step * run->channels,
           block.previous - block.start);

    for (int c = 0; now->keeps && c < components; c++)
        keep_acceleration(dims, work->before[c], block.current + c * mesh->field_size,
                          block.previous + c * mesh->field_size,
                          part_of(snapshot, c * acceleration_size(dims)),
                          part_of(run->energy, block.start));
}

typedef enum { FIND_FORCES, STEP } pass;

RB_INLINE void pass_over_tile(int dims, int components, int stress, pass job, const step_view *now,
                              ptrdiff_t tile, workspace *work)
{
    const rb_element_run *run = now->run;
    const ptrdiff_t vectors = now->mesh->axes[0].blocks;
    float *snapshot = NULL;
    if (run->history && (now->keeps || now->correlates))
        snapshot = run->history + (now->awake[tile] - run->history_start) * now->sizes.snapshot;
    int follows = 0;
    for (ptrdiff_t vector = 0; vector < vectors; vector++) {
        if (!is_awake(now->hours, now->stride, tile * vectors + vector)) {
            follows = 0;
            continue;
        }
        const block_view block = view_of(dims, now, tile, vector);
        if (stress && job == FIND_FORCES)
            find_forces(dims, components, now->mesh, run, now->slopes, &block,
                        part_of(snapshot, components * acceleration_size(dims)),
                        (vfloat *)(work + 1));
        else
            step_block(dims, components, stress, now, block, follows, snapshot, work);
        follows = 1;
        if (snapshot)
            snapshot += now->sizes.snapshot;
    }
}

/* Makes a pass over one of `parts` runs of tiles, which have equal numbers of awake blocks. */
static void pass_over_part(pass job, const step_view *now, int part, int parts)
{
    const rb_element_mesh *mesh = now->mesh;
    const ptrdiff_t tiles = mesh->axes[1].blocks * mesh->axes[2].blocks;
    const int64_t *awake = now->awake, total = awake[tiles] - awake[0];
    workspace *work = (workspace *)(now->run->workspace + part * now->sizes.workspace);
    for (ptrdiff_t tile = 0; tile < tiles; tile++) {
        const int64_t place = (awake[tile] - awake[0]) * parts;
        if (awake[tile + 1] == awake[tile] || place < part * total || place >= (part + 1) * total)
            continue;
        /* Constant arguments make the compiler specialise each equation in each dimension. */
        if (!mesh->moduli && mesh->dims == 2)
            pass_over_tile(2, 1, 0, job, now, tile, work);
        else if (!mesh->moduli)
            pass_over_tile(3, 1, 0, job, now, tile, work);
        else if (mesh->components == 1 && mesh->dims == 2)
            pass_over_tile(2, 1, 1, job, now, tile, work);
        else if (mesh->components == 1)
            pass_over_tile(3, 1, 1, job, now, tile, work);
        else if (mesh->dims == 2)
            pass_over_tile(2, 2, 1, job, now, tile, work);
        else
            pass_over_tile(3, 3, 1, job, now, tile, work);
    }
}

static void move_to(step_view *now, ptrdiff_t step)
{
    const rb_element_run *run = now->run;
    const ptrdiff_t passed = step / now->hours->stride, within = step % now->hours->stride;
    const int adjoint = run->mass_sums != NULL;
    now->step = step;
    now->stride = adjoint ? now->hours->strides - 1 - passed : passed;
    now->awake =
        now->hours->awake + now->stride * now->mesh->axes[1].blocks * now->mesh->axes[2].blocks;
    now->keeps = !adjoint && (run->history || run->energy) && within == now->hours->stride - 1;
    now->correlates = adjoint && within == 0;
}

void RB_NAME(rb_element_advance)(int threads, const rb_element_mesh *mesh,
                                 const rb_element_hours *hours, const rb_element_run *run)
{
    const ptrdiff_t receivers = run->records ? run->receivers.groups : 0;
    const int stress = mesh->moduli != NULL;
    folded_curvature curvature;
    slope_matrices slopes;
    if (stress)
        fold_slopes(mesh->derivative, &slopes);
    else
        fold_curvature(mesh->derivative, &curvature);

    RB_OMP(parallel num_threads(threads))
    {
        step_view now = {.mesh = mesh, .hours = hours, .run = run};
        now.curvature = &curvature;
        now.slopes = &slopes;
        now.sizes = RB_NAME(rb_element_measure)(mesh->dims, mesh->components, stress);
        for (ptrdiff_t step = run->first_step; step < run->first_step + run->steps; step++) {
            move_to(&now, step);
            RB_OMP(for schedule(static) nowait)
            for (ptrdiff_t r = 0; r < receivers; r++)
                run->records[step * receivers + r] =
                    interpolate(&run->receivers, r, run->levels[step % 2]);

            for (int job = stress ? FIND_FORCES : STEP; job <= STEP; job++) {
                RB_OMP(for schedule(static))
                for (int part = 0; part < threads; part++)
                    pass_over_part((pass)job, &now, part, threads);
            }
        }
    }
}
