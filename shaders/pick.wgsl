// Returns the keys whose places are listed.

@group(0) @binding(6) var<storage, read_write> keys: array<u32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = params.first + group.x * THREADS + thread;
    if index < params.end {
        results[index] = keys[entries[index]];
    }
    prove_finished(thread);
}
