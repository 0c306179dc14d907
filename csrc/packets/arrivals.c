/* Finding a source's arrivals among the hits of its fan.
 *
 * An adjoint wave meets the forward pulse only if it leaves the receiver about when that pulse
 * arrives, and goes back about the way that it came. The source's fan tells both.
 */
#include "arrivals.h"

#define MOST_ARRIVALS 48 /* for one pair; the rays drawn for these also serve any weaker ones */

/* The hits that pass near enough to give an arrival's time and direction. */
static float telling_miss(const rb_setting *s, rb_end end)
{
    float nearest = INFINITY;
    for (const hit *h = hits_of(end, 0); h < hits_of(end, 1); h++)
        nearest = smaller(nearest, h->miss);
    return smaller(s->reach, larger(2, nearest + 1));
}

/* Append the windows of one pair, without their samples. Those that would overlap are one. */
static rb_status add_windows(const rb_setting *s, const rb_band *band, rb_end end, gather *g)
{
    const float apart = band->pulse[1] - band->pulse[0] + 2 * window_slack(s);
    const float telling = telling_miss(s, end);
    for (float after = -INFINITY;;) {
        window w = {.earliest = INFINITY};
        for (const hit *h = hits_of(end, 0); h < hits_of(end, 1); h++)
            if (h->miss <= telling && h->time > after) w.earliest = smaller(w.earliest, h->time);
        if (isinf(w.earliest)) return RB_OK;
        w.latest = w.earliest;
        for (float reached = -INFINITY; reached < w.latest;) {
            reached = w.latest;
            for (const hit *h = hits_of(end, 0); h < hits_of(end, 1); h++)
                if (h->miss <= telling && h->time < reached + apart)
                    w.latest = larger(w.latest, h->time);
        }
        window *added = APPEND(g->windows, window, 1);
        if (!added) return RB_NO_MEMORY;
        *added = w, after = w.latest;
    }
}

/* Set a window's extent, and append its samples. Return whether any is not zero, or -1. */
static int cut_window(const rb_setting *s, const rb_band *band, const double *trace, window *w,
                      gather *g)
{
    /* The tapers of neighbouring windows add up to 1 where they just meet. */
    const float begin = w->earliest + band->pulse[0] - window_slack(s), taper = 4 * s->window;
    const float end = w->latest + band->pulse[1] + window_slack(s), samples = (float)band->samples;
    const int first = (int)smaller(larger((begin - taper / 2 - band->t0) / band->dt, 0), samples);
    const int stop = (int)smaller(larger((end + taper / 2 - band->t0) / band->dt + 1, 0), samples);
    w->t0 = band->t0 + first * band->dt, w->length = stop - first;
    w->first = g->samples.size / sizeof(float);
    float *out = APPEND(g->samples, float, (size_t)w->length * component_count(s));
    if (!out) return -1;
    const double gain = 1 / g->scale;
    int heard = 0;
    for (int a = 0; a < component_count(s); a++, trace += band->samples)
        for (int i = first; i < stop; i++) {
            const float time = band->t0 + i * band->dt;
            /* The rounding turns values that would become subnormal, and slow, into zeros. */
            *out = (float)((gain * trace[i] + 1) - 1) *
                   ramp(smaller(time - begin, end - time) / taper + 0.5f);
            heard |= *out++ != 0;
        }
    return heard;
}

/* One hit as an arrival of its own. Its amplitude is what its packets add to the seismogram. */
static arrival from_hit(const rb_setting *s, const rb_fan *fan, const hit *h)
{
    const piece *p = fan->pieces + h->piece;
    const float *record = p->records + h->nearest * record_size(s), c = record[VELOCITY];
    arrival a = {.mode = mode_of(s, p->layer), .time = h->time, .path = h->time * p->speed};
    for (int k = 0; k < 3; k++) a.direction[k] = -c * record[SLOWNESS + k];
    a.wavenumber = s->omega / c;
    a.spread = larger(h->spread, a.wavenumber);
    const float spreading = s->dimensions == 3 ? a.spread : sqrtf(a.spread);
    a.amplitude = h->share * modulus(p->weight) * spreading / (1 + h->miss * h->miss);
    if (is_elastic(s)) {
        /* At a node of the radiation pattern, the rays to either side still carry something. */
        float complex amplitudes[2];
        radiate(s, fan, p, amplitudes);
        a.amplitude *= (modulus(amplitudes[0]) + modulus(amplitudes[1]) + 0.05f) / c;
    }
    return a;
}

