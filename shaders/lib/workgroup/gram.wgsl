// Builds a system in the team's tiles, from STAGE entries at a time in workgroup memory.

var<workgroup> staged_a: array<f32, TEAMS * (STAGE + 1u)>;

// Puts one quad of an entry's z into the pool.
fn stage(me: Seat, job: Job, line: u32, quad: u32, at: u32, stored: vec4f) {
    var weights = vec2f();
    if quad == WIDTH / 4u {
        weights = weights_of(job, at);
        staged_a[me.team * (STAGE + 1u) + line] = weights.x;
    }
    pool[line_of(me, line) + quad % 2u * TILES + quad / 2u] = z_of(stored, quad, weights.y);
}

// Copies `count` entries to the pool. Neighbouring threads read neighbouring quads of one vector,
// and each has four loads in flight. A last group of under four repeats its last entry.
fn stage_entries(me: Seat, job: Job, first: u32, count: u32) {
    for (var item = me.lane; item < (count + 3u) / 4u * LINE; item += LANES) {
        let line = item / LINE * 4u;
        let quad = item % LINE;
        let at = first + min(line + FOUR, vec4u(count - 1u));
        let y = others_of(at) + min(quad, QUADS - 1u);
        let stored = mat4x4f(others[y.x], others[y.y], others[y.z], others[y.w]);
        stage(me, job, line, quad, at.x, stored[0]);
        stage(me, job, line + 1u, quad, at.y, stored[1]);
        stage(me, job, line + 2u, quad, at.z, stored[2]);
        stage(me, job, line + 3u, quad, at.w, stored[3]);
    }
}

// `longest` is the most entries that any team of the workgroup has.
fn build_system(me: Seat, job: Job, longest: u32) {
    let row = min(me.spot.row, TILES - 1u);
    for (var done = 0u; done < longest; done += STAGE) {
        let count = min(STAGE, job.count - min(done, job.count));
        stage_entries(me, job, job.first + done, count);
        workgroupBarrier();
        for (var line = 0u; line < count; line++) {
            let a = staged_a[me.team * (STAGE + 1u) + line];
            let left = weighted(read_octet(line_of(me, line), row), row, a);
            tile = plus_outer(tile, left, read_octet(line_of(me, line), me.spot.column));
        }
        workgroupBarrier();
    }
    tile = completed(tile, me.spot, job);
}

fn store_system(me: Seat, job: Job) {
    if me.spot.row < TILES {
        store_both_ways(job.slot, me.spot, tile);
    }
}
