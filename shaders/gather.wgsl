// Copies each entry's vector to a table, if it lies in the part of the matrix that is bound. One
// run for each part lets the other kernels read a matrix that spans bindings.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = params.first + group.x * THREADS;
    for (var item = thread; item < min(THREADS, params.end - first) * QUADS; item += THREADS) {
        // A column before the part wraps round to a large number.
        let place = entries[first + item / QUADS] - params.part_start;
        if place < params.part_len {
            vectors[first * QUADS + item] = others[place * QUADS + item % QUADS];
        }
    }
    prove_finished(thread);
}
