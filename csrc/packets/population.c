/* Listing the packets that matter to a source's kernel.
 *
 * An adjoint packet meets the forward pulse only if its ray leads back to the source, and it was
 * launched about when that pulse arrived. A forward packet matters only if its ray leads to a
 * receiver. Both tests use whole fans, never batches, so they add no bias.
 */
#include "population.h"

RB_DECLARE(analyse_function, rb_analyse);

/* Coefficients are dropped if they matter less than this, beside the largest of their trace. */
#define NEGLIGIBLE 1e-3f

#define TICKETS 4 /* per item, on average */

/* What the hits say of one piece. */
typedef struct {
    float weight, importance_squared, until;
} mark;

typedef struct {
    const rb_setting *setting;
    const rb_tones *tones;
    buffer marks, timeliness, coefficients, strengths;
    int failed;
} builder;

static mark *clear_marks(builder *b, const rb_fan *fan)
{
    mark *marks = zeroed(&b->marks, fan->piece_count * sizeof(mark));
    b->failed |= !marks;
    return marks;
}

/* Mark the piece of a hit and its ancestors. */
static void mark_hit(const rb_fan *fan, const hit *h, float share, float strength, mark *marks)
{
    const float weight = share * edge_weight(h->offside);
    const float near = 1 / (1 + 2 * h->offside * h->offside);
    const float importance = strength * weight * modulus(fan->pieces[h->piece].weight) * near;
    for (int i = h->piece; i >= 0; i = fan->pieces[i].parent) {
        marks[i].weight = larger(marks[i].weight, weight);
        marks[i].importance_squared += importance * importance;
        marks[i].until = larger(marks[i].until, h->until);
    }
}

/* Issue tickets to `count` items, whose importances are `stride` bytes apart, and round those to
 * match. None gets fewer than one, which bounds the weight of a packet. */
static lottery hold_lottery(builder *b, field *f, float *importance, size_t stride, int count)
{
#define IMPORTANCE(i) (*(float *)((char *)importance + (i) * stride))
    lottery l = {LENGTH(f->tickets, int32_t), 0};
    float price = 0;
    for (int i = 0; i < count; i++) price += IMPORTANCE(i) / (TICKETS * count);
    for (int i = 0; i < count; i++) {
        const int owned = (int)larger(IMPORTANCE(i) / larger(price, 1e-30f) + 0.5f, 1);
        int32_t *tickets = APPEND(f->tickets, int32_t, owned);
        b->failed |= !tickets;
        for (int k = 0; k < owned && tickets; k++) tickets[k] = i;
        IMPORTANCE(i) = owned * larger(price, 1e-30f);
        l.count += owned;
    }
    return l;
#undef IMPORTANCE
}

/* Append the marked pieces as carriers. Return a volley of them with one tone of importance 1.
 * They are radiated by one `component` of an adjoint source, or if that is -1 by the fan's own. */
static volley add_carriers(builder *b, field *f, const rb_fan *fan, const mark *marks,
                           int component)
{
    const rb_setting *s = b->setting;
    volley v = {.first_carrier = LENGTH(f->carriers, carrier)};
    for (int i = 0; i < fan->piece_count; i++) {
        const piece *p = fan->pieces + i;
        float from = p->first ? p->first * s->ray_step : -0.5f * s->launch_step;
        float until = smaller(marks[i].until, (p->first + p->count - 1) * s->ray_step);
        if (!(marks[i].weight > 1e-3f && marks[i].importance_squared > 0 && until > from)) continue;
        carrier *c = APPEND(f->carriers, carrier, 1);
        if (!c) {
            b->failed = 1;
            return (volley){0};
        }
        *c = (carrier){p, from, until, .importance = sqrtf(marks[i].importance_squared)};
        const float complex unit[3] = {component == 0, component == 1, component == 2};
        c->pattern = component < 0 ? source_pattern(s, fan, p) : force_pattern(s, p, unit);
        float complex *amplitudes = c->pattern.amplitudes;
        if (is_elastic(s)) c->importance *= modulus(amplitudes[0]) + modulus(amplitudes[1]);
        for (int j = 0; j < 2; j++)
            amplitudes[j] *= marks[i].weight, c->pattern.curvature[j] *= marks[i].weight;
        v.carriers++;
    }
    if (!v.carriers) return v;
    carrier *carriers = (carrier *)f->carriers.data + v.first_carrier;
    v.of_carriers = hold_lottery(b, f, &carriers->importance, sizeof(carrier), v.carriers);
    for (const carrier *c = carriers; c < carriers + v.carriers; c++) {
        v.importance += c->importance;
        v.until = larger(v.until, c->until);
        v.largest = larger(v.largest, c->importance);
        v.duration += c->until - c->from;
        v.work += (c->until - c->from) * c->importance;
    }
    return v;
}

static float complex coefficient(const float *coefficients, int number)
{
    return coefficients[2 * number] + I * coefficients[2 * number + 1];
}