/* Merge into the strongest of `count` candidates those that are like it, and silence them all. */
static arrival merge_strongest(arrival *candidates, int count)
{
    const arrival *strongest = candidates;
    for (const arrival *a = candidates; a < candidates + count; a++)
        strongest = a->amplitude > strongest->amplitude ? a : strongest;
    const arrival centre = *strongest;
    const float cone = 5 / larger(centre.path, centre.wavenumber) + 1 / centre.wavenumber;
    arrival merged = centre;
    float sum[3] = {0};
    merged.amplitude = 0;
    for (arrival *a = candidates; a < candidates + count; a++) {
        if (a != strongest && (a->mode != centre.mode ||
                               cosine_between(a->direction, centre.direction) < 1 - cone * cone / 2))
            continue;
        const float weight = a->amplitude / (centre.amplitude + 1e-30f);
        for (int k = 0; k < 3; k++) sum[k] += weight * a->direction[k];
        merged.amplitude += a->amplitude, a->amplitude = 0;
    }
    const float length = sqrtf(cosine_between(sum, sum));
    for (int k = 0; k < 3 && length > 0.1f; k++) merged.direction[k] = sum[k] / length;
    return merged;
}

/* Append the arrivals of the last window. */
static rb_status add_arrivals(const rb_setting *s, rb_end end, gather *g)
{
    const int number = LENGTH(g->windows, window) - 1;
    const window *w = (window *)g->windows.data + number;
    const float telling = telling_miss(s, end);
    g->taken.size = 0;
    for (const hit *h = hits_of(end, 0); h < hits_of(end, 1); h++) {
        if (h->miss > telling || h->time < w->earliest || h->time > w->latest) continue;
        arrival *candidate = APPEND(g->taken, arrival, 1);
        if (!candidate) return RB_NO_MEMORY;
        *candidate = from_hit(s, end.fan, h);
        candidate->window = number;
    }
    for (int n = 0; n < MOST_ARRIVALS && g->taken.size; n++) {
        const arrival next = merge_strongest(g->taken.data, LENGTH(g->taken, arrival));
        if (!(next.amplitude > 0)) break;
        arrival *added = APPEND(g->arrivals, arrival, 1);
        if (!added) return RB_NO_MEMORY;
        *added = next;
    }
    return RB_OK;
}

static rb_status add_pair(const rb_setting *s, const rb_band *band, const rb_pair *pair, gather *g)
{
    const int first = LENGTH(g->windows, window);
    if (add_windows(s, band, pair->source, g)) return RB_NO_MEMORY;
    const int stop = LENGTH(g->windows, window);
    window *windows = g->windows.data;
    g->windows.size = first * sizeof(window);
    for (int i = first; i < stop; i++) {
        const int heard = cut_window(s, band, pair->adjoint_source, windows + i, g);
        if (heard < 0) return RB_NO_MEMORY;
        if (!heard) continue;
        windows[LENGTH(g->windows, window)] = windows[i];
        g->windows.size += sizeof(window);
        if (add_arrivals(s, pair->source, g)) return RB_NO_MEMORY;
    }
    return RB_OK;
}

rb_status gather_arrivals(const rb_setting *s, const rb_band *band, const rb_shot *shot, gather *g)
{
    pair_start *first = zeroed(&g->first, (shot->pair_count + 1) * sizeof(pair_start));
    if (!first) return RB_NO_MEMORY;
    g->windows.size = g->arrivals.size = g->samples.size = 0;
    g->scale = adjoint_peak(s, shot, band->samples);
    for (int k = 0; k < shot->pair_count && g->scale > 1e-300; k++) {
        if (add_pair(s, band, shot->pairs + k, g)) return RB_NO_MEMORY;
        first[k + 1] = (pair_start){LENGTH(g->windows, window), LENGTH(g->arrivals, arrival)};
    }
    return RB_OK;
}

void release_gather(gather *g)
{
    release(&g->first), release(&g->windows), release(&g->arrivals), release(&g->samples);
    release(&g->taken);
}
