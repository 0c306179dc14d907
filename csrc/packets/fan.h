/* How a fan of rays is stored. */
#ifndef RB_FAN_H
#define RB_FAN_H

#include "buffer.h"
#include "packets.h"

/* A record is one point of a ray, as floats at these offsets. */
enum {
    POSITION = 0,
    SLOWNESS = 3,
    VELOCITY = 6,
    /* Frozen packets: the unit complex number along sqrt(det Z) at the dominant frequency, which
     * fixes the branch at the others. Beams: the complex amplitude. */
    ROOT = 7,
    /* Frozen packets: det Z as a polynomial in i omega, from the constant term up.
     * Beams: the upper triangle of the complex Hessian of travel time. */
    SHAPE = 9,
    /* Point launch: det Z with p as its first column, which makes up for the window in time. */
    WINDOW_TERM = 13,
    FROZEN_RECORD = 16,
    BEAM_RECORD = 32,
};

static inline int record_size(rb_launch launch)
{
    return launch == RB_BEAM ? BEAM_RECORD : FROZEN_RECORD;
}

/* Where element (i, j) of a beam's Hessian has its real part. */
static inline int hessian_at(int i, int j)
{
    return SHAPE + (i < j ? j * (j + 1) + 2 * i : i * (i + 1) + 2 * j);
}

/* The part of a ray that belongs to one layer, continued both ways beyond its faces. */
typedef struct {
    const float *records; /* at times (first + i) * ray_step */
    int first, count;     /* count is at least 3 */
    int layer;
    int parent;           /* the piece that it was reflected or transmitted from, or -1 */
    float weight[2];      /* complex: its share of the source, times the faces' coefficients */
    float delay;          /* the phase-space launch's head start, as a time */
} piece;

/* A piece that passes near enough to a partner to matter in their seismogram or their image. */
typedef struct {
    int piece, partner;
    int nearest;    /* the record nearest the partner */
    float miss;     /* how far off it passes */
    float offside;  /* the same, as a fraction of the farthest that counts */
    float time;     /* of the arrival that it belongs to */
    float share;    /* of that arrival which packets of this width carry */
    float spread;   /* the distance between rays per radian; 0 for a grazing piece */
} hit;

/* The farther a ray misses, the rougher its estimate of the arrival's time. */
static inline float time_doubt(const hit *h) { return 0.3f * h->miss; }

/* What some neighbouring rays of a fan gave. Indices count from the block's first piece. */
typedef struct {
    buffer records, pieces, hits;
} block;

struct rb_fan {
    rb_station station;
    float angle; /* between neighbouring directions */
    int block_count, piece_count, partner_count;
    block *blocks; /* they own the records */
    piece *pieces;
    rb_station *partners;
    hit *hits;      /* partner by partner, in the order of the pieces */
    int *first_hit; /* [partner_count + 1] */
};

/* A thread's working space. */
typedef struct {
    buffer steps, marks;
    block all;
} tracing_space;

/* Trace rays `first` to `stop` of a fan into an empty block. */
typedef rb_status trace_block_function(const rb_setting *setting, const rb_fan_request *request,
                                       int first, int stop, tracing_space *space, block *out);

/* Add one pair's trace. `space` is a thread's working space. */
typedef rb_status add_trace_function(const rb_setting *setting, const rb_atoms *atoms,
                                     rb_end source, double scale, int samples, double *trace,
                                     buffer *space);

/* Set `out` to the short-time Fourier coefficients of `gain` times a trace, about one sample. */
typedef void analyse_function(const rb_tones *tones, const double *trace, double gain, int centre,
                              float *out);

#endif
