/* A source's kernel as an integral over frequency, estimated without bias from a few of them:
 *
 *     K(x) = Re sum over omega of  factor(omega) G_s(x, omega) sum over r of A_r(omega) G_r(x, omega)
 *
 * where A_r is the spectrum of receiver r's adjoint source. At one frequency a field has a packet
 * for each point of each ray, and no others, so the source's field can be summed nearly whole. The
 * receivers' rays are drawn at random around the directions from which the source's waves arrive,
 * and only those are traced. Every random choice is weighted by 1 / its expected count.
 */
#include "arrivals.h"
#include "pattern.h"
#include "random.h"
#include "sheets.h"

RB_DECLARE(trace_block_function, rb_trace_block);
RB_DECLARE(transform_function, rb_transform);

/* Rays that pass this far offside of every receiver get this many times fewer forward packets. */
#define FRINGE 0.5f
#define FRINGE_THINNING 3.0f

/* Adjoint packets fade out as their `mismatch` nears this. */
#define WORST_MISMATCH 3.6f

/* What each random number of a round is for. */
enum { GRID, FREQUENCIES, DIRECTIONS, PLACES };

/* A piece of an adjoint ray, with its weight for one window's spectrum. */
typedef struct {
    const piece *piece;
    int window;
    float weight, until;
    float miss, time; /* of the hit that passes the source nearest */
} adjoint_piece;

/* A frequency that was drawn. */
typedef struct {
    float omega;
    float complex factor; /* the band's, over the expected number of draws */
} frequency;

/* A thread's working space. */
typedef struct {
    const rb_setting *setting;
    const rb_band *band;
    const rb_frequency_job *job;
    gather gather;
    canvas canvas;
    tracing_space tracing;
    buffer chances;     /* [band->count + 1]: the cumulative probability of each frequency */
    buffer frequencies; /* the round's */
    buffer spectra;     /* [window][frequency][component] */
    buffer expected;    /* [arrival]: how many rays are drawn around it */
    buffer starts, pair_of_ray, blocks, pieces, marks;
} workspace;

/* ---- Frequencies ---- */

/* Set out[n * components + a] to a window's spectrum at `count` of RB_NODES frequencies. */
static void transform_window(const workspace *w, int number, const float *omega, int count,
                             float complex *out)
{
    const window *cut = (const window *)w->gather.windows.data + number;
    const int components = component_count(w->setting);
    for (int a = 0; a < components; a++) {
        const float *samples = (const float *)w->gather.samples.data + cut->first + a * cut->length;
        float complex values[RB_NODES];
        RB_CHOOSE(w->setting->instruction_set, rb_transform)(samples, cut->length, cut->t0,
                                                             w->band->dt, omega, values);
        for (int n = 0; n < count; n++) out[n * components + a] = values[n];
    }
}

static float size_of(const float complex *values, int count)
{
    float sum = 0;
    for (int i = 0; i < count; i++) sum += crealf(values[i] * conjf(values[i]));
    return sqrtf(sum);
}

/* Give each frequency a probability in proportion to what the arrivals add to the kernel there. */
static rb_status weigh_frequencies(workspace *w)
{
    const rb_band *band = w->band;
    const int components = component_count(w->setting);
    const float per_probe = larger(band->count - 1.0f, 1) / (RB_NODES - 1);
    float omega[RB_NODES], heard[RB_NODES + 1] = {0}, loudest = 1e-30f;
    for (int n = 0; n < RB_NODES; n++) omega[n] = band->first + band->step * per_probe * n;
    const arrival *arrivals = w->gather.arrivals.data;
    for (int i = 0; i < LENGTH(w->gather.arrivals, arrival) && !w->job->exhaustive; i++) {
        float complex spectrum[RB_NODES * 3];
        transform_window(w, arrivals[i].window, omega, RB_NODES, spectrum);
        for (int n = 0; n < RB_NODES; n++) {
            heard[n] += arrivals[i].amplitude * size_of(spectrum + n * components, components);
            loudest = larger(loudest, heard[n]);
        }
    }
    double *chances = zeroed(&w->chances, (band->count + 1) * sizeof(double));
    if (!chances) return RB_NO_MEMORY;
    for (int m = 0; m < band->count; m++) {
        const int n = (int)(m / per_probe);
        const float between = heard[n] + (m / per_probe - n) * (heard[n + 1] - heard[n]);
        /* The probes could miss a narrow peak, so no frequency may be very rare. */
        const float chance = band->strength[m] * (between / loudest + 0.005f);
        chances[m + 1] = chances[m] + (w->job->exhaustive ? 1 : chance);
    }
    for (int m = 1; m <= band->count; m++) chances[m] /= chances[band->count];
    return RB_OK;
}

