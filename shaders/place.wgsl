// Counts the candidates that come before each of four targets of one query. A job is nine listed
// numbers: the query, the targets' keys, and for each the number of candidates that win a tie.

@group(0) @binding(6) var<storage, read_write> keys: array<u32>;

fn four_entries(at: u32) -> vec4u {
    return vec4u(entries[at], entries[at + 1u], entries[at + 2u], entries[at + 3u]);
}

fn run(group: vec3u, ids: Ids) {
    let index = params.first + group.x;
    let row = entries[9u * index] * pitch();
    let targets = four_entries(9u * index + 1u);
    let earlier = four_entries(9u * index + 5u);
    // A part is far too short for these to round.
    var before = vec4f();
    for (var candidate = ids.thread; candidate < params.part_len; candidate += THREADS) {
        let key = vec4u(keys[row + candidate]);
        before += vec4f((key > targets) | ((key == targets) & (vec4u(candidate) < earlier)));
    }
    let total = vec4u(workgroup_sum(ids, before));
    if ids.thread < 4u {
        results[4u * index + ids.thread] = total[ids.thread];
    }
    prove_finished(ids.thread);
}
