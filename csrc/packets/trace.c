/* Tracing a block of a fan's rays through the layers, a vector of them at a time.
 *
 * At a face a ray splits. Each piece of it is continued both ways, in its own layer's velocity,
 * until its packets cannot reach that layer; otherwise every face would cast a false edge.
 */
#include "faces.h"
#include "hits.h"
#include "launch.h"

#define MOST_PIECES 500    /* per ray, on average over a block */
#define MOST_BOUNCES 200   /* only the odd ray that creeps along a face has more */
#define WIDEST_SPREAD 1e5f /* a ray this unstable says nothing, and would soon overflow */

/* Rays that have met the same faces in the same order, so that they share a layer. */
typedef struct {
    buffer vectors;
    int count;
} branch;

typedef struct {
    const rb_setting *setting;
    const rb_fan_request *request;
    tracing_space *space;
    float weakest; /* pieces with smaller coefficients are dropped */
    int pieces_left;
    rb_status failed;
} tracer;

static void add_rays(tracer *tr, branch *b, const rays *r, vint wanted)
{
    wanted &= norm(r->strength) > tr->weakest * tr->weakest;
    for (int lane = 0; lane < LANES; lane++) {
        if (!wanted[lane]) continue;
        if (b->count % LANES == 0) {
            rays *fresh = APPEND(b->vectors, rays, 1);
            if (!fresh) {
                tr->failed = RB_NO_MEMORY;
                return;
            }
            for (int k = 0; k < LANES; k++) copy_lane(fresh, k, r, lane);
        }
        copy_lane((rays *)b->vectors.data + b->count / LANES, b->count % LANES, r, lane);
        b->count++;
    }
}

/* Take rays that start on a face back to their first record. Return its step number. */
static vfloat rewind_rays(const rb_setting *s, const rb_layer *layer, int face, rays *r)
{
    vfloat record[BEAM_RECORD];
    describe(s, r, record);
    vfloat first = to_float(truncated(vmax(r->time, splat(0)) / s->ray_step));
    vfloat dt = first * s->ray_step - r->time;
    for (vint going = ~(vint){0}; any(going); dt = choose(going, splat(-s->ray_step), splat(0))) {
        advance(s, layer, r, dt);
        describe(s, r, record);
        going &= (first > 0) & (beyond(s, layer, face, r) < s->reach);
        going &= outward_speed(s, face, r) < 0;
        first += to_float(going);
    }
    return first;
}

static vint leaving_box(const rb_setting *s, const rays *r)
{
    vint leaving = {0};
    for (int a = 0; a < s->dimensions; a++) {
        vfloat q = r->y->q[a], p = r->y->p[a];
        leaving |= ((q < s->low[a]) & (p < 0)) | ((q > s->high[a]) & (p > 0));
    }
    return leaving;
}

/* Follow the `alive` rays to their ends. Leave in `exits` the state in which each first passed
 * a face, and in crossed[face] which did. */
static void follow(tracer *tr, const rb_layer *layer, rays *r, vint alive, traced *t, rays *exits,
                   vint crossed[2])
{
    const rb_setting *s = tr->setting;
    buffer *steps = &tr->space->steps;
    const vfloat born = t->start->time;
    const vint fertile = r->spent == 0;
    vint out = {0};
    steps->size = 0;
    for (t->longest = 0; any(alive); t->longest++) {
        if (t->longest) advance(s, layer, r, choose(alive, splat(s->ray_step), splat(0)));
        vfloat *record = APPEND(*steps, vfloat, t->step_size);
        if (!record) {
            tr->failed = RB_NO_MEMORY;
            return;
        }
        describe(s, r, record);
        vfloat spread = record[t->step_size - 1] = ray_spread(s, r);
        t->count -= to_float(alive);

        const vfloat taken = t->first + t->count;
        const vint done = leaving_box(s, r) | (taken > (float)s->ray_steps);
        vint ended = ~(spread < WIDEST_SPREAD) | (taken > 2.0f * s->ray_steps), awaited = {0};
        for (int face = 0; face < 2; face++) {
            if (isinf(layer->face[face])) continue;
            vfloat excess = beyond(s, layer, face, r);
            vint outward = outward_speed(s, face, r) > 0;
            vint crossing = alive & ~out & (excess > 0) & outward & (r->time >= born);
            if (any(crossing)) copy_where(crossing, exits, r);
            exits->spent = choose(crossing & done, splat(1), exits->spent);
            crossed[face] |= crossing & fertile;
            out |= crossing;
            ended |= out & (excess > 0) & ((excess > s->reach) | ~outward);
            /* A ray that is about to meet a face goes on for the sake of its children, whose
             * packets reach back. They are its last. */
            awaited |= fertile & ~out & outward & (excess > -s->reach);
        }
        if (t->longest >= 2) alive &= ~(ended | (done & ~awaited));
    }
    t->steps = steps->data;
}