/* All the rounds' frequencies together are spread evenly in probability, and so are each round's. */
static rb_status draw_frequencies(workspace *w, int round, uint64_t job_key)
{
    const rb_frequency_job *job = w->job;
    const int count = job->frequencies, components = component_count(w->setting);
    const int windows = LENGTH(w->gather.windows, window);
    const double *chances = w->chances.data;
    const double offset = job->exhaustive ? 0.5 : fraction(mix(job_key, FREQUENCIES));
    frequency *drawn = zeroed(&w->frequencies, count * sizeof(frequency));
    float complex *spectra =
        zeroed(&w->spectra, (size_t)windows * count * components * sizeof(float complex));
    if (!drawn || !spectra) return RB_NO_MEMORY;
    for (int n = 0, m = 0; n < count; n++) {
        /* Neighbours move opposite ways, so a trend of the kernel with frequency cancels. */
        const double within = (round + offset) / job->rounds;
        const double place = (n + (n % 2 ? 1 - within : within)) / count;
        while (m < w->band->count - 1 && chances[m + 1] <= place) m++;
        const float complex factor = w->band->factor[2 * m] + I * w->band->factor[2 * m + 1];
        drawn[n] = (frequency){w->band->first + m * w->band->step,
                               factor / (float)(count * (chances[m + 1] - chances[m]))};
    }
    for (int first = 0; first < count; first += RB_NODES) {
        const int some = count - first < RB_NODES ? count - first : RB_NODES;
        float omega[RB_NODES] = {0};
        for (int n = 0; n < some; n++) omega[n] = drawn[first + n].omega;
        for (int i = 0; i < windows; i++)
            transform_window(w, i, omega, some, spectra + ((size_t)i * count + first) * components);
    }
    return RB_OK;
}

/* ---- The receivers' rays ----
 *
 * Directions that are even over the circle or sphere are squeezed toward an arrival's, by scaling
 * the tangent of half their angle from it. That leaves a lobe whose tail reaches every direction.
 */

/* The scale: half of an arrival's rays lie within twice the arctangent of this. */
static float lobe_width(const workspace *w, const arrival *a)
{
    const float narrowing = 1 / larger(a->path, 1), diffraction = 1 / a->wavenumber;
    /* An exhaustive sum must be dense over the whole cone of rays that count as near. */
    if (w->job->exhaustive) return smaller(1, 0.6f * (w->setting->reach * narrowing + 3 * diffraction));
    return smaller(1, 0.9f * sqrtf(narrowing * narrowing + diffraction * diffraction));
}

/* The probability per unit arc or solid angle, at an angle with this cosine from the lobe's axis. */
static float lobe_density(int D, float width, float cosine)
{
    const float squeeze = 2 * width / (width * width * (1 + cosine) + larger(1 - cosine, 0));
    return D == 2 ? squeeze / TWO_PI : squeeze * squeeze / (2 * TWO_PI);
}

