// Loads a stored system for factorising. Under x ≥ 0 the row's vector marks the free unknowns by
// being positive, and the others get the equation x = 0.

var<workgroup> has_work: u32;

// Whether any of the workgroup's jobs is still unsettled.
fn any_unsettled(first: u32, thread: u32) -> bool {
    if thread == 0u {
        var found = 0u;
        for (var index = first; index < min(first + TEAMS, params.end); index++) {
            found |= u32(!is_settled(results[index]));
        }
        has_work = found;
    }
    return workgroupUniformLoad(&has_work) != 0u;
}

// 1 for each number of a quad that is free, else 0.
fn freedom(job: Job, quad: u32) -> vec4f {
    let positive = vectors[vector_of(job) + min(quad, QUADS - 1u)] > vec4f();
    return select(vec4f(), vec4f(1.0), positive | is_bias(quad) | !is_unknown(quad));
}

fn masked(m: mat4x4f, rows: vec4f, columns: vec4f) -> mat4x4f {
    return mat4x4f(m[0] * rows * columns.x, m[1] * rows * columns.y, m[2] * rows * columns.z, m[3] * rows * columns.w);
}

// The right-hand side is noted first, since a trial may hold all of it at zero.
fn load_system(job: Job, spot: Spot) -> Tile {
    var t = load_tile(job.slot, spot);
    note_right_side(t, spot);
    if params.nonnegative != 0u {
        let rows = Octet(freedom(job, 2u * spot.row), freedom(job, 2u * spot.row + 1u));
        let columns = Octet(freedom(job, 2u * spot.column), freedom(job, 2u * spot.column + 1u));
        t.ll = masked(t.ll, rows.lo, columns.lo);
        t.hl = masked(t.hl, rows.hi, columns.lo);
        t.lh = masked(t.lh, rows.lo, columns.hi);
        t.hh = masked(t.hh, rows.hi, columns.hi);
        if spot.row == spot.column {
            t = plus_diagonal(t, Octet(1.0 - rows.lo, 1.0 - rows.hi));
        }
    }
    return t;
}
