// A workgroup of 64 threads makes a 64x64 block of a matrix product, an 8x8 tile to a thread. The terms
// pass through workgroup memory sixteen at a time, and each sum takes them in order.

const TERMS = 16u;
// A line has one term's factor for all 64 rows or columns, and one quad of padding against bank conflicts.
const STRIDE = 17u;
// Where the lines of each start.
const FOR_ROWS = 0u;
const FOR_COLUMNS = TERMS * STRIDE;

var<workgroup> staged: array<vec4f, 2u * TERMS * STRIDE>;
// A thread has the block's quads of rows `thread / 8` and eight further on, and of columns `thread % 8` likewise.
var<private> block: Tile;

// For factors that are stored a vector to a row or column: `four` has quad `thread % 4` of the terms, from
// the four vectors at `thread / 4`.
fn stage_transposed(side: u32, thread: u32, four: mat4x4f) {
    let terms = transpose(four);
    for (var line = 0u; line < 4u; line++) {
        staged[side + (thread % 4u * 4u + line) * STRIDE + thread / 4u] = one_of_four(terms, line);
    }
}

// For factors that are stored a vector to a term: `four` has quad `thread % 16` of the four terms at `thread / 16`.
fn stage_straight(side: u32, thread: u32, four: mat4x4f) {
    for (var line = 0u; line < 4u; line++) {
        staged[side + (thread / 16u * 4u + line) * STRIDE + thread % 16u] = one_of_four(four, line);
    }
}

// Adds the first `terms` of those that are staged, if the thread's tile is `wanted`. Every thread calls it.
fn add_staged(thread: u32, terms: u32, wanted: bool) {
    workgroupBarrier();
    if wanted {
        for (var at = 0u; at < terms * STRIDE; at += STRIDE) {
            let columns = FOR_COLUMNS + at + thread % 8u;
            let rows = FOR_ROWS + at + thread / 8u;
            block = plus_outer(block, Octet(staged[columns], staged[columns + 8u]), Octet(staged[rows], staged[rows + 8u]));
        }
    }
    workgroupBarrier();
}

// Gives each of the thread's quads to the kernel's `put`, for a block that starts at this row and quad.
fn put_block(thread: u32, first_row: u32, first_quad: u32) {
    let row = first_row + thread / 8u * 4u;
    let quad = first_quad + thread % 8u;
    for (var line = 0u; line < 4u; line++) {
        put(row + line, quad, one_of_four(block.ll, line));
        put(row + line, quad + 8u, one_of_four(block.hl, line));
        put(row + line + 32u, quad, one_of_four(block.lh, line));
        put(row + line + 32u, quad + 8u, one_of_four(block.hh, line));
    }
}

fn four_others(at: vec4u) -> mat4x4f {
    return mat4x4f(others[at.x], others[at.y], others[at.z], others[at.w]);
}

fn four_vectors(at: vec4u) -> mat4x4f {
    return mat4x4f(vectors[at.x], vectors[at.y], vectors[at.z], vectors[at.w]);
}
