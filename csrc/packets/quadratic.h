/* Adding a packet of any Gaussian shape to a grid of any step: for beams and for snapshots. */
#ifndef RB_QUADRATIC_H
#define RB_QUADRATIC_H

#include "sheets.h"
#include "simd.h"

/* The exponent at which a packet is cut off. */
#define CUT 6.0f

/* The nodes along an axis between two coordinates. */
RB_INLINE void nodes_between(const rb_grid *g, int axis, float from, float until, int *low,
                             int *high)
{
    from = (from - g->start[axis]) / g->step[axis] + 1,
    until = (until - g->start[axis]) / g->step[axis] + 1;
    *low = from > 0 ? (from < g->shape[axis] ? (int)from : g->shape[axis]) : 0;
    *high = until > 0 ? (until < g->shape[axis] ? (int)until : g->shape[axis]) : 0;
}

/* Add amplitude * exp(-damping + i phase) along a row, where both are quadratic in x = z - depth.
 */
RB_INLINE void add_quadratic_row(const rb_setting *s, const rb_grid *g, int z, float depth,
                                 const float damping[3], const float phase[3],
                                 const float amplitude[2], float *row)
{
    float square = damping[1] * damping[1] - 4 * damping[2] * (damping[0] - CUT);
    if (!(square > 0 && damping[2] > 0)) return;
    float centre = -0.5f * damping[1] / damping[2], half = 0.5f * sqrtf(square) / damping[2];
    float from = centre - half > -s->reach ? centre - half : -s->reach;
    float until = centre + half < s->reach ? centre + half : s->reach;
    int low, high;
    nodes_between(g, z, depth + from, depth + until, &low, &high);
    /* Two lanes hold a node's real and imaginary parts, which are a quarter of a turn apart. */
    const vfloat lane_nodes = to_float(lane_numbers() >> 1),
                 lags = 0.25f * to_float(lane_numbers() & 1);
    for (int k = low; k < high; k += LANES / 2) {
        vfloat node = lane_nodes + (float)k, x = node * g->step[z] + (g->start[z] - depth);
        vfloat envelope = decay(vmax(damping[0] + x * (damping[1] + x * damping[2]), splat(0)));
        vfloat turns = (phase[0] + x * (phase[1] + x * phase[2])) * (1 / TWO_PI) - lags;
        vfloat wave = amplitude[0] * cos_turns(turns) + amplitude[1] * cos_turns(turns + 0.25f);
        store(row + 2 * k,
              load(row + 2 * k) + choose(node < (float)high, envelope * wave, splat(0)));
    }
}

static void add_quadratic(const rb_setting *s, const float *record, float omega,
                          const float amplitude[2], sheet *to)
{
    const int D = s->dimensions, z = D - 1;
    const float *q = record + POSITION, *slowness = record + SLOWNESS, c = record[VELOCITY];
    float width[3][3] = {{0}}, curvature[3][3] = {{0}};
    for (int a = 0; a < D; a++) width[a][a] = 0.5f;
    for (int a = 0; a < D && s->launch == RB_BEAM; a++)
        for (int b = 0; b < D; b++) {
            const float *hessian = record + hessian_at(a, b);
            width[a][b] = 0.5f * (omega * hessian[1] + c * c * slowness[a] * slowness[b]);
            curvature[a][b] = 0.5f * omega * hessian[0];
        }
    int low[2] = {0, 0}, high[2] = {1, 1};
    for (int a = 0; a < z; a++) {
        nodes_between(&to->grid, a, q[a] - s->reach, q[a] + s->reach, low + a, high + a);
        touch(to, a, low + a, high + a);
    }
    for (int i = low[0]; i < high[0]; i++)
        for (int j = low[1]; j < high[1]; j++) {
            float x[2], damping[3] = {0, 0, width[z][z]},
                        phase[3] = {0, omega * slowness[z], curvature[z][z]};
            for (int a = 0; a < z; a++)
                x[a] = to->grid.start[a] + (a ? j : i) * to->grid.step[a] - q[a];
            for (int a = 0; a < z; a++) {
                phase[0] += omega * slowness[a] * x[a];
                damping[1] += 2 * width[a][z] * x[a], phase[1] += 2 * curvature[a][z] * x[a];
                for (int b = 0; b < z; b++)
                    damping[0] += width[a][b] * x[a] * x[b],
                        phase[0] += curvature[a][b] * x[a] * x[b];
            }
            ptrdiff_t row = D == 3 ? (ptrdiff_t)i * to->grid.shape[1] + j : i;
            add_quadratic_row(s, &to->grid, z, q[z], damping, phase, amplitude,
                              to->values + row * to->row);
        }
}

#endif
