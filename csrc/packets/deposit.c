/* Adding packets to grids: the inner loop of a kernel. */
#include "amplitude.h"
#include "quadratic.h"
#include "separable.h"

/* Interpolate the first `size` floats of a piece's records by a parabola. */
RB_INLINE void interpolate(const rb_setting *s, const int size, const packet *from, float *record)
{
    const piece *p = from->piece;
    const int middle = middle_record(s, p, from->time);
    const float t = from->time / s->ray_step - p->first - middle;
    const float before = 0.5f * t * (t - 1), after = before + t;
    const int stride = record_size(s);
    const float *at = p->records + middle * stride;
    for (int k = 0; k < size; k += LANES) {
        const vfloat here = load(at + k);
        store(record + k, here + before * (load(at + k - stride) - here) +
                              after * (load(at + k + stride) - here));
    }
}

/* Whether a BUNDLE of packets differ only in tone. */
RB_INLINE int concentric(const packet *packets)
{
    for (int n = 1; n < BUNDLE; n++)
        if (packets[n].piece != packets->piece || packets[n].time != packets->time ||
            packets[n].sheet != packets->sheet)
            return 0;
    return 1;
}

/* Up to LANES packets: what can be done side by side, and then each onto its sheet. */
RB_INLINE void deposit_vector(const int D, const rb_setting *s, const packet *packets, int count,
                              sheet *sheets, factors *f)
{
    /* Each record is followed by the rest of what its packet needs. */
    enum {
        VALUE = BEAM_RECORD,
        WEIGHT = VALUE + 2,
        OMEGA = VALUE + 4,
        DELAY,
        TOP,
        SIZE = VALUE + 16
    };
    /* Under no window in time, packets are those of one frequency, with the phase of their age. */
    const int steady = isinf(s->window);
    _Alignas(64) float records[LANES][SIZE];
    int32_t index[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        const packet *p = packets + (lane < count ? lane : 0);
        if (s->launch == RB_BEAM) interpolate(s, BEAM_RECORD, p, records[lane]);
        else interpolate(s, FROZEN_RECORD, p, records[lane]);
        const float rest[8] = {crealf(p->value),
                               cimagf(p->value),
                               crealf(p->piece->weight),
                               cimagf(p->piece->weight),
                               p->omega,
                               p->piece->delay + (steady ? p->time : 0),
                               sheets[p->sheet].grid.start[D - 1]};
        memcpy(records[lane] + VALUE, rest, sizeof rest);
        index[lane] = lane * SIZE;
    }
    vfloat fields[SIZE];
    for (int k = 0; k < FROZEN_RECORD; k += 4) load_quads(records[0] + k, index, fields + k);
    for (int k = VALUE; k <= TOP; k += 4) load_quads(records[0] + k, index, fields + k);
    vcomplex a = amplitude(D, s->launch, fields, fields[OMEGA], 1 / (s->window * s->window));
    a = times(a, times((vcomplex){fields[VALUE], fields[VALUE + 1]},
                       (vcomplex){fields[WEIGHT], fields[WEIGHT + 1]}));
    if (s->launch == RB_PHASE_SPACE || steady) a = times(a, phasor(fields[OMEGA] * fields[DELAY]));

    const int separable = s->launch != RB_BEAM && !sheets->any_step;
    if (separable) {
        vfloat position[3], wavenumber[3];
        for (int k = 0; k < D; k++) {
            position[k] =
                fields[POSITION + k] - (k < D - 1 ? splat(sheets->grid.start[k]) : fields[TOP]);
            wavenumber[k] = fields[OMEGA] * fields[SLOWNESS + k];
        }
        factorise(D, s->cell, position, wavenumber, a, f);
    }
    for (int lane = 0; lane < count; lane++) {
        sheet *to = sheets + packets[lane].sheet;
        if (!to->values) continue;
        if (!separable)
            add_quadratic(s, records[lane], packets[lane].omega, (float[2]){a.re[lane], a.im[lane]},
                          to);
        else if (lane + BUNDLE <= count && concentric(packets + lane))
            add_separable(D, BUNDLE, f, lane, to), lane += BUNDLE - 1;
        else add_separable(D, 1, f, lane, to);
    }
}

void RB_NAME(rb_deposit)(const rb_setting *setting, const packet *packets, int count, sheet *sheets)
{
    const rb_setting s = *setting; /* a copy, which stores to the sheets cannot be changing */
    factors f;
    memset(f.down, 0, sizeof f.down);
    for (int first = 0; first < count; first += LANES) {
        int some = count - first < LANES ? count - first : LANES;
        if (s.dimensions == 2) deposit_vector(2, &s, packets + first, some, sheets, &f);
        else deposit_vector(3, &s, packets + first, some, sheets, &f);
    }
}
