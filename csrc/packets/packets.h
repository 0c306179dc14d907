/* Wave packets on rays: the seismograms of a point source, and the sensitivity of a misfit.
 *
 * They solve u_tt / c^2 - laplacian(u) = f(t) delta(x - x_s) at high frequency, as a sum of
 *
 *     A exp(i omega p.(x - Q) - |x - Q|^2 / 2),
 *
 * where (Q, p) is a point of a ray. Elastic waves are one such sum for P and one for S, in which
 * each packet also has a polarisation. docs/method.md has the formulas.
 *
 * By reciprocity either station of a pair can stand for the source. Here the "source" is the one
 * whose fan of rays makes the seismogram, and the "receiver" is its partner.
 *
 * Lengths are in packet widths, and velocities and densities are near 1. Vectors have `dimensions`
 * components, of which the last is depth. Arrays are C-ordered. No function keeps a pointer that
 * it is given, except that a population points into its fans, which must outlive it.
 */
#ifndef RB_PACKETS_H
#define RB_PACKETS_H

#include <stdint.h>

#include "machine.h"

/* A seismogram's spectrum is interpolated between this many frequencies. */
#define RB_NODES 16

/* Tones are analysed this many at a time. */
#define RB_TONE_BLOCK 16

typedef enum { RB_POINT, RB_PHASE_SPACE, RB_BEAM } rb_launch;

/* What radiates the waves. Forces and moment tensors make them elastic. */
typedef enum { RB_PRESSURE, RB_FORCE, RB_MOMENT } rb_radiator;

/* Points at start + index * step. */
typedef struct {
    int shape[3];
    float start[3], step[3];
} rb_grid;

/* One layer, as one kind of wave sees it. */
typedef struct {
    rb_grid knots;             /* at least 4 along each axis */
    const float *coefficients; /* of the velocity's cubic B-spline; all positive */
    const float *density;      /* the same for density, which only elastic waves read */
    float face[2];             /* the depths of its top and bottom; infinite if open */
    float mirror[2];           /* +1 for a rigid face, -1 for a free one, otherwise 0 */
    rb_grid nodes;             /* where its part of a sensitivity lies */
} rb_layer;

/* One model, and how packets of one width are laid out in it. */
typedef struct {
    int dimensions;
    rb_launch launch;
    rb_radiator radiator;
    rb_instruction_set instruction_set;
    int layer_count;
    const rb_layer *layers;        /* from the top down; elastic ones twice, for P and then for S */
    float low[3], high[3];         /* rays end where they leave this box */
    float ray_step;                /* the time between a ray's records */
    int ray_steps;                 /* the most that matter */
    float omega;                   /* the dominant angular frequency */
    float reach;                   /* packets are negligible beyond this distance */
    float fade_in[2], fade_out[2]; /* the path lengths over which this width takes over */
    int offset_count;              /* rays start at these offsets from their station */
    const float *offsets;
    float offset_cell;             /* the volume that each offset stands for */
    float window;                  /* the standard deviation of the window in time */
    float launch_step;             /* the time between launches of packets */
    float time_step, cell;         /* the steps in time and space at which fields are multiplied */
} rb_setting;

/* ---- Rays ---- */

/* The rays of one station that pass near its partners, and where they pass. */
typedef struct rb_fan rb_fan;

typedef struct {
    float position[3];
    int layer; /* counting each of the model's layers once */
} rb_station;

typedef struct {
    rb_station station;
    float mechanism[3][3];   /* its moment tensor, or its force in the first row */
    int direction_count;
    const float *directions; /* unit vectors that share the circle or sphere equally */
    int partner_count;       /* with no partners, every ray is kept */
    const rb_station *partners;
    int wide;                /* also note the rays that pass too far off to add to a seismogram */
} rb_fan_request;

/* On success fans[i] answers requests[i]. */
rb_status rb_trace_fans(const rb_setting *setting, int count, const rb_fan_request *requests,
                        rb_fan **fans, int threads);

/* For each partner: how near the nearest ray passes, and how far apart the rays of any arrival
 * have spread per radian at the station. They are infinite and zero where no ray passes. */
void rb_survey_fan(const rb_fan *fan, float *miss, float *spread);

double rb_fan_bytes(const rb_fan *fan);

/* A ray has one piece for each layer that it passes through. */
int rb_count_pieces(const rb_fan *fan);

void rb_free_fan(rb_fan *fan);

/* ---- Seismograms ---- */

/* One station of a pair: its fan, and the other station's place among its partners. */
typedef struct {
    const rb_fan *fan;
    int partner;
} rb_end;

/* The waveforms that make up a trace. An arrival delayed by `bin * bin_samples` samples, whose
 * spectrum is S at the nodes, adds Re sum(S[n] * atom[n][j]) to sample
 * `first + bin * bin_samples + j`. */
typedef struct {
    float nodes[RB_NODES]; /* angular frequencies */
    const float *values;   /* [RB_NODES][real, imaginary][length]; length is a multiple of 16 */
    int length, first, bin_samples;
    float dt;
} rb_atoms;

