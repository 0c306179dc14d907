/* How a fan of rays is stored. */
#ifndef RB_FAN_H
#define RB_FAN_H

#include <complex.h>
#include <math.h>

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
    /* Elastic waves: a unit vector across the ray, which is carried along it without twisting. */
    TRANSVERSE = 16,
    ELASTIC_RECORD = 20,
    BEAM_RECORD = 32,
};

enum { P_WAVE, S_WAVE }; /* acoustic waves count as P */
enum { REFLECTED, TRANSMITTED };

static inline int is_elastic(const rb_setting *s) { return s->radiator != RB_PRESSURE; }

static inline int mode_count(const rb_setting *s) { return 1 + is_elastic(s); }

/* P_WAVE or S_WAVE, for an index into the setting's layers. */
static inline int mode_of(const rb_setting *s, int layer) { return layer & is_elastic(s); }

/* The components of a trace. */
static inline int component_count(const rb_setting *s) { return is_elastic(s) ? s->dimensions : 1; }

static inline int record_size(const rb_setting *s)
{
    return s->launch == RB_BEAM ? BEAM_RECORD : is_elastic(s) ? ELASTIC_RECORD : FROZEN_RECORD;
}

static inline float larger(float a, float b) { return a > b ? a : b; }

static inline float smaller(float a, float b) { return a < b ? a : b; }

static inline float modulus(float complex z)
{
    return sqrtf(crealf(z) * crealf(z) + cimagf(z) * cimagf(z));
}

static inline float cosine_between(const float u[3], const float v[3])
{
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2];
}

/* Rises smoothly from 0 at x = 0 to 1 at x = 1. */
static inline float ramp(float x)
{
    x = smaller(1, larger(0, x));
    return x * x * (3 - 2 * x);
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
    int ray;              /* the number of the ray that it is part of */
    float complex weight; /* its share of the source, times the faces' coefficients */
    float delay;          /* the phase-space launch's head start, as a time */
    float speed;          /* its mean velocity */
    float offside, until; /* the least and the latest of its hits and its descendants' */
    /* Elastic waves: the ray's slowness at the source, and the piece's amplitude for a unit force
     * there along each axis. P has one amplitude, along the ray. S has one along TRANSVERSE, and
     * in 3D a second along the ray's direction times that. */
    float takeoff[3];
    float complex response[2][3];
} piece;

/* A piece that passes near enough to a partner to matter in their seismogram or their kernel. */
typedef struct {
    int piece, partner;
    int nearest;    /* the record nearest the partner */
    float miss;     /* how far off it passes */
    float offside;  /* the same, as a fraction of the farthest that counts */
    float time;     /* of the arrival that it belongs to */
    float until;    /* when its packets have passed the partner */
    float share;    /* of that arrival which packets of this width carry */
    float spread;   /* the distance between rays per radian; 0 for a grazing piece */
} hit;

/* The farther a ray misses, the rougher its estimate of the arrival's time. */
static inline float time_doubt(const hit *h) { return 0.3f * h->miss; }

/* The weight of a ray in a kernel. It fades out, because a sharp edge to a fan would diffract. */
static inline float edge_weight(float offside) { return ramp((1 - offside) / 0.3f); }

/* What some neighbouring rays of a fan gave. Indices count from the block's first piece. */
typedef struct {
    buffer records, pieces, hits;
} block;

struct rb_fan {
    rb_station station;
    float mechanism[3][3];
    float angle;   /* between neighbouring directions */
    float slowest; /* the least velocity at the station */
    int block_count, piece_count, partner_count;
    block *blocks; /* they own the records */
    piece *pieces;
    rb_station *partners;
    hit *hits;      /* partner by partner, in the order of the pieces */
    int *first_hit; /* [partner_count + 1] */
};

/* A station's hits on one partner run from hits_of(end, 0) up to hits_of(end, 1). */
static inline const hit *hits_of(rb_end end, int next)
{
    return end.fan->hits + end.fan->first_hit[end.partner + next];
}

