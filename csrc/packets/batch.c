/* Drawing a random batch of a field's packets. Each is weighted by 1 / its expected count, so the
 * batch's sum is an unbiased estimate of the field. */
#include "population.h"

#define GOLDEN 0x9E3779B9u /* the golden ratio, as a fraction of 2^32 */

/* One time step's packets of one field. */
typedef struct {
    const sampler *sampler;
    float time;
    queue queue;
} batch;

static float age(const batch *b, const volley *v)
{
    return b->sampler->field->clock * (b->time - v->launch);
}

static int under_way(const batch *b, const volley *v)
{
    return age(b, v) > -0.5f * b->queue.setting->launch_step && age(b, v) <= v->until;
}

static inline void add_packet(batch *b, const volley *v, const carrier *c, const tone *t,
                              float weight)
{
    const float time = age(b, v);
    if (!(time > c->from && time <= c->until)) return;
    /* The sum over launch times stands for an integral that ends at age 0. */
    const float step = b->queue.setting->launch_step, begun = time + 0.5f * step;
    const float complex value = t->value * (weight * smaller(begun, step));
    float complex amplitudes[2];
    sharpen(b->queue.setting, c->piece, &c->pattern, time, t->omega, amplitudes);
    enqueue(&b->queue, c->piece, time, t->omega, value, amplitudes);
}

static const carrier *carriers_of(const field *f, const volley *v)
{
    return (const carrier *)f->carriers.data + v->first_carrier;
}

static const tone *tones_of(const field *f, const volley *v)
{
    return (const tone *)f->tones.data + v->first_tone;
}

/* For a volley in which some packets are certain: each tone is systematic across the rays. A ray's
 * tones are queued together, as they fall on the same nodes. */
static void draw_densely(batch *b, const volley *v, uint64_t key)
{
    const carrier *carriers = carriers_of(b->sampler->field, v);
    const tone *tones = tones_of(b->sampler->field, v);
    float due[v->tones];
    for (int m = 0; m < v->tones; m++) due[m] = fraction(mix(key, m));
    for (const carrier *c = carriers; c < carriers + v->carriers; c++)
        for (int m = 0; m < v->tones; m++) {
            const float chance = b->sampler->scale * tones[m].importance * c->importance;
            if (!(chance < 1)) add_packet(b, v, c, tones + m, 1);
            else if ((due[m] += chance) >= 1)
                due[m] -= 1, add_packet(b, v, c, tones + m, 1 / chance);
        }
}

/* The owner of the ticket that lies `place` / 2^32 of the way through a lottery. */
static int winner(const field *f, lottery l, uint32_t place)
{
    return ((const int32_t *)f->tickets.data)[l.first + ((uint64_t)place * l.count >> 32)];
}

/* `count` packets on a randomly shifted lattice over tones and rays, at a cost that does not
 * depend on how many there are to choose from. */
static void draw_sparsely(batch *b, const volley *v, int count, uint64_t key)
{
    const field *f = b->sampler->field;
    const uint32_t tone_step = UINT32_MAX / count;
    uint32_t ray = (uint32_t)(key >> 32), pitch = (uint32_t)((key & UINT32_MAX) * tone_step >> 32);
    for (int i = 0; i < count; i++, ray += GOLDEN, pitch += tone_step) {
        const carrier *c = carriers_of(f, v) + winner(f, v->of_carriers, ray);
        const tone *t = tones_of(f, v) + winner(f, v->of_tones, pitch);
        add_packet(b, v, c, t, 1 / (b->sampler->scale * c->importance * t->importance));
    }
}

static void draw_by_importance(batch *b, uint64_t key)
{
    const sampler *s = b->sampler;
    const volley *volleys = s->field->volleys.data;
    int64_t due = key & UINT32_MAX; /* packets, times 2^32 */
    for (int i = 0; i < LENGTH(s->field->volleys, volley); i++) {
        const volley *v = volleys + i;
        if (!(s->scale * v->largest < 1)) {
            if (under_way(b, v)) draw_densely(b, v, mix(key, i));
            continue;
        }
        /* Systematic across the volleys. Idle ones take their turn too, so that a batch that is
         * not redrawn stays the same. */
        due = (due & UINT32_MAX) + (int64_t)(s->scale * v->importance * 0x1p32f);
        const int count = (int)(due >> 32);
        if (count && under_way(b, v)) draw_sparsely(b, v, count, mix(key, i));
    }
}

