/* Fans of rays and their seismograms, shared out among threads. */
#include "fan.h"

RB_DECLARE(trace_block_function, rb_trace_block);
RB_DECLARE(add_trace_function, rb_add_trace);

/* Rays per task. It is fixed, so that the order of the pieces is the same on any machine. */
#define BLOCK_RAYS 128

static int ray_count(const rb_setting *s, const rb_fan_request *request)
{
    return request->direction_count * s->offset_count;
}

/* Each kind of wave has blocks of its own. */
static int blocks_per_mode(const rb_setting *s, const rb_fan_request *request)
{
    return (ray_count(s, request) + BLOCK_RAYS - 1) / BLOCK_RAYS;
}

static rb_fan *new_fan(const rb_setting *s, const rb_fan_request *request)
{
    rb_fan *fan = calloc(1, sizeof *fan);
    if (!fan) return NULL;
    const int blocks = blocks_per_mode(s, request) * mode_count(s);
    fan->station = request->station, fan->slowest = INFINITY;
    memcpy(fan->mechanism, request->mechanism, sizeof fan->mechanism);
    const float across = s->dimensions - 1.0f;
    fan->angle = powf(across * TWO_PI / request->direction_count, 1 / across);
    fan->partner_count = request->partner_count;
    fan->blocks = calloc(blocks, sizeof(block));
    fan->partners = calloc(fan->partner_count + 1, sizeof(rb_station));
    fan->first_hit = calloc(fan->partner_count + 2, sizeof(int));
    if (!fan->blocks || !fan->partners || !fan->first_hit) {
        rb_free_fan(fan);
        return NULL;
    }
    fan->block_count = blocks;
    for (int k = 0; k < fan->partner_count; k++) fan->partners[k] = request->partners[k];
    return fan;
}

/* Join the blocks' pieces, and sort their hits by partner. */
static rb_status join_blocks(rb_fan *fan)
{
    int pieces = 0, *first = fan->first_hit;
    for (block *b = fan->blocks; b < fan->blocks + fan->block_count; b++) {
        pieces += LENGTH(b->pieces, piece);
        for (int k = 0; k < LENGTH(b->hits, hit); k++)
            first[((hit *)b->hits.data)[k].partner + 2]++;
    }
    for (int k = 0; k < fan->partner_count; k++) first[k + 2] += first[k + 1];
    fan->pieces = malloc((pieces + 1) * sizeof(piece));
    fan->hits = malloc((first[fan->partner_count + 1] + 1) * sizeof(hit));
    if (!fan->pieces || !fan->hits) return RB_NO_MEMORY;

    for (block *b = fan->blocks; b < fan->blocks + fan->block_count; b++) {
        const int base = fan->piece_count;
        for (int k = 0; k < LENGTH(b->pieces, piece); k++) {
            piece p = ((piece *)b->pieces.data)[k];
            if (p.parent >= 0) p.parent += base;
            else fan->slowest = smaller(fan->slowest, p.records[VELOCITY]);
            fan->pieces[fan->piece_count++] = p;
        }
        for (int k = 0; k < LENGTH(b->hits, hit); k++) {
            hit h = ((hit *)b->hits.data)[k];
            h.piece += base;
            fan->hits[first[h.partner + 1]++] = h;
        }
        release(&b->pieces);
        release(&b->hits);
    }
    return RB_OK;
}

static rb_status trace_block(const rb_setting *s, const rb_fan_request *fan, int number,
                             tracing_space *space, block *out)
{
    const int D = s->dimensions, blocks = blocks_per_mode(s, fan);
    ray_start starts[BLOCK_RAYS];
    ray_request request = {
        .layer = fan->station.layer * mode_count(s) + number / blocks,
        .starts = starts,
        /* At a face, neighbouring rays can part without warning. */
        .scout = fan->partner_count && s->launch == RB_POINT && s->layer_count == mode_count(s) &&
                 isinf(s->layers->face[0]) && isinf(s->layers->face[1]),
        .partner_count = fan->partner_count,
        .wide = fan->wide,
        .partners = fan->partners,
    };
    for (int ray = number % blocks * BLOCK_RAYS;
         ray < ray_count(s, fan) && request.count < BLOCK_RAYS; ray++) {
        ray_start *start = starts + request.count++;
        *start = (ray_start){
            .angle = (D - 1) * TWO_PI / fan->direction_count, .until = INFINITY, .number = ray};
        for (int a = 0; a < D; a++) {
            start->station[a] = fan->station.position[a];
            start->offset[a] = s->offsets[ray % s->offset_count * D + a];
            start->direction[a] = fan->directions[ray / s->offset_count * D + a];
        }
    }
    return RB_CHOOSE(s->instruction_set, rb_trace_block)(s, request, space, out);
}

