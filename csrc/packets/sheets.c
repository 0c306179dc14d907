/* Laying out the sheets of all the layers, and carrying their products to a sensitivity. */
#include "sheets.h"

RB_DECLARE(deposit_function, rb_deposit);
RB_DECLARE(correlate_function, rb_correlate);
RB_DECLARE(transfer_function, rb_transfer);

int64_t flush(queue *q)
{
    RB_CHOOSE(q->setting->instruction_set, rb_deposit)(q->setting, q->packets, q->queued, q->sheets);
    q->queued = 0;
    return q->total;
}

/* The grid on which fields are multiplied, inside a layer's `nodes`. */
static rb_grid shifted_grid(const rb_setting *s, const float *source, const float *shift,
                            const rb_grid *nodes)
{
    rb_grid grid = {{0}, {0}, {0}};
    const float radius = s->fade_out[1] + 3;
    for (int a = 0; a < s->dimensions; a++) {
        float low = nodes->start[a] + 1.001f * nodes->step[a];
        float high = nodes->start[a] + (nodes->shape[a] - 2.001f) * nodes->step[a];
        low = ceilf((fmaxf(low, source[a] - radius) - source[a]) / s->cell - shift[a]);
        high = floorf((fminf(high, source[a] + radius) - source[a]) / s->cell - shift[a]);
        grid.shape[a] = high >= low ? (int)(high - low) + 1 : 0;
        grid.start[a] = source[a] + (low + shift[a]) * s->cell;
        grid.step[a] = s->cell;
    }
    return grid;
}

rb_status lay_out(const rb_setting *s, const float *source, const float *shift, canvas *c)
{
    const int D = s->dimensions, each = sheets_per_layer(s), field = s->layer_count * each;
    const int count = 2 * field + s->layer_count;
    sheet *sheets = zeroed(&c->sheets, count * sizeof(sheet));
    if (!sheets) return RB_NO_MEMORY;
    c->fields[FORWARD] = sheets, c->fields[ADJOINT] = sheets + field;
    c->products = sheets + 2 * field;
    size_t floats = 0;
    for (int i = 0; i < count; i++) {
        const int layer = i < 2 * field ? i % field / each : i - 2 * field;
        if (i < 2 * field && i % each && !needs_axes(s, layer)) continue;
        sheets[i] = blank_sheet(D, shifted_grid(s, source, shift, &s->layers[layer].nodes));
        if (product_of(sheets[i].grid.shape, D)) floats += sheet_floats(D, sheets + i);
    }
    float *values = zeroed(&c->values, floats * sizeof(float));
    if (!values) return RB_NO_MEMORY;
    for (sheet *next = sheets; next < sheets + count; next++)
        if (product_of(next->grid.shape, D))
            next->values = values + ROW_GAP, values += sheet_floats(D, next);
    return RB_OK;
}

void multiply_fields(const rb_setting *s, canvas *c)
{
    const int each = sheets_per_layer(s);
    for (int i = 0; i < s->layer_count * each; i++)
        if (c->fields[FORWARD][i].values)
            RB_CHOOSE(s->instruction_set, rb_correlate)(
                s->dimensions, c->fields[FORWARD] + i, c->fields[ADJOINT] + i, c->products + i / each);
}

rb_status add_products(const rb_setting *s, canvas *c, double gain, double *sensitivity)
{
    const int D = s->dimensions;
    for (int i = 0; i < s->layer_count; sensitivity += product_of(s->layers[i++].nodes.shape, D)) {
        /* The two waves travel opposite ways, so polarisations that follow the ray are opposed. */
        const double sign = is_elastic(s) && !needs_axes(s, i) ? -1 : 1;
        if (c->products[i].values &&
            RB_CHOOSE(s->instruction_set, rb_transfer)(D, c->products + i,
                                                       sign * gain * pow(s->cell, D),
                                                       &s->layers[i].nodes, sensitivity, &c->scratch))
            return RB_NO_MEMORY;
    }
    return RB_OK;
}

void release_canvas(canvas *c) { release(&c->sheets), release(&c->values), release(&c->scratch); }