/* The direction in a lobe that two numbers from 0 to 1 stand for. */
static void lobe_direction(int D, const float *axis, float width, float u, float v, float *out)
{
    if (D == 2) {
        const float t = width * tanf(TWO_PI / 2 * (u - 0.5f)), over = 1 / (1 + t * t);
        const float cosine = 2 * over - 1, sine = 2 * t * over;
        out[0] = cosine * axis[0] - sine * axis[1], out[1] = cosine * axis[1] + sine * axis[0];
        return;
    }
    const float over = (1 - u) / (1 - u + width * width * u), sine = 2 * sqrtf(over * (1 - over));
    const float x = sine * cosf(TWO_PI * v), y = sine * sinf(TWO_PI * v), z = 2 * over - 1;
    /* Reflect (x, y, z) in the plane that takes the farther end of the vertical to the axis. */
    const float sign = axis[2] < 0 ? -1 : 1, normal[3] = {axis[0], axis[1], axis[2] + sign};
    const float local[3] = {x, y, -sign * z};
    const float twice = (x * normal[0] + y * normal[1] + local[2] * normal[2]) / (sign * normal[2]);
    for (int k = 0; k < 3; k++) out[k] = local[k] - twice * normal[k];
}

/* Share out the round's rays among the arrivals, by what each adds at the round's frequencies. */
static rb_status share_rays(workspace *w)
{
    const rb_frequency_job *job = w->job;
    const int D = w->setting->dimensions, components = component_count(w->setting);
    const int count = LENGTH(w->gather.arrivals, arrival), each = job->frequencies * components;
    const arrival *arrivals = w->gather.arrivals.data;
    float *expected = zeroed(&w->expected, count * sizeof(float));
    float totals[2] = {1e-30f, 1e-30f}; /* [mode] */
    if (!expected) return RB_NO_MEMORY;
    for (int i = 0; i < count; i++) {
        const float complex *spectrum = (float complex *)w->spectra.data + arrivals[i].window * each;
        expected[i] = arrivals[i].amplitude * size_of(spectrum, each);
        totals[arrivals[i].mode] += expected[i];
    }
    /* P and S give the kernels of two fields, and the weaker is wanted as much as the stronger. So
     * they get nearly equal parts, unless one is all but silent. */
    const float parts[2] = {powf(totals[0], 0.1f), powf(totals[1], 0.1f)};
    for (int i = 0; i < count; i++) {
        /* Rays this close together give an arrival exactly, so more would be wasted. */
        const float width = lobe_width(w, arrivals + i), edge = (1 - width * width) / (1 + width * width);
        const float enough = powf(arrivals[i].spread / (job->exhaustive ? job->rays : 0.5f), D - 1.0f) /
                             lobe_density(D, width, edge);
        const int mode = arrivals[i].mode;
        const float part = mode_count(w->setting) == 1 ? 1 : parts[mode] / (parts[0] + parts[1]);
        const float share = job->rays * job->shot.pair_count * part * (expected[i] / totals[mode]);
        expected[i] = job->exhaustive ? enough : smaller(share, enough);
    }
    return RB_OK;
}

/* Append the starts of one pair's rays of one mode. */
static rb_status draw_rays(workspace *w, int pair, int mode, uint64_t key)
{
    const rb_setting *s = w->setting;
    const rb_end end = w->job->shot.pairs[pair].source;
    const pair_start *first = (const pair_start *)w->gather.first.data + pair;
    const arrival *arrivals = w->gather.arrivals.data;
    const float *expected = w->expected.data;
    const int stop = first[1].arrival;
    /* The rays go on until their packets have passed the source. */
    float until = 0;
    for (int i = first->arrival; i < stop; i++)
        if (arrivals[i].mode == mode) until = larger(until, arrivals[i].time);
    until += 4 / end.fan->slowest;

    for (int i = first->arrival; i < stop; i++) {
        if (arrivals[i].mode != mode) continue;
        const uint64_t bits = mix(key, i);
        const float width = lobe_width(w, arrivals + i);
        for (int n = 0; n + fraction(bits) < expected[i]; n++) {
            ray_start *ray = APPEND(w->starts, ray_start, 1);
            int *owner = APPEND(w->pair_of_ray, int, 1);
            if (!ray || !owner) return RB_NO_MEMORY;
            *ray = (ray_start){.until = until, .number = LENGTH(w->pair_of_ray, int) - 1};
            *owner = pair;
            memcpy(ray->station, end.fan->partners[end.partner].position, sizeof ray->station);
            lobe_direction(s->dimensions, arrivals[i].direction, width,
                           smaller((n + fraction(bits)) / expected[i], 0.99999f),
                           golden_sequence(bits, n), ray->direction);
            /* Any of the pair's lobes could have drawn it. */
            float density = 1e-20f;
            for (int j = first->arrival; j < stop; j++)
                if (arrivals[j].mode == mode)
                    density += expected[j] * lobe_density(s->dimensions, lobe_width(w, arrivals + j),
                                                          cosine_between(ray->direction, arrivals[j].direction));
            ray->angle = 1 / density;
        }
    }
    return RB_OK;
}

