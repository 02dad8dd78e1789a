// Adds a run of stored pieces to a row's system, strictly in order, so that the sum does not depend
// on how the pieces were batched.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let job = jobs[params.first + group.x];
    let quad = group.y * THREADS + thread;
    if quad < SLOT {
        var sum = systems[job.slot * SLOT + quad];
        for (var slot = job.first; slot < job.first + job.count; slot++) {
            sum += systems[slot * SLOT + quad];
        }
        systems[job.slot * SLOT + quad] = sum;
    }
    prove_finished(thread);
}
