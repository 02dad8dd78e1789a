// Multiplies the vectors of `others`, which have `depth` numbers, by the matrix in `systems`, into
// `means`. A job is a row, and a workgroup makes 64 columns of 64 of them.

// With `has_means`, on top of what is there.
fn put(row: u32, quad: u32, sum: vec4f) {
    if row < params.end && quad < QUADS {
        var total = sum;
        if params.has_means != 0u {
            total += means[row * QUADS + quad];
        }
        means[row * QUADS + quad] = total;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = params.first + 64u * group.x;
    let left_quads = (params.depth + 3u) / 4u;
    let left = (params.left_base + min(first + thread / 4u * 4u + FOUR, vec4u(params.end - 1u))) * left_quads;
    let quad = min(16u * group.y + thread % 16u, QUADS - 1u);
    for (var done = 0u; done < params.depth; done += TERMS) {
        let at = min(done + thread / 16u * 4u + FOUR, vec4u(params.depth - 1u)) * QUADS + quad;
        stage_transposed(FOR_ROWS, thread, four_others(left + min(done / 4u + thread % 4u, left_quads - 1u)));
        stage_straight(FOR_COLUMNS, thread, mat4x4f(systems[at.x], systems[at.y], systems[at.z], systems[at.w]));
        add_staged(thread, min(TERMS, params.depth - done), true);
    }
    put_block(thread, first, 16u * group.y);
    prove_finished(thread);
}