/* Add `scale` times the trace of sources[i] at its partner to traces[rows[i]], which is
 * [component][sample]. Elastic waves have `dimensions` components, and acoustic waves one. */
rb_status rb_add_seismograms(const rb_setting *setting, const rb_atoms *atoms, int count,
                             const rb_end *sources, const int64_t *rows, double scale,
                             int samples, double *traces, int threads);

/* ---- Packets in time ---- */

/* The forward and the adjoint packets of one source. */
typedef struct rb_population rb_population;

/* Short-time Fourier coefficients: one for each launch time and tone. */
typedef struct {
    int tone_count;        /* a multiple of RB_TONE_BLOCK */
    const float *omega;    /* [tone] */
    const float *spectrum; /* [tone]: the wavelet's strength there, at most 1 */
    int launch_count;      /* the wavelet's coefficients ... */
    float first_launch;
    const float *forward;  /* ... [launch][tone][real, imaginary] */
    float pulse[2];        /* the times between which the wavelet is strong */
    int half_length;       /* an adjoint coefficient weighs the samples this near its launch ... */
    const float *analysis; /* ... by [2 * half_length + 1][tone][real, imaginary] */
    int launch_samples, samples;
    float t0;              /* the time of the first sample */
} rb_tones;

typedef struct {
    rb_end source, receiver;      /* in time, both fans must be wide */
    const double *adjoint_source; /* the misfit's derivative by the trace, laid out alike */
} rb_pair;

typedef struct {
    const rb_fan *fan; /* the source's */
    int pair_count;    /* with no pairs, there is only the forward field, on every ray */
    const rb_pair *pairs;
} rb_shot;

typedef struct {
    int64_t packets[2];  /* forward and adjoint: the paper's N */
    double deposits[2];  /* the same, summed over the time steps at which each is under way */
    int steps;
    double scale;        /* sensitivities must be multiplied by this */
} rb_census;

rb_status rb_populate(const rb_setting *setting, const rb_tones *tones, int count,
                      const rb_shot *shots, rb_population **populations, int threads);

rb_census rb_count_population(const rb_population *population);

void rb_free_population(rb_population *population);

/* ---- Sensitivities ----
 *
 * A sensitivity lies on the layers' nodes, one layer after another. Its value at a node is the
 * misfit's derivative by 1 / c^2 in that node's cell.
 *
 * Jobs come in runs: run i is jobs[first[i]] up to jobs[first[i + 1]]. One thread does a run, in
 * order, so that sums repeat exactly. Different runs must add to different arrays.
 */

/* Where a job's result goes. */
typedef struct {
    double *sensitivity, gain; /* the job adds `gain` times its result */
    int64_t packets;           /* set to the number that it summed */
} rb_outcome;

typedef struct {
    uint64_t seed, stream;
    double rate[2]; /* forward and adjoint; 1 takes every packet */
    int uniform;    /* otherwise by importance */
    int redraw;     /* at every time step; otherwise once */
    int stride;     /* one time step is drawn from each run of this many */
} rb_draw;

/* Every `parts`-th time step of one source's sensitivity. */
typedef struct {
    const rb_population *population;
    rb_draw draw;
    int part, parts;
    float shift[3]; /* in cells, from the source to a node of the grid that fields meet on */
    rb_outcome outcome;
} rb_time_job;

rb_status rb_back_project_in_time(const rb_setting *setting, int runs, const int64_t *first,
                                  rb_time_job *jobs, int threads);

/* The frequencies at which fields may be multiplied, and the traces' time axis. */
typedef struct {
    int count;
    float first, step;
    const float *factor;   /* [count][real, imaginary]: the kernel's factors that are not rays' */
    const float *strength; /* [count]: how much each would add for an adjoint source that is flat */
    float pulse[2];        /* the times between which the wavelet is strong */
    int samples;
    float t0, dt;
} rb_band;

/* One source's sensitivity is the mean of `rounds` estimates. Each traces its own rays from the
 * receivers, and multiplies the fields on its own grid, at a few frequencies. */
typedef struct {
    rb_shot shot; /* the receivers need no fans */
    uint64_t seed, stream;
    int first_round, stop_round, rounds;
    int frequencies;  /* in each round */
    float rays;       /* from each receiver in each round, on average */
    float spacing[2]; /* of packets along their rays: the least for forward ones, and adjoint ones */
    /* Instead of drawing by importance, take every frequency in turn, rays that are `rays` apart,
     * and grids that are shifted by multiples of `shift` cells. */
    int exhaustive;
    float shift[3];
    rb_outcome outcome;
} rb_frequency_job;

rb_status rb_back_project_in_frequency(const rb_setting *setting, const rb_band *band, int runs,
                                       const int64_t *first, rb_frequency_job *jobs, int threads);

/* Set `field` to the forward field that one layer's packets make on `grid` at `time`. */
rb_status rb_make_snapshot(const rb_setting *setting, const rb_population *population,
                           const rb_draw *draw, float time, int layer, const rb_grid *grid,
                           float *field);

#endif
