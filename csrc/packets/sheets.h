/* The grids on which packets are summed, and on which the two fields are multiplied. */
#ifndef RB_SHEETS_H
#define RB_SHEETS_H

#include <stddef.h>

#include "fan.h"

enum { FORWARD, ADJOINT };

/* A complex field on one layer's grid; the layers' grids differ only in depth. Rows run along
 * depth, with real and imaginary parts in turn. Packets may spill into the ROW_GAP floats before
 * and after a row, which are never read. */
typedef struct {
    rb_grid grid;
    float *values;       /* NULL if its packets are not wanted */
    ptrdiff_t row;       /* floats from one row to the next */
    int low[2], high[2]; /* the rows that may not be zero */
    int any_step;        /* whether the grid's steps may differ from the setting's cell */
} sheet;

#define ROW_GAP 32

/* A P wave moves along its ray, and in 2D an S wave straight across it, so one number describes
 * each. In 3D an S wave needs a sheet for each axis. */
static inline int sheets_per_layer(const rb_setting *s)
{
    return is_elastic(s) && s->dimensions == 3 ? 3 : 1;
}

static inline int needs_axes(const rb_setting *s, int layer)
{
    return s->dimensions == 3 && mode_of(s, layer) == S_WAVE;
}

/* The rows of a grid, or with `axes` = D its nodes. */
static inline ptrdiff_t product_of(const int *shape, int axes)
{
    ptrdiff_t product = 1;
    for (int a = 0; a < axes; a++) product *= shape[a];
    return product;
}

static inline sheet blank_sheet(int D, rb_grid grid)
{
    ptrdiff_t row = (2 * (ptrdiff_t)grid.shape[D - 1] + ROW_GAP + 15) / 16 * 16;
    return (sheet){.grid = grid, .row = row, .low = {grid.shape[0], grid.shape[1]}};
}

static inline size_t sheet_floats(int D, const sheet *s)
{
    return product_of(s->grid.shape, D - 1) * s->row + ROW_GAP;
}

/* Note that the rows from low to high are written, once they are clipped to the sheet. */
static inline void touch(sheet *to, int axis, int *low, int *high)
{
    *low = *low < 0 ? 0 : *low;
    *high = *high > to->grid.shape[axis] ? to->grid.shape[axis] : *high;
    to->low[axis] = *low < to->low[axis] ? *low : to->low[axis];
    to->high[axis] = *high > to->high[axis] ? *high : to->high[axis];
}

/* A thread's sheets. */
typedef struct {
    sheet *fields[2]; /* FORWARD and ADJOINT: [layer][sheets_per_layer] */
    sheet *products;  /* [layer] */
    buffer sheets, values, scratch;
} canvas;

/* Lay out sheets of zeros, with a node `shift` cells from the source. */
rb_status lay_out(const rb_setting *setting, const float *source, const float *shift, canvas *c);

/* Add the product of the two fields to the products, and clear the fields. */
void multiply_fields(const rb_setting *setting, canvas *c);

/* Add `gain` times the integral of the products' real part over each cell to a sensitivity. */
rb_status add_products(const rb_setting *setting, canvas *c, double gain, double *sensitivity);

void release_canvas(canvas *c);

typedef void correlate_function(int dimensions, sheet *forward, sheet *adjoint, sheet *products);

typedef rb_status transfer_function(int dimensions, const sheet *products, double gain,
                                    const rb_grid *to, double *sensitivity, buffer *space);

/* ---- Packets on their way to the sheets ---- */

typedef struct {
    const piece *piece;
    float time; /* since its launch */
    float omega;
    float complex value;
    int sheet;
} packet;

typedef void deposit_function(const rb_setting *setting, const packet *packets, int count,
                              sheet *sheets);

#define QUEUE 128

typedef struct {
    const rb_setting *setting;
    sheet *sheets;
    packet packets[QUEUE + 2];
    int queued;
    int64_t total;
} queue;

static inline void open_queue(queue *q, const rb_setting *setting, sheet *sheets)
{
    q->setting = setting, q->sheets = sheets, q->queued = 0, q->total = 0;
}

/* Add the waiting packets to the sheets. Return how many the queue has taken in all. */
int64_t flush(queue *q);

/* The middle one of the three records between which a piece is interpolated at `time`. */
static inline int middle_record(const rb_setting *s, const piece *p, float time)
{
    int middle = (int)(time / s->ray_step - p->first + 0.5f);
    return middle < 1 ? 1 : middle > p->count - 2 ? p->count - 2 : middle;
}

/* Queue the packet that is `time` along a piece, with `value` times the piece's `amplitudes`. */
static inline void enqueue(queue *q, const piece *p, float time, float omega, float complex value,
                           const float complex amplitudes[2])
{
    const rb_setting *s = q->setting;
    const int size = record_size(s), first = p->layer * sheets_per_layer(s);
    const float *record = p->records + middle_record(s, p, time) * size;
    /* Batches jump about the fans, so start fetching the records that will be interpolated. */
    for (int k = -1; k <= 1; k++) __builtin_prefetch(record + k * size);
    if (needs_axes(s, p->layer)) {
        /* Over half a step a ray turns by a few degrees, which changes a product little. */
        float frame[3][3];
        ray_frame(record, frame);
        for (int a = 0; a < 3; a++) {
            const float complex motion = amplitudes[0] * frame[1][a] + amplitudes[1] * frame[2][a];
            q->packets[q->queued++] = (packet){p, time, omega, value * motion, first + a};
        }
    } else {
        q->packets[q->queued++] = (packet){p, time, omega, value * amplitudes[0], first};
    }
    q->total++;
    if (q->queued >= QUEUE) flush(q);
}

#endif
