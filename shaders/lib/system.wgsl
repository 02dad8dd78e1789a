// Building and storing one tile of a system. With z = (y, b), a system is the sum of (a·y, b)·zᵀ
// over the entries, so the right-hand side is one more row of the same pass.

// Where a tile is in its matrix, counted in tiles.
struct Spot {
    row: u32,
    column: u32,
}

// The tiles of the lower triangle are numbered column by column, so that neighbouring threads touch
// neighbouring memory. Past the last, `row` is TILES or more.
fn spot_of(number: u32) -> Spot {
    var rest = number;
    var column = 0u;
    while column + 1u < TILES && rest >= TILES - column {
        rest -= TILES - column;
        column++;
    }
    return Spot(column + rest, column);
}

// A team past the end of the dispatch gets a job with no entries, and must write nothing.
fn take_job(index: u32) -> Job {
    var job = jobs[min(index, params.end - 1u)];
    job.count = select(0u, job.count, index < params.end);
    return job;
}

fn load_quarter(at: u32) -> mat4x4f {
    return mat4x4f(systems[at], systems[at + LINE], systems[at + 2u * LINE], systems[at + 3u * LINE]);
}

fn store_quarter(at: u32, m: mat4x4f) {
    systems[at] = m[0];
    systems[at + LINE] = m[1];
    systems[at + 2u * LINE] = m[2];
    systems[at + 3u * LINE] = m[3];
}

fn tile_at(slot: u32, spot: Spot) -> u32 {
    return slot * SLOT + spot.column * 8u * LINE + 2u * spot.row;
}

fn load_tile(slot: u32, spot: Spot) -> Tile {
    let left = tile_at(slot, spot);
    let right = left + 4u * LINE;
    return Tile(load_quarter(left), load_quarter(left + 1u), load_quarter(right), load_quarter(right + 1u));
}

fn store_tile(slot: u32, spot: Spot, t: Tile) {
    let left = tile_at(slot, spot);
    store_quarter(left, t.ll);
    store_quarter(left + 1u, t.hl);
    store_quarter(left + 4u * LINE, t.lh);
    store_quarter(left + 4u * LINE + 1u, t.hh);
}

// The matrix whose lower triangle is that of `m`.
fn symmetric(m: mat4x4f) -> mat4x4f {
    let t = transpose(m);
    return mat4x4f(m[0], vec4f(t[1].x, m[1].yzw), vec4f(t[2].xy, m[2].zw), t[3]);
}

// Stores a tile of the lower triangle, and its mirror image.
fn store_both_ways(slot: u32, spot: Spot, t: Tile) {
    var lower = t;
    if spot.row == spot.column {
        lower = Tile(symmetric(t.ll), t.hl, transpose(t.hl), symmetric(t.hh));
    } else if TILES > 1u { // One tile has no mirror image, and FXC crashes on this branch for it.
        store_tile(slot, Spot(spot.column, spot.row), transposed(t));
    }
    store_tile(slot, spot, lower);
}

// The tile plus its share of w·YᵀY, diag(d) and d∘m, if the job opens its row.
fn completed(t: Tile, spot: Spot, job: Job) -> Tile {
    var sum = t;
    if job.opens != 0u && params.w != 0.0 && spot.row < TILES {
        let left = tile_at(SHARED_SLOT, spot);
        sum.ll += load_quarter(left);
        sum.hl += load_quarter(left + 1u);
        sum.lh += load_quarter(left + 4u * LINE);
        sum.hh += load_quarter(left + 4u * LINE + 1u);
    }
    if job.opens != 0u && spot.row == spot.column {
        sum = plus_diagonal(sum, Octet(ridge_of(job, 2u * spot.row), ridge_of(job, 2u * spot.row + 1u)));
    }
    if job.opens != 0u && params.has_means != 0u && spot.row == TILES - 1u {
        let right_side = Octet(vec4f(FOUR == vec4u(WIDTH % 8u)), vec4f(FOUR + 4u == vec4u(WIDTH % 8u)));
        sum = plus_outer(sum, right_side, Octet(pull_of(job, 2u * spot.column), pull_of(job, 2u * spot.column + 1u)));
    }
    return sum;
}
