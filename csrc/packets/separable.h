/* Adding frozen packets to a grid. Each is the outer product of one short vector per axis. */
#ifndef RB_SEPARABLE_H
#define RB_SEPARABLE_H

#include "sheets.h"
#include "vcomplex.h"

/* A packet covers this many nodes along each axis, which with the cells that the Python code
 * chooses is over 3 widths each way. */
#define SPAN (D == 2 ? 16 : 12)
#define SPAN_VECTORS ((2 * SPAN + LANES - 1) / LANES)
enum { MOST_SPAN = 16, MOST_VECTORS = 2 * MOST_SPAN / LANES };

/* In a dense batch, packets follow one another that differ only in tone. This many of them are
 * added in one pass, as stores take longer than the arithmetic. More would not fit in registers. */
#define BUNDLE 2

/* The short vectors of LANES packets. */
typedef struct {
    int32_t first[3][LANES];              /* the node that each starts at */
    float across[2][MOST_SPAN][2][LANES]; /* along the axes but the last */
    float down[LANES][2 * MOST_SPAN];     /* along depth, laid out as in a sheet; then zeros */
} factors;

/* Set values[j] to scale * exp(i wavenumber x - x^2 / 2) at the SPAN nodes around `place`, which
 * is in cells. Each follows from the last, so only two exponentials are needed. */
RB_INLINE vint axis_factor(const int D, float cell, vfloat place, vfloat wavenumber, vcomplex scale,
                           vcomplex values[MOST_SPAN])
{
    place = clamp(place + (float)SPAN, 0, 1e6f);
    const vint whole = truncated(place);
    const vfloat x = (to_float(whole) - place - (float)(SPAN / 2 - 1)) * cell;
    const vfloat slowing = decay(splat(cell * cell));
    vcomplex ratio = scaled(phasor(wavenumber * cell), decay(cell * (x + 0.5f * cell)));
    values[0] = times(scale, scaled(phasor(wavenumber * x), decay(0.5f * x * x)));
    for (int j = 1; j < SPAN; j++, ratio = scaled(ratio, slowing))
        values[j] = times(values[j - 1], ratio);
    return whole - (SPAN + SPAN / 2 - 1);
}

/* `position` is measured from the first node of each packet's sheet. */
RB_INLINE void factorise(const int D, float cell, const vfloat *position, const vfloat *wavenumber,
                         vcomplex amplitude, factors *f)
{
    for (int a = 0; a < D; a++) {
        vcomplex values[MOST_SPAN], scale = a == D - 1 ? amplitude : (vcomplex){splat(1), splat(0)};
        const vint first =
            axis_factor(D, cell, position[a] * (1 / cell), wavenumber[a], scale, values);
        memcpy(f->first[a], &first, sizeof first);
        for (int j = 0; j < SPAN && a < D - 1; j++)
            store(f->across[a][j][0], values[j].re), store(f->across[a][j][1], values[j].im);
        for (int j = 0; j < SPAN && a == D - 1; j += 2)
            store_quads(
                f->down[0] + 2 * j, 2 * MOST_SPAN,
                (vfloat[4]){values[j].re, values[j].im, values[j + 1].re, values[j + 1].im});
    }
}

/* A complex vector along depth, and i times it. */
typedef struct {
    vfloat plain[MOST_VECTORS], turned[MOST_VECTORS];
} profile;

RB_INLINE profile multiplied(const int D, const profile *p, float re, float im)
{
    profile out = {0};
    for (int v = 0; v < SPAN_VECTORS; v++) {
        out.plain[v] = re * p->plain[v] + im * p->turned[v];
        out.turned[v] = re * p->turned[v] - im * p->plain[v];
    }
    return out;
}

/* Add a bundle's profiles to `count` neighbouring rows, times their lanes' factors for each. */
RB_INLINE void add_rows(const int D, const int bundle, float *row, ptrdiff_t stride, int count,
                        const float *factor, const profile *p)
{
    for (int j = 0; j < count; j++, row += stride, factor += 2 * LANES) {
        vfloat sum[MOST_VECTORS];
        for (int v = 0; v < SPAN_VECTORS; v++) sum[v] = load(row + v * LANES);
        for (int n = 0; n < bundle; n++) {
            const float re = factor[n], im = factor[LANES + n];
            for (int v = 0; v < SPAN_VECTORS; v++)
                sum[v] = sum[v] + re * p[n].plain[v] + im * p[n].turned[v];
        }
        for (int v = 0; v < SPAN_VECTORS; v++) store(row + v * LANES, sum[v]);
    }
}

/* Add the packets of `bundle` lanes from `lane` on, which must have the same centre. */
RB_INLINE void add_separable(const int D, const int bundle, const factors *f, int lane, sheet *to)
{
    const int y = D - 2, z = D - 1;
    int first[3], low[2], high[2];
    for (int a = 0; a < D; a++) {
        first[a] = f->first[a][lane];
        if (first[a] <= -SPAN || first[a] >= to->grid.shape[a]) return;
    }
    for (int a = 0; a < z; a++) {
        low[a] = first[a], high[a] = first[a] + SPAN;
        touch(to, a, low + a, high + a);
    }
    profile down[BUNDLE], slice[BUNDLE];
    for (int n = 0; n < bundle; n++)
        for (int v = 0; v < SPAN_VECTORS; v++) {
            down[n].plain[v] = load(f->down[lane + n] + v * LANES);
            down[n].turned[v] =
                swap_pairs(down[n].plain[v]) * to_float(2 * (lane_numbers() & 1) - 1);
        }
    const ptrdiff_t stride = to->row;
    float *corner = to->values + 2 * first[z];
    if (D == 2)
        add_rows(D, bundle, corner + low[0] * stride, stride, high[0] - low[0],
                 &f->across[0][low[0] - first[0]][0][lane], down);
    for (int i = low[0]; D == 3 && i < high[0]; i++) {
        /* The corners of the square are too far from its centre to matter. */
        static const int inset[] = {3, 2, 1, 0, 0, 0, 0, 0, 0, 1, 2, 3};
        const int node = i - first[0];
        int from = first[y] + inset[node], stop = first[y] + SPAN - inset[node];
        from = from < low[y] ? low[y] : from, stop = stop > high[y] ? high[y] : stop;
        if (from >= stop) continue;
        for (int n = 0; n < bundle; n++)
            slice[n] = multiplied(D, down + n, f->across[0][node][0][lane + n],
                                  f->across[0][node][1][lane + n]);
        add_rows(D, bundle, corner + ((ptrdiff_t)i * to->grid.shape[y] + from) * stride, stride,
                 stop - from, &f->across[y][from - first[y]][0][lane], slice);
    }
}

#endif
