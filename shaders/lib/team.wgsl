// A team of LANES threads works on one system, a tile of its lower triangle each. A workgroup holds
// TEAMS of them, which pass every barrier together.

// A team's workgroup memory is STAGE lines. The odd length puts the teams on different banks.
const POOL = STAGE * LINE + 1u;

var<workgroup> pool: array<vec4f, TEAMS * POOL>;

struct Seat {
    team: u32,
    lane: u32,
    // The thread's tile.
    row: u32,
    column: u32,
}

// Tiles are dealt column by column. Neighbouring threads then touch neighbouring memory, and whole
// subgroups fall idle together as the factorisation moves right. Past the last, `row` is TILES or more.
fn take_seat(thread: u32, first_tile: u32) -> Seat {
    let lane = thread % LANES;
    var rest = first_tile + lane;
    var column = 0u;
    while column + 1u < TILES && rest >= TILES - column {
        rest -= TILES - column;
        column++;
    }
    return Seat(select(thread / LANES, 0u, TEAMS == 1u), lane, column + rest, column);
}

// A team past the end of the dispatch gets a job with no entries, and must write nothing.
fn take_job(index: u32) -> Job {
    var job = jobs[min(index, params.end - 1u)];
    job.count = select(0u, job.count, index < params.end);
    return job;
}

fn line_of(me: Seat, line: u32) -> u32 {
    return me.team * POOL + line * LINE;
}

// A line holds all low quads and then all high ones, so that a subgroup reads consecutive banks.
fn read_octet(line: u32, index: u32) -> Octet {
    return Octet(pool[line + index], pool[line + TILES + index]);
}

fn write_octet(line: u32, index: u32, v: Octet) {
    pool[line + index] = v.lo;
    pool[line + TILES + index] = v.hi;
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

fn tile_at(slot: u32, row: u32, column: u32) -> u32 {
    return slot * SLOT + column * 8u * LINE + 2u * row;
}

fn load_tile(at: u32) -> Tile {
    let right = at + 4u * LINE;
    return Tile(load_quarter(at), load_quarter(at + 1u), load_quarter(right), load_quarter(right + 1u));
}

fn store_tile(at: u32, t: Tile) {
    store_quarter(at, t.ll);
    store_quarter(at + 1u, t.hl);
    store_quarter(at + 4u * LINE, t.lh);
    store_quarter(at + 4u * LINE + 1u, t.hh);
}