static float largest_tone(const rb_tones *t, const float *coefficients)
{
    float largest = 0;
    for (int m = 0; m < t->tone_count; m++)
        largest = larger(largest, modulus(coefficient(coefficients, m)) * t->spectrum[m]);
    return largest;
}

/* Launch on the carriers of `v` the tones that matter more than `least`. */
static void add_volley(builder *b, field *f, volley v, float launch, const float *coefficients,
                       float timeliness, float least)
{
    const rb_tones *t = b->tones;
    float sum = 0, largest = 0;
    v.launch = launch, v.first_tone = LENGTH(f->tones, tone);
    for (int m = 0; m < t->tone_count && v.carriers; m++) {
        const float complex value = coefficient(coefficients, m);
        /* The other field's spectrum says what a packet adds to the kernel, but not what it adds
         * to the noise: on the grid it aliases against every frequency. */
        float importance = modulus(value) * timeliness;
        if (!(importance * t->spectrum[m] > least)) continue;
        tone *added = APPEND(f->tones, tone, 1);
        if (!added) {
            b->failed = 1;
            return;
        }
        *added = (tone){value, t->omega[m], importance};
        v.tones++;
    }
    if (!v.tones) return;
    tone *tones = (tone *)f->tones.data + v.first_tone;
    v.of_tones = hold_lottery(b, f, &tones->importance, sizeof(tone), v.tones);
    for (int m = 0; m < v.tones; m++)
        sum += tones[m].importance, largest = larger(largest, tones[m].importance);
    v.importance *= sum, v.work *= sum, v.largest *= largest, v.duration *= v.tones;
    volley *added = APPEND(f->volleys, volley, 1);
    if (added) *added = v;
    b->failed |= !added;
    f->packets += (int64_t)v.carriers * v.tones;
}

/* Launch number l of a trace is at sample (l - early) * launch_samples. */
static int early_launches(const rb_tones *t) { return t->half_length / t->launch_samples; }

static float launch_time(const builder *b, int l)
{
    return b->tones->t0 + (l - early_launches(b->tones)) * b->setting->launch_step;
}

/* Set timeliness[l] to how well a packet of launch l would meet the forward pulse, or leave 0. */
static void time_launches(const builder *b, rb_end receiver, int count, float *timeliness)
{
    const rb_setting *s = b->setting;
    const float slack = 3 * s->window, *pulse = b->tones->pulse;
    float nearest = INFINITY;
    for (const hit *h = hits_of(receiver, 0); h < hits_of(receiver, 1); h++)
        nearest = smaller(nearest, h->miss);
    for (const hit *h = hits_of(receiver, 0); h < hits_of(receiver, 1); h++) {
        if (h->miss > smaller(s->reach, larger(2, nearest + 1))) continue;
        float begin = h->time + pulse[0], end = h->time + pulse[1];
        float first = (begin - slack - launch_time(b, 0)) / s->launch_step;
        for (int l = (int)smaller(larger(0, first + 1), (float)count); l < count; l++) {
            float time = launch_time(b, l), gap = larger(0, larger(begin - time, time - end));
            if (time > end + slack) break;
            timeliness[l] = larger(timeliness[l], 1 / (1 + gap * gap / (slack * slack)));
        }
    }
}

/* The carriers of the arrivals that the launches from `first` to `last` serve. */
static volley arrival_carriers(builder *b, field *f, rb_end receiver, int component, int first,
                               int last)
{
    const float *pulse = b->tones->pulse;
    const float begin = launch_time(b, first) - pulse[1], end = launch_time(b, last) - pulse[0];
    mark *marks = clear_marks(b, receiver.fan);
    if (!marks) return (volley){0};
    for (const hit *h = hits_of(receiver, 0); h < hits_of(receiver, 1); h++)
        if (h->time > begin - time_doubt(h) && h->time < end + time_doubt(h))
            mark_hit(receiver.fan, h, h->share, 1, marks);
    return add_carriers(b, f, receiver.fan, marks, component);
}

/* Add the packets of one component of a pair's adjoint source. Return its size. */
static float add_adjoint(builder *b, field *f, const rb_pair *pair, int component, double gain)
{
    const rb_tones *t = b->tones;
    const int early = early_launches(t), width = 2 * t->tone_count;
    const int count = (t->samples - 1) / t->launch_samples + 2 * early + 2;
    float *timeliness = zeroed(&b->timeliness, (count + 1) * sizeof(float));
    if (!timeliness) return (float)(b->failed = 1);
    time_launches(b, pair->receiver, count, timeliness);

    analyse_function *analyse = RB_CHOOSE(b->setting->instruction_set, rb_analyse);
    float largest = 0;
    b->coefficients.size = 0;
    for (int l = 0; l < count; l++) {
        if (!timeliness[l]) continue;
        float *out = APPEND(b->coefficients, float, width);
        if (!out) return (float)(b->failed = 1);
        analyse(t, pair->adjoint_source + (size_t)component * t->samples, gain,
                (l - early) * t->launch_samples, out);
        largest = larger(largest, timeliness[l] * largest_tone(t, out));
    }
    const float *coefficients = b->coefficients.data;
    for (int l = 0; l < count && largest > 0; l++) {
        if (!timeliness[l]) continue;
        int last = l;
        while (timeliness[last + 1]) last++;
        volley v = arrival_carriers(b, f, pair->receiver, component, l, last);
        for (; l <= last; l++, coefficients += width)
            add_volley(b, f, v, launch_time(b, l), coefficients, timeliness[l],
                       NEGLIGIBLE * largest);
    }
    return largest;
}

