// Conjugate gradients straight from a row's entries, STAGE at a time. Their vectors stay in registers from
// the dot product to the sum, and from one step to the next, so a row of up to STAGE is loaded only once.
//
// The workgroup is one or two strips of LANES threads. A strip keeps KEPT entries, and a thread the same
// quads of each.

const STRIPS = THREADS / LANES;
const KEPT = STAGE / STRIPS;
// An entry's partial products are added sixteen at a time, and then those subtotals.
const SUBTOTALS = LANES / 16u;

// Where in `others` each entry's y starts.
var<workgroup> places: array<u32, STAGE>;
// The odd length puts the entries on different banks.
var<workgroup> partial_products: array<f32, STAGE * (LANES + 1u)>;
var<workgroup> product_subtotals: array<f32, STAGE * SUBTOTALS>;
// What each entry's y is multiplied by, and its y∘y.
var<workgroup> multiples: array<vec2f, STAGE>;
// The second strip's image and diagonal, on their way to the first.
var<workgroup> handed: array<array<vec4f, 2>, (STRIPS - 1u) * LANES + 1u>;

var<private> kept: array<array<vec4f, HELD>, KEPT>;
// In thread `i < STAGE`, the (a, b) of entry `i`. The other side's bias is taken from b.
var<private> kept_weights: vec2f;

// A quad of the diagonal matrix to which the entries are added.
fn base_of(job: Job, quad: u32) -> vec4f {
    return systems[quad] + ridge_of(job, quad);
}

fn begin(job: Job, held: u32, quad: u32) {
    diagonal[held] = base_of(job, quad);
    residual[held] = pull_of(job, quad);
}

// Loads `count` entries, with all of a thread's loads in flight at once. The last is repeated to fill a strip.
fn keep_entries(job: Job, thread: u32, first: u32, count: u32) {
    let at = first + min(thread, count - 1u);
    if thread < STAGE {
        places[thread] = other_of(at);
    }
    workgroupBarrier();
    let own = thread / LANES * KEPT;
    for (var entry = 0u; entry < KEPT; entry++) {
        for (var held = 0u; held < HELD; held++) {
            kept[entry][held] = regressor(places[own + entry], min(held * LANES + thread % LANES, QUADS - 1u));
        }
    }
    if thread < count {
        kept_weights = weights_of(job, at) - vec2f(0.0, bias_in(others[places[thread] + QUADS - 1u]));
        is_pulled = is_pulled | (kept_weights.y != 0.0) | (params.has_bias != 0u);
    }
}

// Leaves the multiples of the `count` kept entries. Only the first step subtracts b.
fn find_multiples(thread: u32, count: u32, is_first: bool) {
    let own = thread / LANES * KEPT;
    if own < count {
        for (var entry = 0u; entry < KEPT; entry++) {
            var product = 0.0;
            for (var held = 0u; held < HELD; held++) {
                product += dot(kept[entry][held], operand_at(held * LANES + thread % LANES));
            }
            partial_products[(own + entry) * (LANES + 1u) + thread % LANES] = product;
        }
    }
    workgroupBarrier();
    if thread < STAGE * SUBTOTALS {
        var subtotal = 0.0;
        for (var lane = 0u; lane < 16u; lane++) {
            subtotal += partial_products[thread % STAGE * (LANES + 1u) + thread / STAGE * 16u + lane];
        }
        product_subtotals[thread] = subtotal;
    }
    workgroupBarrier();
    if thread < STAGE {
        var product = 0.0;
        for (var part = 0u; part < SUBTOTALS; part++) {
            product += product_subtotals[part * STAGE + thread];
        }
        let multiple = kept_weights.x * product - select(0.0, kept_weights.y, is_first);
        multiples[thread] = select(vec2f(), vec2f(multiple, kept_weights.x), thread < count);
    }
    workgroupBarrier();
}

// In step 0 the entries' b are taken from the image, and if there is no YᵀY their squares go into the preconditioner.
fn multiply(job: Job, thread: u32, step: u32) {
    for (var held = 0u; held < HELD; held++) {
        let quad = held * THREADS + thread;
        image[held] = base_of(job, min(quad, QUADS - 1u)) * operand_at(quad);
    }
    let adds_squares = (step == 0u) & (params.w == 0.0);
    let own = thread / LANES * KEPT;
    let stages = (job.count + STAGE - 1u) / STAGE;
    for (var turn = 0u; turn < stages; turn++) {
        // Steps go forwards and backwards by turns, so each starts with the entries that the last one left.
        let done = STAGE * select(turn, stages - 1u - turn, step % 2u == 1u);
        let count = min(STAGE, job.count - done);
        if (step == 0u) | (turn > 0u) {
            keep_entries(job, thread, job.first + done, count);
        }
        find_multiples(thread, count, step == 0u);
        if own < count {
            for (var entry = 0u; entry < KEPT; entry++) {
                for (var held = 0u; held < HELD; held++) {
                    image[held] += multiples[own + entry].x * kept[entry][held];
                }
            }
        }
        if (own < count) & adds_squares {
            for (var entry = 0u; entry < KEPT; entry++) {
                for (var held = 0u; held < HELD; held++) {
                    diagonal[held] += multiples[own + entry].y * kept[entry][held] * kept[entry][held];
                }
            }
        }
    }
    if STRIPS > 1u && job.count > KEPT {
        if thread >= LANES {
            handed[thread - LANES] = array(image[0], diagonal[0]);
        }
        workgroupBarrier();
        if thread < LANES {
            image[0] += handed[thread][0];
            diagonal[0] += select(vec4f(), handed[thread][1], adds_squares);
        }
    }
}
