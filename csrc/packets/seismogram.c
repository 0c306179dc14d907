/* One pair's seismogram.
 *
 * A seismogram is the sum over the ray records near the receiver. Once its delay is taken out, a
 * record's spectrum is smooth, so it is evaluated at a few frequencies only. Records of like delay
 * add up in a bin, and each bin becomes a short waveform.
 */
#include "amplitude.h"
#include "polarisation.h"
#include "surface.h"

/* Packets this many widths apart along a ray leave a ripple of 0.2% in their sum. */
#define WIDEST_STRIDE 1.7f

/* The arrivals of like delay, in one component. */
typedef struct {
    float spectrum[2][RB_NODES];
    int used;
} bin;

/* A packet's phase is omega * delay, and its envelope exp(-exponent - omega * absorption). */
typedef struct {
    float delay, exponent, absorption;
} view;

/* Describe a record's packets as seen from x. Return whether they reach it. */
RB_INLINE int look(const int D, const rb_setting *s, const piece *p, const float *record,
                   const float *x, view *v)
{
    float to[3], ahead = 0, square = 0;
    for (int a = 0; a < D; a++) {
        to[a] = x[a] - record[POSITION + a];
        ahead += record[SLOWNESS + a] * to[a];
        square += to[a] * to[a];
    }
    *v = (view){ahead + p->delay, 0.5f * square, 0};
    if (s->launch == RB_PHASE_SPACE)
        v->exponent += 0.5f * v->delay * v->delay / (s->window * s->window);
    if (s->launch == RB_BEAM) {
        v->exponent = 0.5f * ahead * ahead * record[VELOCITY] * record[VELOCITY];
        for (int a = 0; a < D; a++)
            for (int b = 0; b < D; b++) {
                v->delay += 0.5f * to[a] * to[b] * record[hessian_at(a, b)];
                v->absorption += 0.5f * to[a] * to[b] * record[hessian_at(a, b) + 1];
            }
        v->absorption = v->absorption > 0 ? v->absorption : 0;
    }
    return square < s->reach * s->reach;
}

/* The spectrum of a record's scalar packets at some of the nodes. */
RB_INLINE vcomplex packet_spectrum(const int D, const rb_setting *s, const float *record, view v,
                                   float complex weight, vfloat omega)
{
    vfloat fields[FROZEN_RECORD];
    for (int k = VELOCITY; k < FROZEN_RECORD; k++) fields[k] = splat(record[k]);
    vcomplex wave = scaled(phasor(omega * v.delay), decay(v.exponent + omega * v.absorption));
    wave = times(wave, (vcomplex){splat(crealf(weight)), splat(cimagf(weight))});
    return times(wave, amplitude(D, s->launch, fields, omega, 0));
}

RB_INLINE void add_to_bin(bin *to, int node, vcomplex wave)
{
    store(to->spectrum[0] + node, load(to->spectrum[0] + node) + wave.re);
    store(to->spectrum[1] + node, load(to->spectrum[1] + node) + wave.im);
    to->used = 1;
}

/* Bins before time zero: near its station a packet's phase can run ahead of its launch. */
static int early_bins(const rb_setting *s, float width) { return (int)(2 * s->reach / width) + 1; }

