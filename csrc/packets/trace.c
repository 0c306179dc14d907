/* Tracing a block of a fan's rays through the layers, a vector of them at a time.
 *
 * At a face a ray splits. Each piece of it is continued both ways, in its own layer's velocity,
 * until its packets cannot reach that layer; otherwise every face would cast a false edge.
 */
#include "conversions.h"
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

/* The rays that leave a layer's faces: [face][reflected, transmitted][P, S]. */
typedef branch offspring[2][2][2];

typedef struct {
    const rb_setting *setting;
    const ray_request *request;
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
        const vint done = leaving_box(s, r) | (taken > (float)s->ray_steps) | (r->time > r->until);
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

static piece new_piece(const rb_setting *s, int layer, const traced *t, int lane)
{
    const rays *r = t->start;
    piece p = {
        .first = (int)t->first[lane],
        .count = (int)t->count[lane],
        .layer = layer,
        .parent = (int)r->parent[lane],
        .ray = (int)r->number[lane],
        .weight = r->weight[lane] * (r->strength.re[lane] + I * r->strength.im[lane]),
        .delay = r->delay[lane],
        .offside = t->offside[lane],
        .until = t->until[lane],
    };
    for (int a = 0; a < 3 && is_elastic(s); a++) {
        p.takeoff[a] = r->takeoff[a][lane];
        for (int j = 0; j < 2; j++)
            p.response[j][a] = r->response[j][a].re[lane] + I * r->response[j][a].im[lane];
    }
    return p;
}

/* Keep the lanes that were seen or may have children. Return their pieces' indices. */
static vfloat keep_pieces(tracer *tr, int layer, const traced *t, vint wanted, int first_hit)
{
    block *all = &tr->space->all;
    const int size = record_size(tr->setting);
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
        *p = new_piece(tr->setting, layer, t, lane);
        for (int i = 0; i < count; i++) {
            const float *from = (const float *)(t->steps + i * t->step_size) + lane;
            for (int k = 0; k < size; k++) records[i * size + k] = from[k * LANES];
            p->speed += records[i * size + VELOCITY] / count;
        }
    }
    hit *hits = all->hits.data;
    for (int k = first_hit; k < LENGTH(all->hits, hit); k++)
        hits[k].piece = (int)index[hits[k].piece];
    return index;
}

/* Add the rays that `r`, on a face, become to children[reflected or transmitted][P or S]. */
static void split(tracer *tr, int layer, int face, const rays *r, vint wanted,
                  branch children[2][2])
{
    const rb_setting *s = tr->setting;
    rays child[2][2];
    vint exists[2][2] = {0};
    if (is_elastic(s)) elastic_children(s, layer, face, r, child, exists);
    else acoustic_children(s, s->layers + layer, face, r, child, exists);
    for (int way = REFLECTED; way <= TRANSMITTED; way++)
        for (int mode = P_WAVE; mode <= S_WAVE; mode++)
            if (any(wanted & exists[way][mode]))
                add_rays(tr, &children[way][mode], &child[way][mode], wanted & exists[way][mode]);
}

static traced start_tracing(const tracer *tr, const rays *start)
{
    const float angle = tr->request->starts->angle;
    return (traced){.start = start,
                    .step_size = record_size(tr->setting) + 1,
                    .angle = tr->setting->dimensions == 2 ? angle : sqrtf(angle),
                    .offside = splat(1)};
}

/* Trace one vector of pieces that start on `from_face`, or at a station if that is -1. Add their
 * children to children[face], and set landed[face] to the lanes that have any. */
static void trace_vector(tracer *tr, int layer_index, int from_face, const rays *start, vint alive,
                         offspring children, vint landed[2])
{
    const rb_setting *s = tr->setting;
    const ray_request *request = tr->request;
    const rb_layer *layer = s->layers + layer_index;
    rays r = *start, exits = *start;
    traced t = start_tracing(tr, start);
    if (from_face >= 0) t.first = rewind_rays(s, layer, from_face, &r);
    landed[0] = landed[1] = (vint){0};
    follow(tr, layer, &r, alive, &t, &exits, landed);

    int first_hit = LENGTH(tr->space->all.hits, hit);
    for (int k = 0; k < request->partner_count && !tr->failed; k++)
        if (request->partners[k].layer == layer_index / mode_count(s))
            tr->failed = find_hits(s, &t, request, k, &tr->space->all.hits);
    if (tr->failed) return;
    vint wanted = request->partner_count ? (t.offside < 1) | landed[0] | landed[1] : alive;
    exits.parent = keep_pieces(tr, layer_index, &t, wanted, first_hit);
    for (int face = 0; face < 2; face++) {
        if (!any(landed[face])) continue;
        landed[face] = land(s, layer, face, landed[face], &exits);
        split(tr, layer_index, face, &exits, landed[face], children[face]);
    }
}

