// Adds the matrices that `moments` made of `part_len` pieces, from piece `part_start` on, to their total. It
// goes strictly in order, so that the total does not depend on how many pieces are stored at a time.
// A job is a quad. The total's vectors lie LINE quads apart, as a stored system's do.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let quad = params.first + group.x * THREADS + thread;
    if quad < params.end {
        let at = params.total_at + quad / QUADS * LINE + quad % QUADS;
        var total = systems[at];
        let end = params.part_start + params.part_len;
        // Four loads are in flight at a time.
        for (var piece = params.part_start; piece < end; piece += 4u) {
            for (var next = 0u; next < 4u; next++) {
                let addend = systems[piece_at(min(piece + next, end - 1u)) + quad];
                total = select(total, total + addend, piece + next < end);
            }
        }
        systems[at] = total;
    }
    prove_finished(thread);
}
