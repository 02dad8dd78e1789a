// Adds entries to the team's tiles through shuffles.

var<private> round_weights: vec2f;
var<private> offered_left: Octet;
var<private> offered_right: Octet;

// Lane `i` brings the (a, b) of the round's entry `i`.
fn share_weights(me: Seat, weights: vec2f) {
    round_weights = weights;
}

// Every thread calls it.
fn shared_weights(me: Seat, entry: u32) -> vec2f {
    return subgroupShuffle(round_weights, me.leader + entry);
}

// Each lane brings its octet of (a·y, b) and of z.
fn offer_entries(me: Seat, entry: u32, octet: u32, left: Octet, right: Octet) {
    offered_left = left;
    offered_right = right;
}

// Adds the entries on offer. Every thread calls it.
fn add_entries(me: Seat) {
    for (var first = 0u; first < ROUND; first += TILES) {
        for (var held = 0u; held < HELD; held++) {
            let left = from_lane(me, first + min(spots[held].row, TILES - 1u), offered_left);
            tiles[held] = plus_outer(tiles[held], left, from_lane(me, first + spots[held].column, offered_right));
        }
    }
}

fn complete_system(me: Seat, job: Job) {
    for (var held = 0u; held < HELD; held++) {
        tiles[held] = completed(tiles[held], spots[held], job);
    }
}

fn store_system(me: Seat, job: Job) {
    for (var held = 0u; held < HELD; held++) {
        if spots[held].row < TILES {
            store_both_ways(job.slot, spots[held], tiles[held]);
        }
    }
}