/* Keep the lanes that were seen or may have children. Return their pieces' indices. */
static vfloat keep_pieces(tracer *tr, int layer, const traced *t, vint wanted, int first_hit)
{
    block *all = &tr->space->all;
    const int size = record_size(tr->setting->launch);
    const vcomplex weight = scaled(t->start->strength, t->start->weight);
    vfloat index = {0};
    for (int lane = 0; lane < LANES; lane++) {
        if (!wanted[lane]) continue;
        int count = (int)t->count[lane];
        index[lane] = (float)LENGTH(all->pieces, piece);
        float *records = APPEND(all->records, float, count * size);
        piece *p = APPEND(all->pieces, piece, 1);
        if (!records || !p) {
            tr->failed = RB_NO_MEMORY;
            return index;
        }
        *p = (piece){NULL, (int)t->first[lane], count, layer, (int)t->start->parent[lane],
                     {weight.re[lane], weight.im[lane]}, t->start->delay[lane]};
        for (int i = 0; i < count; i++) {
            const float *from = (const float *)(t->steps + i * t->step_size) + lane;
            for (int k = 0; k < size; k++) records[i * size + k] = from[k * LANES];
        }
    }
    hit *hits = all->hits.data;
    for (int k = first_hit; k < LENGTH(all->hits, hit); k++)
        hits[k].piece = (int)index[hits[k].piece];
    return index;
}

/* Add the rays that `r`, on a face, become to children[0] (reflected) and [1] (transmitted). */
static void split(tracer *tr, const rb_layer *layer, int face, const rays *r, vint wanted,
                  branch children[2])
{
    const rb_setting *s = tr->setting;
    const coefficients k = face_coefficients(s, layer, face, r);
    rays child = *r;
    redirect(s, &child, &r->at, -r->y->p[s->dimensions - 1]);
    child.parity = -r->parity;
    child.strength = times(r->strength, k.reflected);
    add_rays(tr, children, &child, wanted);
    wanted &= k.vertical > 1e-4f;
    if (!any(wanted)) return;
    child = *r;
    redirect(s, &child, &k.other, face ? k.vertical : -k.vertical);
    child.strength = scaled(r->strength, k.transmitted);
    child.steepness = vmin(r->steepness, k.vertical * k.other.c);
    add_rays(tr, children + 1, &child, wanted);
}

/* Trace one vector of pieces that start on `from_face`, or at a station if that is -1. Add their
 * children to children[face], and set landed[face] to the lanes that have any. */
static void trace_vector(tracer *tr, int layer_index, int from_face, const rays *start, vint alive,
                         branch children[2][2], vint landed[2])
{
    const rb_setting *s = tr->setting;
    const rb_fan_request *request = tr->request;
    const rb_layer *layer = s->layers + layer_index;
    rays r = *start, exits = *start;
    traced t = {.start = start, .step_size = record_size(s->launch) + 1};
    if (from_face >= 0) t.first = rewind_rays(s, layer, from_face, &r);
    landed[0] = landed[1] = (vint){0};
    follow(tr, layer, &r, alive, &t, &exits, landed);

    int first_hit = LENGTH(tr->space->all.hits, hit);
    for (int k = 0; k < request->partner_count && !tr->failed; k++)
        if (request->partners[k].layer == layer_index)
            tr->failed = find_hits(s, &t, k, request->partners[k].position, &tr->space->all.hits);
    if (tr->failed) return;
    vint wanted = request->partner_count ? t.seen | landed[0] | landed[1] : alive;
    exits.parent = keep_pieces(tr, layer_index, &t, wanted, first_hit);
    for (int face = 0; face < 2; face++) {
        if (!any(landed[face])) continue;
        landed[face] = land(s, layer, face, landed[face], &exits);
        split(tr, layer, face, &exits, landed[face], children[face]);
    }
}

static void trace_children(tracer *tr, int layer, branch children[2][2], int bounces);

static void trace_branch(tracer *tr, int layer, int from_face, branch *b, int bounces)
{
    branch children[2][2] = {0};
    tr->pieces_left -= b->count;
    if (tr->pieces_left < 0) tr->failed = RB_TOO_MANY_ECHOES;
    if (bounces > MOST_BOUNCES) b->count = 0;
    for (int first = 0; first < b->count && !tr->failed; first += LANES) {
        vint landed[2];
        trace_vector(tr, layer, from_face, (rays *)b->vectors.data + first / LANES,
                     lane_numbers() < b->count - first, children, landed);
    }
    release(&b->vectors);
    trace_children(tr, layer, children, bounces + 1);
}

