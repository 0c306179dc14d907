/* How a source's packets are listed and drawn, for sums over time. */
#ifndef RB_POPULATION_H
#define RB_POPULATION_H

#include "pattern.h"
#include "random.h"
#include "sheets.h"

enum { TIME_STEPS = ADJOINT + 1 };

/* A piece of ray that carries packets between two travel times. */
typedef struct {
    const piece *piece;
    float from, until;
    float importance;
    pattern pattern;
} carrier;

/* One short-time Fourier coefficient. */
typedef struct {
    float complex value;
    float omega, importance;
} tone;

/* A run of a field's tickets. Each names a carrier or a tone, and they have tickets in proportion
 * to their importance, so one is drawn by a single look-up. */
typedef struct {
    int first, count;
} lottery;

/* The packets launched at one time: each of some tones on each of some carriers. A packet's
 * importance is the product of theirs. */
typedef struct {
    float launch;
    int first_carrier, carriers, first_tone, tones;
    lottery of_carriers, of_tones;
    float until;      /* the latest of its carriers' */
    float importance; /* the sum over its packets */
    float largest;    /* the importance of its most important packet */
    float duration;   /* the sum over its packets of the time for which each is under way */
    float work;       /* the same, weighted by importance */
} volley;

typedef struct {
    buffer volleys, carriers, tones, tickets;
    int64_t packets;
    float clock; /* +1, or -1 for a field that runs backward in time */
} field;

struct rb_population {
    field fields[2];
    rb_station source;
    int first_step;
    rb_census census;
};

/* How one field's packets are to be drawn. */
typedef struct {
    const field *field;
    const rb_draw *draw;
    double rate;
    float scale;   /* a packet's probability is its importance times this, or 1 if that is less */
    uint64_t key;
    buffer *marks; /* working space */
} sampler;

sampler rb_make_sampler(const rb_population *population, int which, const rb_draw *draw,
                        buffer *marks);

/* Draw the batch of time step `step`, and add it to the sheets as it is at `time`. Return the
 * number of packets, or -1 if memory ran out. */
int64_t rb_draw_batch(const rb_setting *setting, const sampler *sampler, int step, float time,
                      sheet *sheets);

/* The key for drawing the FORWARD or ADJOINT packets, or the TIME_STEPS. */
static inline uint64_t draw_key(const rb_draw *draw, int which)
{
    return mix(stream_key(draw->seed, draw->stream), which);
}

#endif
