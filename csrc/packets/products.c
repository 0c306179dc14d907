/* Multiplying two sheets, and carrying their product to the nodes of a sensitivity. */
#include "sheets.h"
#include "simd.h"

static int least(int a, int b) { return a < b ? a : b; }

static int most(int a, int b) { return a > b ? a : b; }

/* Add the products of the floats of two sheets to `products`, laid out alike, and clear both. */
void RB_NAME(rb_correlate)(int D, sheet *forward, sheet *adjoint, sheet *products)
{
    const int *shape = forward->grid.shape, length = 2 * shape[D - 1];
    int low[2] = {0, 0}, high[2] = {1, 1};
    for (int a = 0; a < D - 1; a++) {
        int from = most(forward->low[a], adjoint->low[a]);
        int stop = least(forward->high[a], adjoint->high[a]);
        if (from < stop) touch(products, a, &from, &stop);
        low[a] = least(forward->low[a], adjoint->low[a]);
        high[a] = most(forward->high[a], adjoint->high[a]);
        forward->low[a] = adjoint->low[a] = shape[a];
        forward->high[a] = adjoint->high[a] = 0;
    }
    for (int i = low[0]; i < high[0]; i++)
        for (int j = low[1]; j < high[1]; j++) {
            const ptrdiff_t row = (D == 3 ? (ptrdiff_t)i * shape[1] + j : i) * forward->row;
            float *u = forward->values + row, *v = adjoint->values + row;
            float *sum = products->values + row;
            for (int k = 0; k < length; k += LANES) {
                store(sum + k, load(sum + k) + load(u + k) * load(v + k));
                store(u + k, splat(0)), store(v + k, splat(0));
            }
        }
}

/* Cubic interpolation between four nodes. */
typedef struct {
    float weight[4];
    int first;
} taps;

/* Return the interpolation on `to` at node i of `from`. */
static taps cubic_taps(const rb_grid *from, const rb_grid *to, int axis, int i)
{
    float place = (from->start[axis] + i * from->step[axis] - to->start[axis]) / to->step[axis];
    const int cell = least(most((int)place, 1), to->shape[axis] - 3);
    const float t = place - cell, outer = t * (t - 1) / 6, inner = (t + 1) * (t - 2) / 2;
    return (taps){{outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)}, cell - 1};
}

/* Add `count` floats, times each of the four weights, to four runs that are `stride` apart. */
RB_INLINE void spread(const float *restrict from, int count, taps t, float *restrict to,
                      ptrdiff_t stride)
{
    for (int n = 0; n < 4; n++, to += stride)
        for (int k = 0; k < count; k++) to[k] += t.weight[n] * from[k];
}

/* Add `gain` times the real part of the products to a sensitivity. The transpose of interpolation
 * carries them, one axis at a time, because it keeps their integral against any smooth function. */
rb_status RB_NAME(rb_transfer)(int D, const sheet *products, double gain, const rb_grid *to,
                               double *sensitivity, buffer *space)
{
    const rb_grid *from = &products->grid;
    const int z = D - 1, depths = from->shape[z];
    const int low[2] = {products->low[0], D == 3 ? products->low[1] : 0};
    const int high[2] = {products->high[0], D == 3 ? products->high[1] : 1};
    if (low[0] >= high[0] || low[1] >= high[1]) return RB_OK;

    /* The box of the sensitivity's nodes that is reached. In 2D it is four thick along y, of which
     * only the first is used. */
    int corner[3] = {0}, size[3] = {0, 4, 0};
    for (int a = 0; a < D; a++) {
        const int axis = a == z ? 2 : a;
        corner[axis] = cubic_taps(from, to, a, a == z ? 0 : low[a]).first;
        size[axis] = cubic_taps(from, to, a, (a == z ? depths : high[a]) - 1).first + 4 - corner[axis];
    }
    const int across = D == 3 ? size[1] : 1, plane_size = across * size[2];
    const size_t floats = size[2] + (size_t)plane_size * (size[0] + 1);
    taps *down = zeroed(space, depths * sizeof(taps) + floats * sizeof(float));
    if (!down) return RB_NO_MEMORY;
    float *line = (float *)(down + depths), *plane = line + size[2], *box = plane + plane_size;
    for (int k = 0; k < depths; k++) down[k] = cubic_taps(from, to, z, k);

    for (int i = low[0]; i < high[0]; i++) {
        memset(plane, 0, plane_size * sizeof(float));
        for (int j = low[1]; j < high[1]; j++) {
            const ptrdiff_t row = D == 3 ? (ptrdiff_t)i * from->shape[1] + j : i;
            const float *product = products->values + row * products->row;
            float *target = D == 3 ? memset(line, 0, size[2] * sizeof(float)) : plane;
            for (int n = 0; n < 4; n++)
                for (int k = 0; k < depths; k++)
                    target[down[k].first - corner[2] + n] +=
                        down[k].weight[n] * (product[2 * k] - product[2 * k + 1]);
            if (D == 2) continue;
            const taps y = cubic_taps(from, to, 1, j);
            spread(line, size[2], y, plane + (y.first - corner[1]) * size[2], size[2]);
        }
        const taps x = cubic_taps(from, to, 0, i);
        spread(plane, plane_size, x, box + (ptrdiff_t)(x.first - corner[0]) * plane_size, plane_size);
    }
    for (int i = 0; i < size[0]; i++)
        for (int j = 0; j < across; j++, box += size[2]) {
            const ptrdiff_t row = (ptrdiff_t)(corner[0] + i) * (D == 3 ? to->shape[1] : 1) + corner[1] + j;
            double *out = sensitivity + row * to->shape[z] + corner[2];
            for (int k = 0; k < size[2]; k++) out[k] += gain * box[k];
        }
    return RB_OK;
}