static void trace_children(tracer *tr, int layer, branch children[2][2], int bounces)
{
    for (int face = 0; face < 2; face++) {
        if (children[face][0].count) trace_branch(tr, layer, face, &children[face][0], bounces);
        if (children[face][1].count)
            trace_branch(tr, layer + 2 * face - 1, 1 - face, &children[face][1], bounces);
    }
}

/* A station near a face has an image whose packets reach the layer, even along rays that never
 * meet the face. Add those rays; the others are reflected in the ordinary way. */
static void add_images(tracer *tr, int face, int first, const rays *real, vint wanted,
                       vint landed, branch *images)
{
    const rb_setting *s = tr->setting;
    const rb_layer *layer = s->layers + tr->request->station.layer;
    vint toward = outward_speed(s, face, real) > 0;
    wanted &= (beyond(s, layer, face, real) > -s->reach) & ~(toward & landed);
    if (!any(wanted)) return;
    rays image;
    launch(s, tr->request, first, &layer->face[face], &image);
    image.strength = face_coefficients(s, layer, face, real).reflected;
    /* Through grazing incidence the coefficient goes on smoothly as its conjugate. */
    image.strength.im = choose(toward, image.strength.im, -image.strength.im);
    image.spent = choose(toward, splat(0), splat(1));
    add_rays(tr, images, &image, wanted);
}

/* Copy to `out` the pieces that were hit, with their ancestors. */
static rb_status compact(const tracer *tr, block *out)
{
    const block *all = &tr->space->all;
    const piece *pieces = all->pieces.data;
    const hit *hits = all->hits.data;
    const int count = LENGTH(all->pieces, piece), hit_count = LENGTH(all->hits, hit);
    const int size = record_size(tr->setting->launch);
    int *place = zeroed(&tr->space->marks, count * sizeof(int)); /* 1 + the index in `out` */
    if (!place) return RB_NO_MEMORY;
    for (int k = 0; k < hit_count; k++)
        for (int i = hits[k].piece; i >= 0 && !place[i]; i = pieces[i].parent) place[i] = 1;
    int kept = 0;
    size_t floats = 0;
    for (int i = 0; i < count; i++)
        if (place[i] || !tr->request->partner_count)
            place[i] = ++kept, floats += (size_t)pieces[i].count * size;

    float *to = APPEND(out->records, float, floats);
    piece *new_pieces = APPEND(out->pieces, piece, kept);
    hit *new_hits = APPEND(out->hits, hit, hit_count);
    if (!to || !new_pieces || !new_hits) return RB_NO_MEMORY;
    const float *from = all->records.data;
    for (int i = 0; i < count; from += pieces[i++].count * size) {
        if (!place[i]) continue;
        piece *p = new_pieces + place[i] - 1;
        *p = pieces[i];
        p->records = memcpy(to, from, sizeof(float) * p->count * size);
        if (p->parent >= 0) p->parent = place[p->parent] - 1;
        to += p->count * size;
    }
    for (int k = 0; k < hit_count; k++)
        new_hits[k] = hits[k], new_hits[k].piece = place[hits[k].piece] - 1;
    return RB_OK;
}

static rb_status trace_block(const rb_setting *s, const rb_fan_request *request, int first,
                             int stop, float weakest, tracing_space *space, block *out)
{
    tracer tr = {s, request, space, weakest, MOST_PIECES * (stop - first), RB_OK};
    const int layer = request->station.layer;
    branch children[2][2] = {0}, images[2] = {0};
    space->all.records.size = space->all.pieces.size = space->all.hits.size = 0;
    for (; first < stop && !tr.failed; first += LANES) {
        rays start;
        vint alive = lane_numbers() < stop - first, landed[2];
        launch(s, request, first, NULL, &start);
        trace_vector(&tr, layer, -1, &start, alive, children, landed);
        for (int face = 0; face < 2; face++)
            add_images(&tr, face, first, &start, alive, landed[face], images + face);
    }
    trace_children(&tr, layer, children, 1);
    for (int face = 0; face < 2; face++) trace_branch(&tr, layer, -1, images + face, 1);
    return tr.failed ? tr.failed : compact(&tr, out);
}

rb_status RB_NAME(rb_trace_block)(const rb_setting *s, const rb_fan_request *request, int first,
                                  int stop, tracing_space *space, block *out)
{
    /* Between many or strong faces, echoes multiply without end. Then keep only the stronger. */
    rb_status status = trace_block(s, request, first, stop, 0.003f, space, out);
    return status == RB_TOO_MANY_ECHOES ? trace_block(s, request, first, stop, 0.01f, space, out)
                                        : status;
}
