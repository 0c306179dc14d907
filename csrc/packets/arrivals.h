/* The arrivals of a source at its receivers, and their adjoint sources around those times. */
#ifndef RB_ARRIVALS_H
#define RB_ARRIVALS_H

#include "fan.h"

/* A stretch of one pair's adjoint source, which holds one arrival or several close together. */
typedef struct {
    float earliest, latest; /* the times of the arrivals */
    float t0;               /* the time of its first sample */
    int length;
    size_t first;           /* its tapered samples start here, as [component][length] */
} window;

/* The rays that reach a receiver from about one direction, at about one time. */
typedef struct {
    int window, mode;
    float direction[3]; /* from the receiver, back along the rays */
    float time;
    float path, wavenumber, spread; /* its length; and at the receiver, as in a hit */
    float amplitude;                /* roughly, and relative to the source's other arrivals */
} arrival;

/* Pair k has those from first[k] up to first[k + 1]. */
typedef struct {
    int window, arrival;
} pair_start;

typedef struct {
    buffer first, windows, arrivals, samples, taken;
    double scale; /* the samples have been divided by this */
} gather;

/* List them for a shot. Windows in which the adjoint source is zero are left out. */
rb_status gather_arrivals(const rb_setting *setting, const rb_band *band, const rb_shot *shot,
                          gather *out);

void release_gather(gather *g);

/* The time by which a window reaches beyond its arrivals' pulses. */
static inline float window_slack(const rb_setting *s) { return 3 * s->window; }

#endif