/* The paper's draw: p of the N packets without replacement, by Floyd's algorithm. */
static rb_status draw_uniformly(batch *b, uint64_t key)
{
    const field *f = b->sampler->field;
    const int64_t all = f->packets, wanted = llround(b->sampler->rate * all),
                  size = wanted ? wanted : 1;
    uint64_t *drawn = zeroed(b->sampler->marks, (all / 64 + 1) * sizeof(uint64_t));
    if (!drawn) return RB_NO_MEMORY;
    for (int64_t top = all - size; top < all; top++) {
        int64_t i = (int64_t)((mix(key, top) >> 11) * 0x1p-53 * (top + 1));
        if (drawn[i / 64] >> i % 64 & 1) i = top;
        drawn[i / 64] |= (uint64_t)1 << i % 64;
    }
    const volley *v = f->volleys.data;
    int64_t first = 0;
    for (int64_t word = 0; word <= all / 64; word++)
        for (uint64_t bits = drawn[word]; bits; bits &= bits - 1) {
            int64_t i = 64 * word + __builtin_ctzll(bits);
            for (; i - first >= (int64_t)v->carriers * v->tones; v++)
                first += (int64_t)v->carriers * v->tones;
            if (under_way(b, v))
                add_packet(b, v, carriers_of(f, v) + (i - first) / v->tones,
                           tones_of(f, v) + (i - first) % v->tones, (float)all / size);
        }
    return RB_OK;
}

int64_t rb_draw_batch(const rb_setting *setting, const sampler *s, int step, float time,
                      sheet *sheets)
{
    batch b;
    b.sampler = s, b.time = time;
    open_queue(&b.queue, setting, sheets);
    const uint64_t key = mix(s->key, s->draw->redraw ? (uint64_t)step : 0);
    if (!s->field->packets) return 0;
    if (!s->draw->uniform || s->rate >= 1) draw_by_importance(&b, key);
    else if (draw_uniformly(&b, key) != RB_OK) return -1;
    return flush(&b.queue);
}

/* Add the time for which a volley's certain packets are under way to sums[0], and that of its
 * others, weighted by importance, to sums[1]. */
static void split_work(const field *f, const volley *v, float scale, double sums[2])
{
    if (scale * v->largest < 1) {
        sums[1] += v->work;
        return;
    }
    const tone *tones = tones_of(f, v);
    for (const carrier *c = carriers_of(f, v); c < carriers_of(f, v) + v->carriers; c++) {
        float certain = 0, others = 0;
        for (int m = 0; m < v->tones; m++) {
            float importance = c->importance * tones[m].importance;
            certain += scale * importance >= 1;
            others += scale * importance >= 1 ? 0 : importance;
        }
        sums[0] += certain * (c->until - c->from), sums[1] += others * (c->until - c->from);
    }
}

/* The scale at which a share `rate` of the packets under way are drawn. The share is concave in
 * the scale, so Newton's method rises to it steadily. */
static float importance_scale(const field *f, double rate)
{
    const volley *volleys = f->volleys.data;
    const int count = LENGTH(f->volleys, volley);
    double wanted = 0;
    for (int i = 0; i < count; i++) wanted += rate * volleys[i].duration;
    float scale = 0;
    for (int attempt = 0; attempt < 20; attempt++) {
        double sums[2] = {0, 0};
        for (int i = 0; i < count; i++) split_work(f, volleys + i, scale, sums);
        if (!(sums[1] > 0) || sums[0] + scale * sums[1] > 0.99 * wanted) break;
        scale = (float)((wanted - sums[0]) / sums[1]);
    }
    return scale;
}

sampler rb_make_sampler(const rb_population *population, int which, const rb_draw *draw,
                        buffer *marks)
{
    sampler s = {population->fields + which, draw, draw->rate[which], INFINITY,
                 draw_key(draw, which),      marks};
    if (s.rate < 1 && !draw->uniform) s.scale = importance_scale(s.field, s.rate);
    return s;
}
