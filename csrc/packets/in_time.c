/* The paper's algorithm 1: at each time step, sum a batch of forward packets and a batch of
 * adjoint packets onto a grid, and add their product to the kernel. No field is kept. */
#include "population.h"

static rb_status back_project(const rb_setting *s, rb_time_job *job, canvas *c)
{
    const rb_population *p = job->population;
    const int stride = job->draw.stride;
    if (lay_out(s, p->source.position, job->shift, c)) return RB_NO_MEMORY;
    const sampler samplers[2] = {rb_make_sampler(p, FORWARD, &job->draw, &c->scratch),
                                 rb_make_sampler(p, ADJOINT, &job->draw, &c->scratch)};
    job->outcome.packets = 0;
    for (int run = job->part; run * stride < p->census.steps; run += job->parts) {
        /* Evenly spaced steps would beat against the grid. */
        int step = run * stride + (int)(mix(draw_key(&job->draw, TIME_STEPS), run) % stride);
        if (step >= p->census.steps) break;
        float time = (p->first_step + step) * s->time_step;
        for (int which = FORWARD; which <= ADJOINT; which++) {
            int64_t drawn = rb_draw_batch(s, samplers + which, step, time, c->fields[which]);
            if (drawn < 0) return RB_NO_MEMORY;
            job->outcome.packets += drawn;
        }
        multiply_fields(s, c);
    }
    return add_products(s, c, 0.5 * stride * s->time_step * job->outcome.gain,
                        job->outcome.sensitivity);
}

rb_status rb_back_project_in_time(const rb_setting *s, int runs, const int64_t *first,
                                  rb_time_job *jobs, int threads)
{
    int failed = 0;
    (void)threads;
    RB_OMP(parallel num_threads(threads) reduction(| : failed))
    {
        canvas c = {0};
        RB_OMP(for schedule(dynamic))
        for (int run = 0; run < runs; run++)
            for (int64_t i = first[run]; i < first[run + 1] && !failed; i++)
                failed = back_project(s, jobs + i, &c);
        release_canvas(&c);
    }
    return failed ? RB_NO_MEMORY : RB_OK;
}

rb_status rb_make_snapshot(const rb_setting *s, const rb_population *population,
                           const rb_draw *draw, float time, int layer, const rb_grid *grid,
                           float *out)
{
    const int D = s->dimensions, length = grid->shape[D - 1];
    canvas c = {0};
    sheet wanted = blank_sheet(D, *grid),
          *sheets = zeroed(&c.sheets, s->layer_count * sizeof(sheet));
    float *values = zeroed(&c.values, sheet_floats(D, &wanted) * sizeof(float));
    int failed = !sheets || !values;
    if (!failed) {
        wanted.values = values + ROW_GAP;
        sheets[layer] = wanted;
        for (int i = 0; i < s->layer_count; i++) sheets[i].any_step = 1;
        const sampler forward = rb_make_sampler(population, FORWARD, draw, &c.scratch);
        failed = rb_draw_batch(s, &forward, 0, time, sheets) < 0;
    }
    for (ptrdiff_t row = 0; row < product_of(grid->shape, D - 1) && !failed; row++)
        for (int k = 0; k < length; k++)
            out[row * length + k] = wanted.values[row * wanted.row + 2 * k];
    release_canvas(&c);
    return failed ? RB_NO_MEMORY : RB_OK;
}
