// Adds `others` to `vectors` from quad `base` on. A job is a quad.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let quad = params.first + group.x * THREADS + thread;
    if quad < params.end {
        vectors[params.base + quad] += others[quad];
    }
    prove_finished(thread);
}
