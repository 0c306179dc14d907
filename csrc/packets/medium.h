/* The velocity of a layer and its derivatives, at a vector of points. */
#ifndef RB_MEDIUM_H
#define RB_MEDIUM_H

#include "packets.h"
#include "simd.h"

typedef struct {
    vfloat c, gradient[3], hessian[3][3];
} medium;

/* Set weight[n][k] to the n-th derivative of the k-th of the four B-splines that are not zero at
 * x, and return the index of the first. Beyond the knots the velocity stays as it ends. */
RB_INLINE vint spline_weights(const rb_grid *knots, int axis, vfloat x, vfloat weight[3][4])
{
    float per_step = 1 / knots->step[axis];
    vfloat index = clamp((x - knots->start[axis]) * per_step, 1, knots->shape[axis] - 2.01f);
    vint cell = truncated(index);
    vfloat t = index - to_float(cell), ends[2] = {1.0f - t, t};
    for (int side = 0; side < 2; side++) {
        vfloat near = ends[side], square = near * near;
        float per_length = side ? per_step : -per_step;
        int outer = side ? 3 : 0, inner = side ? 1 : 2;
        weight[0][outer] = square * near * (1.0f / 6);
        weight[1][outer] = square * (0.5f * per_length);
        weight[2][outer] = near * (per_step * per_step);
        weight[0][inner] = square * (0.5f * near - 1.0f) + 2.0f / 3;
        weight[1][inner] = near * (1.5f * near - 2.0f) * per_length;
        weight[2][inner] = (3.0f * near - 2.0f) * (per_step * per_step);
    }
    return cell - 1;
}

RB_INLINE vfloat dot4(const vfloat a[4], const vfloat b[4])
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
}

/* Sum a 4 x 4 patch of the last two axes. out[i][j] is derivative i across and j down. */
RB_INLINE void spline_patch(const float *patch, const int32_t *index, int row,
                            vfloat across[3][4], vfloat down[3][4], vfloat out[3][3])
{
    vfloat rows[3][4];
    for (int k = 0; k < 4; k++) {
        vfloat values[4];
        load_quads(patch + k * row, index, values);
        for (int j = 0; j < 3; j++) rows[j][k] = dot4(down[j], values);
    }
    for (int i = 0; i < 3; i++)
        for (int j = 0; i + j < 3; j++) out[i][j] = dot4(across[i], rows[j]);
}

RB_INLINE void sample_medium(const int D, const rb_layer *layer, const vfloat q[3], medium *m)
{
    const int y = D - 2, z = D - 1, *shape = layer->knots.shape;
    vfloat weight[3][3][4], sum[3][3][3] = {0}; /* by the order of the derivative on each axis */
    vint first = {0};
    for (int axis = 0; axis < D; axis++)
        first = first * shape[axis] + spline_weights(&layer->knots, axis, q[axis], weight[axis]);
    int32_t index[LANES];
    memcpy(index, &first, sizeof index);

    if (D == 2) spline_patch(layer->coefficients, index, shape[z], weight[y], weight[z], sum[0]);
    for (int k = 0; D == 3 && k < 4; k++) {
        vfloat patch[3][3];
        spline_patch(layer->coefficients + k * shape[y] * shape[z], index, shape[z], weight[y],
                     weight[z], patch);
        for (int n = 0; n < 3; n++)
            for (int i = 0; n + i < 3; i++)
                for (int j = 0; n + i + j < 3; j++) sum[n][i][j] += weight[0][n][k] * patch[i][j];
    }
    m->c = sum[0][0][0];
    for (int a = 0; a < D; a++) {
        m->gradient[a] = sum[a < y][a == y][a == z];
        for (int b = 0; b < D; b++)
            m->hessian[a][b] = sum[(a < y) + (b < y)][(a == y) + (b == y)][(a == z) + (b == z)];
    }
}

static void sample(const rb_setting *s, const rb_layer *layer, const vfloat q[3], medium *m)
{
    if (s->dimensions == 2) sample_medium(2, layer, q, m);
    else sample_medium(3, layer, q, m);
}

/* The density of an elastic layer. It is read only at stations and on faces. */
static inline vfloat density_at(int D, const rb_layer *layer, const vfloat q[3])
{
    rb_layer spline = *layer;
    medium m;
    spline.coefficients = layer->density;
    sample_medium(D, &spline, q, &m);
    return m.c;
}

#endif
