// What every kernel starts with. The host puts its constants (WIDTH, the workgroup's shape and
// the codes that both sides use) before this file; see src/backend/gpu/shaders.rs.
//
// Hot loops join conditions with `&`, since `&&` compiles to a branch.

// Groups of four numbers in a stored vector. The numbers past WIDTH are zero.
const QUADS = (WIDTH + 3u) / 4u;
const FOUR = vec4u(0u, 1u, 2u, 3u);
const SIGN = vec4u(0x80000000u);

struct Params {
    // The jobs of this dispatch.
    first: u32,
    end: u32,
    // The place in `vectors` of the batch's first row.
    base: u32,
    // INDEXED or GATHERED: how an entry finds its vector in `others`.
    source: u32,
    a: vec2f,
    b: vec2f,
    w: f32,
    bias_ridge: f32,
    has_bias: u32,
    positive_only: u32,
    nonnegative: u32,
    steps: u32,
    // Slots from a system to the place where its factor is built.
    work: u32,
    // The place in `entries` of the first value.
    values: u32,
    // The vectors that `others` holds, when it is one part of a matrix.
    part_start: u32,
    part_len: u32,
    // How many candidates to select.
    keep: u32,
    // Always 2, which no compiler can know.
    two: u32,
    // The side's index of the batch's first row.
    first_row: u32,
    // The sampler's noise, as in src/backend/prior.rs. A scale of zero is none.
    noise_key: u32,
    noise_scale: f32,
    // Whether `means` holds the batch's prior means.
    has_means: u32,
    // For `product` and `moments`: the numbers in a vector of `others`, and the first one's place.
    depth: u32,
    left_base: u32,
    // For `cg`: whether `means` holds each row's start times the equation's coupling.
    has_coupling: u32,
    // For `moments`: GRAM, SCATTER, SQUARES or CROSS.
    summand: u32,
    // For `moments` and `fold`: the rows in a piece, how many pieces' sums are stored at a time, and the
    // quads of `systems` at which those and their total start.
    piece_rows: u32,
    piece_slots: u32,
    pieces_at: u32,
    total_at: u32,
}

struct Tally {
    finished: atomic<u32>,
    trouble: atomic<u32>,
}

@group(0) @binding(0) var<uniform> params: Params;
@group(0) @binding(1) var<storage, read_write> tally: Tally;
// A batch's column indices and then its values, or a ranking kernel's list.
@group(0) @binding(3) var<storage, read> entries: array<u32>;
// The vectors that stay fixed.
@group(0) @binding(4) var<storage, read> others: array<vec4f>;
// The vectors being solved, or the queries.
@group(0) @binding(5) var<storage, read_write> vectors: array<vec4f>;
@group(0) @binding(7) var<storage, read_write> results: array<u32>;

// Every thread's last call. The host counts workgroups, so it notices work that a watchdog killed.
// Once lavapipe has spent its budget of loop passes it ends every later loop after one pass, so
// a last loop that runs twice shows that all earlier ones ran to their ends.
fn prove_finished(thread: u32) {
    var probe = 1u;
    for (var turn = 0u; turn < params.two; turn++) {
        probe = 3u * probe + 1u;
    }
    if probe != 13u {
        atomicOr(&tally.trouble, CUT_SHORT);
    }
    workgroupBarrier();
    if thread == 0u {
        atomicAdd(&tally.finished, 1u);
    }
}

// A trip count that keeps its loop from being unrolled. Unrolling many loads or barriers takes
// lavapipe's compiler a minute. The count must not wrap if `two` is 0: lavapipe gives that to the
// unused lanes of a last subgroup, and loops for as long as they do.
fn rolled(trips: u32) -> u32 {
    return trips * (params.two / 2u);
}

// By the bits, because a compiler may assume that floats are finite. It cannot see the mask either,
// and so cannot turn this back into a test of floats.
fn finite(v: vec4f) -> bool {
    let exponent = vec4u(rolled(0x7f800000u));
    return all((bitcast<vec4u>(v) & exponent) != exponent);
}