/* Which packets there are does not depend on `strengths`, so kernels stay linear in the
 * adjoint sources; only their importance does. */
static void add_forward(builder *b, field *f, const rb_shot *shot, const float *strengths)
{
    const rb_tones *t = b->tones;
    const rb_fan *fan = shot->fan;
    mark *marks = clear_marks(b, fan);
    if (!marks) return;
    float strongest = 1e-30f, largest = 0;
    for (int k = 0; k < shot->pair_count; k++) strongest = larger(strongest, strengths[k]);
    for (int k = 0; k < shot->pair_count; k++) {
        rb_end source = shot->pairs[k].source;
        /* Near the source every ray meets every pair's adjoint field, so none may be rare. */
        float strength = 0.3f + sqrtf(strengths[k] / strongest);
        for (const hit *h = hits_of(source, 0); h < hits_of(source, 1); h++)
            mark_hit(fan, h, 1, strength, marks);
    }
    for (int i = 0; i < fan->piece_count && !shot->pair_count; i++) {
        float importance = modulus(fan->pieces[i].weight);
        marks[i] = (mark){1, importance * importance, INFINITY};
    }
    const volley v = add_carriers(b, f, fan, marks, -1);
    const int width = 2 * t->tone_count;
    for (int l = 0; l < t->launch_count; l++)
        largest = larger(largest, largest_tone(t, t->forward + l * width));
    for (int l = 0; l < t->launch_count; l++)
        add_volley(b, f, v, t->first_launch + l * b->setting->launch_step, t->forward + l * width,
                   1, NEGLIGIBLE * largest);
}

static void take_census(const rb_setting *s, rb_population *p)
{
    float begin = INFINITY, end = -INFINITY;
    for (int which = FORWARD; which <= ADJOINT; which++) {
        const field *f = p->fields + which;
        p->census.packets[which] = f->packets;
        for (int i = 0; i < LENGTH(f->volleys, volley); i++) {
            const volley *v = (const volley *)f->volleys.data + i;
            p->census.deposits[which] += v->duration / s->time_step;
            if (which == FORWARD) begin = smaller(begin, v->launch);
            else end = larger(end, v->launch);
        }
    }
    if (!(end + s->launch_step > begin)) return;
    p->first_step = (int)ceilf((begin - 0.5f * s->launch_step) / s->time_step);
    p->census.steps =
        (int)floorf((end + 0.5f * s->launch_step) / s->time_step) + 1 - p->first_step;
}

static rb_population *populate(builder *b, const rb_shot *shot)
{
    rb_population *p = calloc(1, sizeof *p);
    float *strengths = zeroed(&b->strengths, shot->pair_count * sizeof(float));
    b->failed |= !p || !strengths;
    if (b->failed) return p;
    p->source = shot->fan->station;
    p->fields[FORWARD].clock = 1, p->fields[ADJOINT].clock = -1;

    const int components = component_count(b->setting);
    const double scale = adjoint_peak(b->setting, shot, b->tones->samples);
    p->census.scale = scale;
    for (int k = 0; k < shot->pair_count && scale > 1e-300; k++)
        for (int a = 0; a < components; a++)
            strengths[k] += add_adjoint(b, p->fields + ADJOINT, shot->pairs + k, a, -1 / scale);
    add_forward(b, p->fields + FORWARD, shot, strengths);
    take_census(b->setting, p);
    return p;
}

rb_status rb_populate(const rb_setting *s, const rb_tones *tones, int count, const rb_shot *shots,
                      rb_population **populations, int threads)
{
    int failed = 0;
    (void)threads;
    RB_OMP(parallel num_threads(threads) reduction(| : failed))
    {
        builder b = {.setting = s, .tones = tones};
        RB_OMP(for schedule(dynamic))
        for (int i = 0; i < count; i++) populations[i] = populate(&b, shots + i);
        failed = b.failed;
        release(&b.marks), release(&b.timeliness), release(&b.coefficients), release(&b.strengths);
    }
    for (int i = 0; i < count && failed; i++)
        rb_free_population(populations[i]), populations[i] = NULL;
    return failed ? RB_NO_MEMORY : RB_OK;
}

rb_census rb_count_population(const rb_population *population) { return population->census; }

void rb_free_population(rb_population *population)
{
    for (int which = FORWARD; population && which <= ADJOINT; which++) {
        field *f = population->fields + which;
        release(&f->volleys), release(&f->carriers), release(&f->tones), release(&f->tickets);
    }
    free(population);
}