static void trace_children(tracer *tr, int layer, offspring children, int bounces);

static void trace_branch(tracer *tr, int layer, int from_face, branch *b, int bounces)
{
    offspring children = {0};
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

static void trace_children(tracer *tr, int layer, offspring children, int bounces)
{
    for (int face = 0; face < 2; face++)
        for (int way = REFLECTED; way <= TRANSMITTED; way++)
            for (int mode = P_WAVE; mode <= S_WAVE; mode++)
                if (children[face][way][mode].count)
                    trace_branch(tr, child_layer(tr->setting, layer, face, way, mode), face ^ way,
                                 &children[face][way][mode], bounces);
}

/* A station near a face has an image whose packets reach the layer, even along rays that never
 * meet the face. Add those rays; the others are reflected in the ordinary way. They matter only to
 * waves that graze the face, which for elastic waves are surface waves, so those have no images. */
static void add_images(tracer *tr, int face, int first, const rays *real, vint wanted,
                       vint landed, branch *images)
{
    const rb_setting *s = tr->setting;
    const rb_layer *layer = s->layers + tr->request->layer;
    vint toward = outward_speed(s, face, real) > 0;
    wanted &= (beyond(s, layer, face, real) > -s->reach) & ~(toward & landed);
    if (is_elastic(s) || !any(wanted)) return;
    rays image;
    launch(s, tr->request, first, &layer->face[face], &image);
    image.strength = face_coefficients(s, layer, face, real).reflected;
    /* Through grazing incidence the coefficient goes on smoothly as its conjugate. */
    image.strength.im = choose(toward, image.strength.im, -image.strength.im);
    image.spent = choose(toward, splat(0), splat(1));
    add_rays(tr, images, &image, wanted);
}

/* A piece's records are kept until its packets are out of reach of its last partner. */
static int records_needed(const tracer *tr, const piece *p)
{
    const float last = (p->until + 1 / p->speed) / tr->setting->ray_step - p->first;
    return tr->request->partner_count ? (int)smaller(larger(last + 2, 3), (float)p->count) : p->count;
}

/* Copy to `out` the pieces that pass near a partner, with their ancestors. */
static rb_status compact(const tracer *tr, block *out)
{
    const block *all = &tr->space->all;
    piece *pieces = all->pieces.data;
    const hit *hits = all->hits.data;
    const int count = LENGTH(all->pieces, piece), hit_count = LENGTH(all->hits, hit);
    const int size = record_size(tr->setting);
    int *place = zeroed(&tr->space->marks, count * sizeof(int)); /* 1 + the index in `out` */
    if (!place) return RB_NO_MEMORY;
    for (int i = count - 1; i >= 0; i--) {
        if (pieces[i].parent < 0) continue;
        piece *parent = pieces + pieces[i].parent;
        parent->offside = smaller(parent->offside, pieces[i].offside);
        parent->until = larger(parent->until, pieces[i].until);
    }
    int kept = 0;
    size_t floats = 0;
    for (int i = 0; i < count; i++)
        if (pieces[i].offside < 1 || !tr->request->partner_count)
            place[i] = ++kept, floats += (size_t)records_needed(tr, pieces + i) * size;

    float *to = APPEND(out->records, float, floats);
    piece *new_pieces = APPEND(out->pieces, piece, kept);
    hit *new_hits = APPEND(out->hits, hit, hit_count);
    if (!to || !new_pieces || !new_hits) return RB_NO_MEMORY;
    const float *from = all->records.data;
    for (int i = 0; i < count; from += pieces[i++].count * size) {
        if (!place[i]) continue;
        piece *p = new_pieces + place[i] - 1;
        *p = pieces[i];
        p->count = records_needed(tr, p);
        p->records = memcpy(to, from, sizeof(float) * p->count * size);
        if (p->parent >= 0) p->parent = place[p->parent] - 1;
        to += p->count * size;
    }
    for (int k = 0; k < hit_count; k++)
        new_hits[k] = hits[k], new_hits[k].piece = place[hits[k].piece] - 1;
    return RB_OK;
}

/* How far a scout's neighbours turn from it, in radians. */
static float bundle_radius(const ray_start *bundle, int count, const ray_start *scout)
{
    float least = 1;
    for (const ray_start *ray = bundle; ray < bundle + count; ray++)
        least = smaller(least, cosine_between(ray->direction, scout->direction));
    return sqrtf(2 * (1 - least)) + 1e-3f;
}

/* The scouts whose spread grows much as in a uniform medium, so that their neighbours keep near. */
static vint regular(const rb_setting *s, const traced *t)
{
    const vfloat first = t->steps[t->step_size - 1];
    vfloat path = {0};
    vint sound = ~(vint){0};
    for (int i = 1; i < t->longest; i++) {
        const vfloat *record = t->steps + i * t->step_size;
        path += s->ray_step * record[VELOCITY];
        const vfloat ratio = record[t->step_size - 1] / vsqrt(first * first + path * path);
        sound &= (t->count <= (float)i) | (vabs(ratio - 1.0f) < 0.3f);
    }
    return sound;
}

/* Send one ray of each bundle of neighbours ahead. Drop the bundles that pass near no partner, and
 * end the others once they have passed their last. Return how many rays are left. */
static int scout_ahead(tracer *tr)
{
    const rb_setting *s = tr->setting;
    const ray_request *request = tr->request;
    const int bundle = s->dimensions == 2 ? 4 : 16;
    int kept = 0;
    for (int first = 0; first < request->count && !tr->failed; first += bundle * LANES) {
        ray_start scouts[LANES];
        ray_request ahead = {.layer = request->layer, .starts = scouts};
        vfloat radius = {0}, until = {0};
        for (int i = first; i < request->count && ahead.count < LANES; i += bundle) {
            const int count = request->count - i < bundle ? request->count - i : bundle;
            scouts[ahead.count] = request->starts[i + count / 2];
            radius[ahead.count] = bundle_radius(request->starts + i, count, scouts + ahead.count);
            ahead.count++;
        }
        rays start, r, exits;
        launch(s, &ahead, 0, NULL, &start);
        r = exits = start;
        traced t = start_tracing(tr, &start);
        follow(tr, s->layers + request->layer, &r, lane_numbers() < ahead.count, &t, &exits,
               (vint[2]){0});
        for (int k = 0; k < request->partner_count && !tr->failed; k++) {
            approach a;
            const vint near = find_approach(s, &t, request->partners[k].position, radius, &a);
            if (any(near)) until = choose(near, vmax(until, a.time + (s->reach + 1) / a.c), until);
        }
        if (!tr->failed) until = choose(regular(s, &t), until, splat(INFINITY));
        for (int i = first; i < request->count && i < first + bundle * LANES; i++) {
            request->starts[kept] = request->starts[i];
            request->starts[kept].until = until[(i - first) / bundle];
            kept += request->starts[kept].until > 0;
        }
    }
    return kept;
}

static rb_status trace_block(tracer tr, block *out)
{
    const ray_request *request = tr.request;
    block *all = &tr.space->all;
    offspring children = {0};
    branch images[2] = {0};
    all->records.size = all->pieces.size = all->hits.size = 0;
    for (int first = 0; first < request->count && !tr.failed; first += LANES) {
        rays start;
        vint alive = lane_numbers() < request->count - first, landed[2];
        launch(tr.setting, request, first, NULL, &start);
        trace_vector(&tr, request->layer, -1, &start, alive, children, landed);
        for (int face = 0; face < 2; face++)
            add_images(&tr, face, first, &start, alive, landed[face], images + face);
    }
    trace_children(&tr, request->layer, children, 1);
    for (int face = 0; face < 2; face++) trace_branch(&tr, request->layer, -1, images + face, 1);
    return tr.failed ? tr.failed : compact(&tr, out);
}

rb_status RB_NAME(rb_trace_block)(const rb_setting *s, ray_request request, tracing_space *space,
                                  block *out)
{
    /* The allowance is for a whole block, since one ray's echoes may be many times the mean. */
    const int allowance = MOST_PIECES * (request.count > 128 ? request.count : 128);
    tracer tr = {s, &request, space, 0.003f, allowance, RB_OK};
    if (request.scout) request.count = scout_ahead(&tr);
    const rb_status status = trace_block(tr, out);
    /* Between many or strong faces, echoes multiply without end. Then keep only the stronger. */
    tr.weakest = 0.01f;
    return status == RB_TOO_MANY_ECHOES ? trace_block(tr, out) : status;
}
