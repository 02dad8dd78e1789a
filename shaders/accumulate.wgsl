// Builds the system of one piece of a row, or of YᵀY, and stores it. A triangle with more tiles
// than a workgroup has threads is shared out along y.

// The matrix whose lower triangle is that of `m`.
fn symmetric(m: mat4x4f) -> mat4x4f {
    let t = transpose(m);
    return mat4x4f(m[0], vec4f(t[1].x, m[1].yzw), vec4f(t[2].xy, m[2].zw), t[3]);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let me = take_seat(thread, group.y * LANES);
    let first = params.first + group.x * TEAMS;
    let index = first + me.team;
    let job = take_job(index);
    add_entries(me, job, jobs[first].count);

    if index < params.end && me.row < TILES {
        if job.opens != 0u {
            add_shared_terms(me, job);
        }
        if me.row == me.column {
            tile = Tile(symmetric(tile.ll), tile.hl, transpose(tile.hl), symmetric(tile.hh));
        } else {
            store_tile(tile_at(job.slot, me.column, me.row), transposed(tile));
        }
        store_tile(tile_at(job.slot, me.row, me.column), tile);
    }
    prove_finished(thread);
}
