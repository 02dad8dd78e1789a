// Adds entries to the team's tiles through workgroup memory.

var<workgroup> round_weights: array<vec2f, THREADS>;

// Lane `i` brings the (a, b) of the round's entry `i`. Every thread calls it.
fn share_weights(me: Seat, weights: vec2f) {
    round_weights[me.team * LANES + me.lane] = weights;
    workgroupBarrier();
}

fn shared_weights(me: Seat, entry: u32) -> vec2f {
    return round_weights[me.team * LANES + entry];
}

// Each lane brings its octet of (a·y, b) and of z. The pool takes STAGE lines of the one, and then of the other.
// Every thread calls it.
fn offer_entries(me: Seat, entry: u32, octet: u32, left: Octet, right: Octet) {
    if ROUND == LANES || me.lane < ROUND {
        write_octet(line_of(me, entry), octet, left);
        write_octet(line_of(me, STAGE + entry), octet, right);
    }
    workgroupBarrier();
}

// Adds the entries on offer. Every thread calls it.
fn add_entries(me: Seat) {
    for (var line = 0u; line < STAGE; line++) {
        let left = read_octet(line_of(me, line), min(me.spot.row, TILES - 1u));
        tile = plus_outer(tile, left, read_octet(line_of(me, STAGE + line), me.spot.column));
    }
    workgroupBarrier();
}

fn complete_system(me: Seat, job: Job) {
    tile = completed(tile, me.spot, job);
}

fn store_system(me: Seat, job: Job) {
    if me.spot.row < TILES {
        store_both_ways(job.slot, me.spot, tile);
    }
}