/* `bins` is [bin_count][component]. */
RB_INLINE void add_hit(const int D, const rb_setting *s, const rb_atoms *atoms, const rb_fan *fan,
                       const hit *h, const route *by, float gain, bin *bins, int bin_count)
{
    const piece *p = fan->pieces + h->piece;
    const float *x = by->point;
    const float width = atoms->bin_samples * atoms->dt, early = (float)early_bins(s, width);
    const excitation e = is_elastic(s) ? excite(s, fan, p) : (excitation){0};
    /* The ray step suits P waves, so every other record of an S wave is often enough. */
    const float apart = s->ray_step * p->records[h->nearest * record_size(s) + VELOCITY];
    const int stride = e.mode == S_WAVE && 2 * apart < WIDEST_STRIDE ? 2 : 1;
    gain *= stride;
    for (int way = -stride; way <= stride; way += 2 * stride)
        for (int i = h->nearest + (way > 0) * stride; i >= 0 && i < p->count; i += way) {
            const float *record = p->records + i * record_size(s);
            view v;
            if (!look(D, s, p, record, x, &v)) break;
            v.delay += (p->first + i) * s->ray_step + by->delay;
            v.absorption += by->absorption;
            float place = v.delay / width + early + 0.5f;
            if (!(place >= 0 && place < bin_count) || v.exponent > 12) continue;
            v.delay -= ((int)place - early) * width;
            const float trapezoid = p->first + i == 0 ? 0.5f : 1;
            const float complex weight = gain * trapezoid * h->share * s->ray_step * p->weight;
            bin *to = bins + (int)place * component_count(s);
            for (int n = 0; n < RB_NODES; n += LANES) {
                const vfloat omega = load(atoms->nodes + n);
                const vcomplex wave = packet_spectrum(D, s, record, v, weight, omega);
                if (!is_elastic(s)) {
                    add_to_bin(to, n, wave);
                    continue;
                }
                vcomplex displacement[3];
                polarisation(D, s, &e, record, x, omega, displacement);
                if (by->reflected) reflect(D, by, displacement);
                for (int a = 0; a < D; a++) add_to_bin(to + a, n, times(wave, displacement[a]));
            }
        }
}

/* An elastic wave moves the ground in proportion to 1 / sqrt(density c^2) at the receiver. */
static float receiver_gain(const rb_setting *s, const site *receiver, int mode)
{
    const side *rock = &receiver->rock;
    return is_elastic(s) ? 1 / (rock->at[mode].c[0] * sqrtf(rock->density[0])) : 1;
}

static void add_waveform(const rb_atoms *atoms, const bin *b, int64_t first, double scale,
                         int samples, double *trace)
{
    for (int j = 0; j < atoms->length; j += LANES) {
        if (first + j + LANES <= 0 || first + j >= samples) continue;
        vfloat re = {0}, im = {0};
        for (int n = 0; n < RB_NODES; n++) {
            const float *atom = atoms->values + 2 * n * (size_t)atoms->length + j;
            re += b->spectrum[0][n] * load(atom);
            im += b->spectrum[1][n] * load(atom + atoms->length);
        }
        float wave[LANES];
        store(wave, re - im);
        for (int lane = 0; lane < LANES; lane++) {
            int64_t i = first + j + lane;
            if (i >= 0 && i < samples) trace[i] += scale * wave[lane];
        }
    }
}

rb_status RB_NAME(rb_add_trace)(const rb_setting *s, const rb_atoms *atoms, rb_end source,
                                double scale, int samples, double *trace, buffer *space)
{
    const rb_fan *fan = source.fan;
    const float width = atoms->bin_samples * atoms->dt;
    const int early = early_bins(s, width);
    const int bin_count = 2 * early + (int)(s->ray_steps * s->ray_step / width) + 1;
    const int components = component_count(s);
    bin *bins = zeroed(space, (size_t)bin_count * components * sizeof(bin));
    if (!bins) return RB_NO_MEMORY;
    site receiver;
    describe_site(s, fan->partners + source.partner, &receiver);
    for (const hit *h = hits_of(source, 0); h < hits_of(source, 1); h++) {
        if (h + 2 < hits_of(source, 1)) {
            const float *ahead = fan->pieces[h[2].piece].records + h[2].nearest * record_size(s);
            for (int k = -2; k <= 2; k++) __builtin_prefetch(ahead + k * record_size(s));
        }
        if (h->miss >= s->reach) continue;
        const piece *p = fan->pieces + h->piece;
        const float gain = receiver_gain(s, &receiver, mode_of(s, p->layer));
        route routes[3];
        const int count = list_routes(s, &receiver, p, h->nearest, routes);
        for (const route *by = routes; by < routes + count; by++)
            if (s->dimensions == 2) add_hit(2, s, atoms, fan, h, by, gain, bins, bin_count);
            else add_hit(3, s, atoms, fan, h, by, gain, bins, bin_count);
    }
    for (int k = 0; k < bin_count * components; k++) {
        const int64_t first = atoms->first + (int64_t)(k / components - early) * atoms->bin_samples;
        if (bins[k].used)
            add_waveform(atoms, bins + k, first, scale, samples,
                         trace + (size_t)(k % components) * samples);
    }
    return RB_OK;
}