/* Append the pieces of a block that carry the `nth` window of their pairs. Set `more` if any of
 * those pairs has a later one. */
static rb_status list_pieces(workspace *w, const block *b, int nth, int *more)
{
    const piece *pieces = b->pieces.data;
    const hit *hits = b->hits.data;
    const window *windows = w->gather.windows.data;
    const int count = LENGTH(b->pieces, piece);
    const float slack = w->band->pulse[1] - w->band->pulse[0] + window_slack(w->setting);
    adjoint_piece *marks = zeroed(&w->marks, count * sizeof(adjoint_piece));
    if (!marks) return RB_NO_MEMORY;
    for (const hit *h = hits; h < hits + LENGTH(b->hits, hit); h++) {
        const int pair = ((const int *)w->pair_of_ray.data)[pieces[h->piece].ray];
        const pair_start *first = (const pair_start *)w->gather.first.data + pair;
        const int number = first->window + nth;
        *more |= number + 1 < first[1].window;
        if (number >= first[1].window || h->time < windows[number].earliest - slack - time_doubt(h) ||
            h->time > windows[number].latest + slack + time_doubt(h))
            continue;
        for (int i = h->piece; i >= 0; i = pieces[i].parent) {
            adjoint_piece *mark = marks + i;
            if (!mark->piece || h->miss < mark->miss) mark->miss = h->miss, mark->time = h->time;
            mark->piece = pieces + i, mark->window = number;
            mark->weight = larger(mark->weight, h->share * edge_weight(h->offside));
            mark->until = larger(mark->until, h->until);
        }
    }
    for (int i = 0; i < count; i++) {
        if (!(marks[i].weight > 1e-3f)) continue;
        adjoint_piece *added = APPEND(w->pieces, adjoint_piece, 1);
        if (!added) return RB_NO_MEMORY;
        *added = marks[i];
    }
    return RB_OK;
}

/* Draw and trace the round's rays, into one block for each layer that they start in. */
static rb_status trace_receivers(workspace *w, uint64_t key)
{
    const rb_setting *s = w->setting;
    const rb_shot *shot = &w->job->shot;
    rb_status failed = share_rays(w);
    w->pair_of_ray.size = w->pieces.size = 0;
    for (int layer = 0; layer < s->layer_count && !failed; layer++) {
        block *b = (block *)w->blocks.data + layer;
        w->starts.size = b->records.size = b->pieces.size = b->hits.size = 0;
        for (int k = 0; k < shot->pair_count && !failed; k++)
            if (shot->fan->partners[shot->pairs[k].source.partner].layer == layer / mode_count(s))
                failed = draw_rays(w, k, mode_of(s, layer), key);
        if (failed || !w->starts.size) continue;
        const ray_request request = {.layer = layer,
                                     .count = LENGTH(w->starts, ray_start),
                                     .starts = w->starts.data,
                                     .partner_count = 1,
                                     .wide = 1,
                                     .partners = &shot->fan->station};
        failed = RB_CHOOSE(s->instruction_set, rb_trace_block)(s, request, &w->tracing, b);
        for (int nth = 0, more = 1; more && !failed; nth++)
            more = 0, failed = list_pieces(w, b, nth, &more);
    }
    return failed;
}