/* Adjoint sources come in any units, and packets are in single precision: divide them by this. */
static inline double adjoint_peak(const rb_setting *s, const rb_shot *shot, int samples)
{
    double peak = 0;
    for (int k = 0; k < shot->pair_count; k++) {
        const double *trace = shot->pairs[k].adjoint_source;
        RB_OMP(simd reduction(max : peak))
        for (int i = 0; i < component_count(s) * samples; i++)
            peak = fabs(trace[i]) > peak ? fabs(trace[i]) : peak;
    }
    return peak;
}

/* The force that gives a piece the amplitude that the fan's force or moment tensor gives it. */
static inline void equivalent_force(const rb_setting *s, const rb_fan *fan, const piece *p,
                                    float complex force[3])
{
    for (int a = 0; a < 3; a++) {
        const float *row = fan->mechanism[a], *slowness = p->takeoff;
        force[a] = s->radiator == RB_MOMENT
                       ? row[0] * slowness[0] + row[1] * slowness[1] + row[2] * slowness[2]
                       : fan->mechanism[0][a];
    }
}

/* A piece's amplitudes for a source with these components: a force, or one pressure. */
static inline void respond(const rb_setting *s, const piece *p, const float complex *source,
                           float complex amplitudes[2])
{
    amplitudes[0] = is_elastic(s) ? 0 : source[0], amplitudes[1] = 0;
    for (int a = 0; a < s->dimensions && is_elastic(s); a++)
        for (int j = 0; j < 2; j++) amplitudes[j] += p->response[j][a] * source[a];
}

/* A piece's amplitudes for the source that its fan starts from. */
static inline void radiate(const rb_setting *s, const rb_fan *fan, const piece *p,
                           float complex amplitudes[2])
{
    float complex source[3] = {1};
    if (is_elastic(s)) equivalent_force(s, fan, p, source);
    respond(s, p, source, amplitudes);
}

/* Set frame[0] to the direction of an elastic record's ray, and the others to two across it. */
static inline void ray_frame(const float *record, float frame[3][3])
{
    for (int a = 0; a < 3; a++)
        frame[0][a] = record[SLOWNESS + a] * record[VELOCITY], frame[1][a] = record[TRANSVERSE + a];
    for (int a = 0; a < 3; a++) {
        const int b = (a + 1) % 3, c = (a + 2) % 3;
        frame[2][a] = frame[0][b] * frame[1][c] - frame[0][c] * frame[1][b];
    }
}

/* How one ray starts. */
typedef struct {
    float station[3], offset[3], direction[3];
    float angle; /* the arc or solid angle that it stands for */
    float until; /* the time after which it is not wanted */
    int number;
} ray_start;

/* Rays that start in one layer, as one kind of wave. */
typedef struct {
    int layer, count;
    ray_start *starts;
    int scout; /* they are neighbours in one fan: first find out which of them are needed */
    int partner_count, wide; /* as in rb_fan_request */
    const rb_station *partners;
} ray_request;

/* A thread's working space. */
typedef struct {
    buffer steps, marks;
    block all;
} tracing_space;

static inline void release_block(block *b)
{
    release(&b->records), release(&b->pieces), release(&b->hits);
}

static inline void release_tracing_space(tracing_space *space)
{
    release(&space->steps), release(&space->marks), release_block(&space->all);
}

/* Trace rays into an empty block. It may reorder and change the request's starts. */
typedef rb_status trace_block_function(const rb_setting *setting, ray_request request,
                                       tracing_space *space, block *out);

/* Add one pair's trace. `space` is a thread's working space. */
typedef rb_status add_trace_function(const rb_setting *setting, const rb_atoms *atoms,
                                     rb_end source, double scale, int samples, double *trace,
                                     buffer *space);

/* Set `out` to the short-time Fourier coefficients of `gain` times a trace, about one sample. */
typedef void analyse_function(const rb_tones *tones, const double *trace, double gain, int centre,
                              float *out);

/* Set out[n] to the sum of samples[i] exp(-i omega[n] (t0 + i dt)), for RB_NODES frequencies. */
typedef void transform_function(const float *samples, int count, float t0, float dt,
                                const float *omega, float complex *out);

#endif
