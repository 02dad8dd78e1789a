// Builds a system in the team's tiles. With z = (y, b), it sums (a·y, b)·zᵀ over the entries, so
// the right-hand side is one more row of the same pass.

var<workgroup> staged_a: array<f32, TEAMS * (STAGE + 1u)>;

// Puts one quad of an entry's z into the pool. `stored` is that quad of y, or y's last.
fn stage(me: Seat, line: u32, quad: u32, at: u32, stored: vec4f) {
    var z = select(vec4f(), as_regressor(stored, quad), quad < QUADS);
    if quad == WIDTH / 4u {
        let weights = weights_of(at);
        z[WIDTH % 4u] = weights.y - bias_in(stored);
        staged_a[me.team * (STAGE + 1u) + line] = weights.x;
    }
    pool[line_of(me, line) + quad % 2u * TILES + quad / 2u] = z;
}

// Copies `count` entries to the pool. Neighbouring threads read neighbouring quads of one vector,
// and each has four loads in flight. A last group of under four repeats its last entry.
fn stage_entries(me: Seat, first: u32, count: u32) {
    for (var item = me.lane; item < (count + 3u) / 4u * LINE; item += LANES) {
        let line = item / LINE * 4u;
        let quad = item % LINE;
        let at = first + min(line + FOUR, vec4u(count - 1u));
        let y = others_of(at) + min(quad, QUADS - 1u);
        let stored = mat4x4f(others[y.x], others[y.y], others[y.z], others[y.w]);
        stage(me, line, quad, at.x, stored[0]);
        stage(me, line + 1u, quad, at.y, stored[1]);
        stage(me, line + 2u, quad, at.z, stored[2]);
        stage(me, line + 3u, quad, at.w, stored[3]);
    }
}

// `longest` is the most entries that any team of the workgroup has.
fn add_entries(me: Seat, job: Job, longest: u32) {
    let row = min(me.row, TILES - 1u);
    let last = vec4(row == TILES - 1u);
    let b_in_lo = last & (FOUR == vec4u(WIDTH % 8u));
    let b_in_hi = last & (FOUR + 4u == vec4u(WIDTH % 8u));
    for (var done = 0u; done < longest; done += STAGE) {
        let count = min(STAGE, job.count - min(done, job.count));
        stage_entries(me, job.first + done, count);
        workgroupBarrier();
        for (var line = 0u; line < count; line++) {
            let a = staged_a[me.team * (STAGE + 1u) + line];
            let z = read_octet(line_of(me, line), row);
            let left = Octet(select(a * z.lo, z.lo, b_in_lo), select(a * z.hi, z.hi, b_in_hi));
            add_outer(left, read_octet(line_of(me, line), me.column));
        }
        workgroupBarrier();
    }
}

// Adds w·YᵀY and diag(d).
fn add_shared_terms(me: Seat, job: Job) {
    if params.w != 0.0 {
        let at = tile_at(SHARED_SLOT, me.row, me.column);
        tile.ll += load_quarter(at);
        tile.hl += load_quarter(at + 1u);
        tile.lh += load_quarter(at + 4u * LINE);
        tile.hh += load_quarter(at + 4u * LINE + 1u);
    }
    if me.row == me.column {
        add_to_diagonal(Octet(ridge_of(job, 2u * me.row), ridge_of(job, 2u * me.row + 1u)));
    }
}