/* ---- The fields at one frequency ---- */

/* The times of packets along a piece. */
typedef struct {
    float time, step, until;
} walk;

/* Start a walk in steps of `spacing`. Neighbouring rays' packets are staggered. */
static walk start_walk(const rb_setting *s, const piece *p, float until, float spacing, uint64_t key)
{
    const float from = p->first * s->ray_step, step = spacing / p->speed;
    float time = step * (golden_sequence(key, p->ray) + (int)(from / step));
    time += time < from ? step : 0;
    until = smaller(until, from + (p->count - 1) * s->ray_step);
    return (walk){time, step, until};
}

static float path_length(const rb_setting *s, const piece *p, float until)
{
    return larger(smaller(until / s->ray_step - p->first, p->count - 1.0f), 0) * s->ray_step * p->speed;
}

static float thinning(const workspace *w, const piece *p)
{
    return p->offside > FRINGE && !w->job->exhaustive ? FRINGE_THINNING : 1;
}

/* The noises of the two fields count alike, so they get about equally many packets. */
static float forward_spacing(const workspace *w)
{
    const rb_fan *fan = w->job->shot.fan;
    const adjoint_piece *pieces = w->pieces.data;
    float forward = 0, adjoint = 1;
    for (const piece *p = fan->pieces; p < fan->pieces + fan->piece_count; p++)
        forward += path_length(w->setting, p, p->until) / thinning(w, p);
    for (const adjoint_piece *a = pieces; a < pieces + LENGTH(w->pieces, adjoint_piece); a++)
        adjoint += path_length(w->setting, a->piece, a->until) / w->job->spacing[ADJOINT];
    return w->job->exhaustive ? w->job->spacing[FORWARD]
                              : larger(w->job->spacing[FORWARD], forward / (0.7f * adjoint));
}

static int64_t sum_forward(workspace *w, const rb_setting *s, float spacing, const frequency *f,
                           uint64_t key)
{
    const rb_fan *fan = w->job->shot.fan;
    queue q;
    open_queue(&q, s, w->canvas.fields[FORWARD]);
    for (const piece *p = fan->pieces; p < fan->pieces + fan->piece_count; p++) {
        walk k = start_walk(s, p, p->until, spacing * thinning(w, p), key);
        if (k.time >= k.until) continue;
        const pattern radiated = source_pattern(s, fan, p);
        const float complex value = f->factor * (k.step * edge_weight(p->offside));
        for (; k.time < k.until; k.time += k.step) {
            float complex amplitudes[2];
            sharpen(s, p, &radiated, k.time, f->omega, amplitudes);
            enqueue(&q, p, k.time, f->omega, value, amplitudes);
        }
    }
    return flush(&q);
}

/* How far an adjoint packet is from running straight against the source's wave, in standard
 * deviations of their overlap. Beyond a few, their product has nothing as coarse as a packet's
 * width, and on the grid it could only alias. */
static float mismatch(const adjoint_piece *a, float time, float omega)
{
    const float c = a->piece->speed, wavenumber = omega / c, miss = a->miss;
    const float ahead = sqrtf(larger(a->time * a->time * c * c - miss * miss, 0)) - time * c;
    const float distance = sqrtf(miss * miss + ahead * ahead) + 1e-6f;
    /* The source's wave is curved, so across the packet it has a range of directions. */
    const float curvature = wavenumber / distance, turned = 2 * (1 - ahead / distance);
    return smaller(distance, wavenumber * sqrtf(larger(turned, 0) / (2 + curvature * curvature)));
}

