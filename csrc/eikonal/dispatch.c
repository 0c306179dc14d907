/* Picks the variants of the eikonal solver for an instruction set. */
#include "eikonal.h"

typedef void sweep_function(int, const rb_eikonal_grid *, const rb_eikonal_fields *, int);
typedef rb_status trace_function(int, const rb_eikonal_grid *, const rb_eikonal_fields *,
                                 const rb_eikonal_rays *);
typedef rb_status jacobian_function(int, const rb_eikonal_grid *, const rb_eikonal_rows *);

RB_DECLARE(const int, rb_eikonal_lanes);
RB_DECLARE(sweep_function, rb_eikonal_sweep);
RB_DECLARE(trace_function, rb_eikonal_trace);
RB_DECLARE(jacobian_function, rb_eikonal_jacobian);

int rb_eikonal_lanes(rb_instruction_set set) { return RB_CHOOSE(set, rb_eikonal_lanes); }

void rb_eikonal_sweep(rb_instruction_set set, int threads, const rb_eikonal_grid *grid,
                      const rb_eikonal_fields *fields, int sweeps)
{
    RB_CHOOSE(set, rb_eikonal_sweep)(threads, grid, fields, sweeps);
}

rb_status rb_eikonal_trace(rb_instruction_set set, int threads, const rb_eikonal_grid *grid,
                           const rb_eikonal_fields *fields, const rb_eikonal_rays *rays)
{
    return RB_CHOOSE(set, rb_eikonal_trace)(threads, grid, fields, rays);
}

rb_status rb_eikonal_jacobian(rb_instruction_set set, int threads, const rb_eikonal_grid *grid,
                              const rb_eikonal_rows *rows)
{
    return RB_CHOOSE(set, rb_eikonal_jacobian)(threads, grid, rows);
}