static int trace_blocks(const rb_setting *s, int count, const rb_fan_request *requests,
                        rb_fan **fans, int threads)
{
    int failed = 0;
    (void)threads;
    RB_OMP(parallel num_threads(threads) reduction(| : failed))
    {
        tracing_space space = {0};
        for (int i = 0; i < count; i++) {
            RB_OMP(for schedule(dynamic) nowait)
            for (int k = 0; k < fans[i]->block_count; k++)
                if (!failed) failed = trace_block(s, requests + i, k, &space, fans[i]->blocks + k);
        }
        release_tracing_space(&space);
        RB_OMP(barrier)
        RB_OMP(for schedule(dynamic))
        for (int i = 0; i < count; i++) failed |= join_blocks(fans[i]);
    }
    return failed;
}

rb_status rb_trace_fans(const rb_setting *s, int count, const rb_fan_request *requests,
                        rb_fan **fans, int threads)
{
    int failed = RB_OK;
    for (int i = 0; i < count; i++)
        failed |= (fans[i] = new_fan(s, requests + i)) ? RB_OK : RB_NO_MEMORY;
    if (!failed) failed = trace_blocks(s, count, requests, fans, threads);
    for (int i = 0; i < count && failed; i++) rb_free_fan(fans[i]), fans[i] = NULL;
    return failed & RB_NO_MEMORY ? RB_NO_MEMORY : (rb_status)failed;
}

void rb_survey_fan(const rb_fan *fan, float *miss, float *spread)
{
    for (int k = 0; k < fan->partner_count; k++) {
        const hit *first = fan->hits + fan->first_hit[k], *stop = fan->hits + fan->first_hit[k + 1];
        miss[k] = INFINITY, spread[k] = 0;
        for (const hit *h = first; h < stop; h++) miss[k] = h->miss < miss[k] ? h->miss : miss[k];
        float latest = 0;
        for (const hit *h = first; h < stop; h++)
            if (h->miss < miss[k] + 3)
                spread[k] = fmaxf(spread[k], h->spread), latest = fmaxf(latest, h->time);
        /* A later arrival can spread so far that the partner lies in a gap between its rays. */
        for (const hit *h = first; h < stop; h++)
            if (h->time > latest + time_doubt(h) && h->miss < 0.75f * fan->angle * h->spread)
                spread[k] = fmaxf(spread[k], h->spread);
    }
}

double rb_fan_bytes(const rb_fan *fan)
{
    double bytes =
        fan->piece_count * sizeof(piece) + fan->first_hit[fan->partner_count] * sizeof(hit);
    for (int k = 0; k < fan->block_count; k++) bytes += fan->blocks[k].records.size;
    return bytes;
}

int rb_count_pieces(const rb_fan *fan) { return fan->piece_count; }

void rb_free_fan(rb_fan *fan)
{
    if (!fan) return;
    for (int k = 0; k < fan->block_count; k++) release_block(fan->blocks + k);
    free(fan->blocks);
    free(fan->pieces);
    free(fan->partners);
    free(fan->hits);
    free(fan->first_hit);
    free(fan);
}

rb_status rb_add_seismograms(const rb_setting *s, const rb_atoms *atoms, int count,
                             const rb_end *sources, const int64_t *rows, double scale,
                             int samples, double *traces, int threads)
{
    add_trace_function *add_trace = RB_CHOOSE(s->instruction_set, rb_add_trace);
    int failed = 0;
    (void)threads;
    RB_OMP(parallel num_threads(threads) reduction(| : failed))
    {
        buffer space = {0};
        RB_OMP(for schedule(dynamic, 4))
        for (int i = 0; i < count; i++)
            failed |= add_trace(s, atoms, sources[i], scale, samples,
                                traces + rows[i] * component_count(s) * samples, &space);
        release(&space);
    }
    return failed ? RB_NO_MEMORY : RB_OK;
}
