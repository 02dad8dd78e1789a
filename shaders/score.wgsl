// Scores 64 queries against 64 candidates. Every score is summed in the same order, so equal vectors
// tie exactly wherever they stand.

@group(0) @binding(6) var<storage, read_write> key_quads: array<vec4u>;

fn put(query: u32, quad: u32, scores: vec4f) {
    if query < params.end {
        key_quads[query * (pitch() / 4u) + quad] = keys_of(scores);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = params.first + 64u * group.x;
    let four = thread / 4u * 4u + FOUR;
    let queries = min(first + four, vec4u(params.end - 1u)) * QUADS;
    let candidates = min(64u * group.y + four, vec4u(params.part_len - 1u)) * QUADS;
    for (var done = 0u; done < rolled(WIDTH); done += TERMS) {
        let quad = min(done / 4u + thread % 4u, QUADS - 1u);
        stage_transposed(FOR_ROWS, thread, four_vectors(queries + quad));
        stage_transposed(FOR_COLUMNS, thread, four_others(candidates + quad));
        add_staged(thread, min(TERMS, WIDTH - done), true);
    }
    put_block(thread, first, 16u * group.y);
    prove_finished(thread);
}
