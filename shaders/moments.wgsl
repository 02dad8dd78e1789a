// Adds outer products over a piece of `values` rows to one of `keep` matrices, which start at vector
// `work` of `systems`. `source` says of what. A job is a piece, and a thread makes a 4x4 block.
// `vectors` holds rows `part_start` onward, `others` their features, and `entries` their ridges.
// The sum is carried on in order, so it does not depend on where a batch ends.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let piece = params.first + group.x;
    let stride = (params.depth + 3u) / 4u;
    let down = (group.y * THREADS + thread) / QUADS;
    let quad = (group.y * THREADS + thread) % QUADS;
    if down < stride {
        let at = (params.work + 4u * (piece % params.keep * stride + down)) * QUADS + quad;
        var sums = mat4x4f(systems[at], systems[at + QUADS], systems[at + 2u * QUADS], systems[at + 3u * QUADS]);
        let end = min((piece + 1u) * params.values - params.part_start, params.part_len);
        for (var row = max(piece * params.values, params.part_start) - params.part_start; row < end; row++) {
            let x = vectors[(params.base + row) * QUADS + quad];
            var right = x;
            if params.source != GRAM {
                right *= select(vec4f(bitcast<f32>(entries[row])), vec4f(params.bias_ridge), is_bias(quad));
            }
            var left = vec4f(1.0, 0.0, 0.0, 0.0);
            if params.source == CROSS {
                left = others[(params.left_base + row) * stride + down];
            } else if params.source == SQUARES {
                right *= x;
            } else {
                left = vectors[(params.base + row) * QUADS + down];
            }
            sums += mat4x4f(left.x * right, left.y * right, left.z * right, left.w * right);
        }
        systems[at] = sums[0];
        systems[at + QUADS] = sums[1];
        systems[at + 2u * QUADS] = sums[2];
        systems[at + 3u * QUADS] = sums[3];
    }
    prove_finished(thread);
}
