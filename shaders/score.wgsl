// Scores 64 queries against 64 candidates, an 8x8 tile to a thread. Every score is summed in the
// same order, so equal vectors tie exactly wherever they stand.

@group(0) @binding(6) var<storage, read_write> key_quads: array<vec4u>;

// Sixteen dimensions of the vectors, transposed: a line has one dimension of all 64, and one quad
// of padding against bank conflicts.
const STRIDE = 17u;
var<workgroup> queries: array<vec4f, 16u * STRIDE>;
var<workgroup> candidates: array<vec4f, 16u * STRIDE>;

fn store_keys(query: u32, at: u32, m: mat4x4f) {
    for (var c = 0u; c < 4u; c++) {
        if query + c < params.end {
            key_quads[(query + c) * (pitch() / 4u) + at] = keys_of(one_of_four(m, c));
        }
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = params.first + 64u * group.x;
    // Each thread stages one quad of four queries and of four candidates.
    let four = thread / 4u;
    let x = min(first + 4u * four + FOUR, vec4u(params.end - 1u)) * QUADS;
    let y = min(64u * group.y + 4u * four + FOUR, vec4u(params.part_len - 1u)) * QUADS;
    let staged = thread % 4u * 4u * STRIDE + four;
    // Its tile is the quads `across` and `across + 8` of the candidates, and likewise `down`.
    let across = thread % 8u;
    let down = thread / 8u;
    var tile = Tile();
    for (var done = 0u; done < rolled(WIDTH); done += 16u) {
        let quad = min(done / 4u + thread % 4u, QUADS - 1u);
        let q = transpose(mat4x4f(vectors[x.x + quad], vectors[x.y + quad], vectors[x.z + quad], vectors[x.w + quad]));
        let c = transpose(mat4x4f(others[y.x + quad], others[y.y + quad], others[y.z + quad], others[y.w + quad]));
        for (var line = 0u; line < 4u; line++) {
            queries[staged + line * STRIDE] = one_of_four(q, line);
            candidates[staged + line * STRIDE] = one_of_four(c, line);
        }
        workgroupBarrier();
        for (var at = 0u; at < min(16u, WIDTH - done) * STRIDE; at += STRIDE) {
            let left = Octet(candidates[at + across], candidates[at + across + 8u]);
            tile = plus_outer(tile, left, Octet(queries[at + down], queries[at + down + 8u]));
        }
        workgroupBarrier();
    }
    let query = first + 4u * down;
    let at = 16u * group.y + across;
    store_keys(query, at, tile.ll);
    store_keys(query, at + 8u, tile.hl);
    store_keys(query + 32u, at, tile.lh);
    store_keys(query + 32u, at + 8u, tile.hh);
    prove_finished(thread);
}
