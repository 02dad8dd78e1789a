// The parts of a row's system, (w·YᵀY + Σ a·y yᵀ + diag(d)) x = Σ b·y + d∘m.

// A stored system is a symmetric column-major square of 8·TILES numbers a side. Its row and column
// WIDTH hold the right-hand side.
const TILES = WIDTH / 8u + 1u;
// Quads in one of its columns, and in all of it.
const LINE = 2u * TILES;
const SLOT = 8u * TILES * LINE;

struct Job {
    // Counted from the batch's first row.
    row: u32,
    // A run of entries; for `reduce`, of slots.
    first: u32,
    count: u32,
    // Where in `systems` the row's system is stored, if it is.
    slot: u32,
    ridge: f32,
    // 1 on the one job of a row that adds w·YᵀY, the ridge and the prior.
    opens: u32,
    // The row's entries before `first`.
    skipped: u32,
}

// Jobs that take entries come longest first.
@group(0) @binding(2) var<storage, read> jobs: array<Job>;
// Slot SHARED_SLOT holds w·YᵀY.
@group(0) @binding(6) var<storage, read_write> systems: array<vec4f>;

// The batch's prior means.
@group(0) @binding(8) var<storage, read_write> means: array<vec4f>;

fn mixed(word: u32) -> u32 {
    var bits = (word ^ (word >> 16u)) * 0x7feb352du;
    bits = (bits ^ (bits >> 15u)) * 0x846ca68bu;
    return bits ^ (bits >> 16u);
}

// σ·ε at a place in a job's row: its columns have the first places, and its entries the rest.
fn noise_at(job: Job, place: u32) -> f32 {
    let stream = mixed((params.first_row + job.row) ^ params.noise_key);
    let bits = mixed(mixed(stream + place) ^ ((stream << 16u) | (stream >> 16u)));
    let steps = countOneBits(bits >> 8u) * 256u + (bits & 255u);
    return params.noise_scale * ((f32(steps) - 3199.5) * 0.00158376);
}

// Where in `vectors` a job's row starts.
fn vector_of(job: Job) -> u32 {
    return (params.base + job.row) * QUADS;
}

// Where in `others` an entry's vector starts.
fn other_of(at: u32) -> u32 {
    if params.source == INDEXED {
        return entries[at] * QUADS;
    }
    return at * QUADS;
}

// The same for four entries, whose loads then overlap.
fn others_of(at: vec4u) -> vec4u {
    if params.source == INDEXED {
        return vec4u(entries[at.x], entries[at.y], entries[at.z], entries[at.w]) * QUADS;
    }
    return at * QUADS;
}

fn value_of(at: u32) -> f32 {
    return bitcast<f32>(entries[params.values + at]);
}

// An entry's (a, b).
fn weights_of(job: Job, at: u32) -> vec2f {
    return weights_for(job, at, value_of(at));
}

// The same, from a value that was loaded earlier.
fn weights_for(job: Job, at: u32, value: f32) -> vec2f {
    let muted = (params.positive_only != 0u) & (value <= 0.0);
    var b = select(params.b.x + params.b.y * value, 0.0, muted);
    if params.noise_scale != 0.0 {
        b += noise_at(job, WIDTH + job.skipped + at - job.first);
    }
    return vec2f(params.a.x + params.a.y * abs(value), b);
}

// Which numbers of a quad are the bias: one or none.
fn is_bias(quad: u32) -> vec4<bool> {
    return (FOUR == vec4u((WIDTH - 1u) % 4u)) & vec4((quad == QUADS - 1u) & (params.has_bias != 0u));
}

// Which numbers of a quad are not padding.
fn is_unknown(quad: u32) -> vec4<bool> {
    return vec4u(quad) < (WIDTH + 3u - FOUR) / 4u;
}

// A quad of the other side's vector as the system sees it, with 1 in place of the bias.
fn as_regressor(stored: vec4f, quad: u32) -> vec4f {
    return select(stored, vec4f(1.0), is_bias(quad));
}

// The bias in a vector's last quad, or zero if there is none.
fn bias_in(last: vec4f) -> f32 {
    return select(0.0, last[(WIDTH - 1u) % 4u], params.has_bias != 0u);
}

// A quad of d.
fn ridge_of(job: Job, quad: u32) -> vec4f {
    let ridge = select(vec4f(job.ridge), vec4f(params.bias_ridge), is_bias(quad));
    return select(vec4f(), ridge, is_unknown(quad));
}

// A quad of m.
fn mean_of(job: Job, quad: u32) -> vec4f {
    var mean = vec4f();
    if params.has_means != 0u && quad < QUADS {
        mean = means[job.row * QUADS + quad];
    }
    return mean;
}

// A quad of d∘m, with the sampler's σ·√d∘ε.
fn pull_of(job: Job, quad: u32) -> vec4f {
    let ridge = ridge_of(job, quad);
    var pull = ridge * mean_of(job, quad);
    if params.noise_scale != 0.0 {
        let at = 4u * quad;
        pull += sqrt(ridge) * vec4f(noise_at(job, at), noise_at(job, at + 1u), noise_at(job, at + 2u), noise_at(job, at + 3u));
    }
    return pull;
}

// Whether a result is SOLVED or FAILED, so that later rounds leave its row alone.
fn is_settled(result: u32) -> bool {
    return result == SOLVED || result == FAILED;
}

// No row is solved in the shared slot, so such a job is an upload that arrived as zeros. It leaves no
// result, which the host takes for a failure of the device.
fn unless_blank(job: Job, result: u32) -> u32 {
    return select(result, 0u, job.slot == SHARED_SLOT);
}
