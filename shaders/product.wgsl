// Multiplies the vectors of `others`, which have `depth` numbers, by the matrix in `systems`, into
// `means`. A job is a row, and a thread makes one quad of four of them.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = params.first + 16u * group.x + thread / 16u * 4u;
    let quad = 16u * group.y + thread % 16u;
    if first < params.end && quad < QUADS {
        let stride = (params.depth + 3u) / 4u;
        let left = (params.left_base + min(first + FOUR, vec4u(params.end - 1u))) * stride;
        var sums = mat4x4f();
        for (var step = 0u; step < stride; step++) {
            // Past `depth` the left vectors have zeros.
            let at = min(4u * step + FOUR, vec4u(params.depth - 1u)) * QUADS + quad;
            let right = mat4x4f(systems[at.x], systems[at.y], systems[at.z], systems[at.w]);
            sums += right * mat4x4f(others[left.x + step], others[left.y + step], others[left.z + step], others[left.w + step]);
        }
        put(first, quad, sums[0]);
        put(first + 1u, quad, sums[1]);
        put(first + 2u, quad, sums[2]);
        put(first + 3u, quad, sums[3]);
    }
    prove_finished(thread);
}

// With `has_means`, on top of what is there.
fn put(row: u32, quad: u32, sum: vec4f) {
    if row < params.end {
        means[row * QUADS + quad] = select(sum, sum + means[row * QUADS + quad], params.has_means != 0u);
    }
}