static int64_t sum_adjoint(workspace *w, const rb_setting *s, int number, uint64_t key)
{
    const adjoint_piece *pieces = w->pieces.data;
    const float omega = ((const frequency *)w->frequencies.data)[number].omega;
    queue q;
    open_queue(&q, s, w->canvas.fields[ADJOINT]);
    for (const adjoint_piece *a = pieces; a < pieces + LENGTH(w->pieces, adjoint_piece); a++) {
        const size_t at = ((size_t)a->window * w->job->frequencies + number) * component_count(s);
        const pattern radiated = force_pattern(s, a->piece, (float complex *)w->spectra.data + at);
        walk k = start_walk(s, a->piece, a->until, w->job->spacing[ADJOINT], key);
        for (; k.time < k.until; k.time += k.step) {
            const float overlap = edge_weight(mismatch(a, k.time, omega) / WORST_MISMATCH);
            if (!(overlap > 0)) continue;
            float complex amplitudes[2];
            sharpen(s, a->piece, &radiated, k.time, omega, amplitudes);
            enqueue(&q, a->piece, k.time, omega, k.step * a->weight * overlap, amplitudes);
        }
    }
    return flush(&q);
}

static rb_status back_project(workspace *w, rb_frequency_job *job)
{
    /* At one frequency, packets are under no window in time. */
    rb_setting steady = *w->setting;
    steady.window = INFINITY;
    w->job = job, job->outcome.packets = 0;
    rb_status failed = gather_arrivals(w->setting, w->band, &job->shot, &w->gather);
    if (failed || !w->gather.arrivals.size) return failed;
    failed = weigh_frequencies(w);
    const uint64_t job_key = stream_key(job->seed, job->stream);
    for (int round = job->first_round; round < job->stop_round && !failed; round++) {
        const uint64_t key = mix(job_key, PLACES + 1 + round);
        float shift[3];
        for (int a = 0; a < 3; a++)
            shift[a] = job->exhaustive ? fmodf(round * job->shift[a], 1) + 0.67f
                                       : fraction(mix(mix(key, GRID), a));
        if ((failed = draw_frequencies(w, round, job_key)) ||
            (failed = trace_receivers(w, mix(key, DIRECTIONS))) ||
            (failed = lay_out(&steady, job->shot.fan->station.position, shift, &w->canvas)))
            break;
        const float spacing = forward_spacing(w);
        for (int n = 0; n < job->frequencies; n++) {
            const frequency *f = (const frequency *)w->frequencies.data + n;
            const uint64_t places = mix(mix(key, PLACES), n);
            job->outcome.packets += sum_forward(w, &steady, spacing, f, mix(places, FORWARD)) +
                                    sum_adjoint(w, &steady, n, mix(places, ADJOINT));
            multiply_fields(&steady, &w->canvas);
        }
        failed = add_products(&steady, &w->canvas, job->outcome.gain * w->gather.scale / job->rounds,
                              job->outcome.sensitivity);
    }
    return failed;
}

static void release_workspace(workspace *w)
{
    for (int i = 0; i < LENGTH(w->blocks, block); i++) release_block((block *)w->blocks.data + i);
    release_gather(&w->gather), release_canvas(&w->canvas), release_tracing_space(&w->tracing);
    release(&w->chances), release(&w->frequencies), release(&w->spectra), release(&w->expected);
    release(&w->starts), release(&w->pair_of_ray), release(&w->blocks), release(&w->pieces);
    release(&w->marks);
}

rb_status rb_back_project_in_frequency(const rb_setting *s, const rb_band *band, int runs,
                                       const int64_t *first, rb_frequency_job *jobs, int threads)
{
    int failed = 0;
    (void)threads;
    RB_OMP(parallel num_threads(threads) reduction(| : failed))
    {
        workspace w = {.setting = s, .band = band};
        failed = zeroed(&w.blocks, s->layer_count * sizeof(block)) ? RB_OK : RB_NO_MEMORY;
        RB_OMP(for schedule(dynamic))
        for (int run = 0; run < runs; run++)
            for (int64_t i = first[run]; i < first[run + 1] && !failed; i++)
                failed = back_project(&w, jobs + i);
        release_workspace(&w);
    }
    return failed & RB_NO_MEMORY ? RB_NO_MEMORY : (rb_status)failed;
}
