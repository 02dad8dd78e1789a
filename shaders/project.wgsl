// Multiplies vectors by four probes, for the host to test sums over all of them against. A job is a vector, and
// `others` has the probes' four numbers for each of its own. It shares no code with the kernels that it tests.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let row = params.first + group.x * THREADS + thread;
    if row < params.end {
        var sums = vec4f();
        for (var quad = 0u; quad < rolled(QUADS); quad++) {
            let at = 4u * quad + FOUR;
            let probes = mat4x4f(others[at.x], others[at.y], others[at.z], others[at.w]);
            sums += probes * vectors[(params.base + row) * QUADS + quad];
        }
        let bits = bitcast<vec4u>(sums);
        results[4u * row] = bits.x;
        results[4u * row + 1u] = bits.y;
        results[4u * row + 2u] = bits.z;
        results[4u * row + 3u] = bits.w;
    }
    prove_finished(thread);
}
