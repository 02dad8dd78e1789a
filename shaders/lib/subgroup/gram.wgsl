// Builds a system in the team's tiles. Each lane loads one octet of an entry, neighbours reading
// neighbouring memory, and shuffles hand it to the tiles that need it.

// Entries that the team holds at a time.
const STEP = LANES / TILES;

struct Loaded {
    y: Octet,
    weights: vec2f,
}

// Where the vector of the job's entry `entry` starts, if this lane is to load from it.
fn locate(me: Seat, job: Job, entry: u32) -> u32 {
    var y = 0u;
    if entry < job.count && me.lane < STEP * TILES {
        y = other_of(job.first + entry);
    }
    return y;
}

// Zeros past the job's end.
fn load(me: Seat, job: Job, entry: u32, y: u32) -> Loaded {
    let quad = 2u * (me.lane % TILES);
    var loaded = Loaded();
    if entry < job.count && me.lane < STEP * TILES {
        loaded.y = Octet(others[y + min(quad, QUADS - 1u)], others[y + min(quad + 1u, QUADS - 1u)]);
        if quad + 2u == LINE {
            loaded.weights = weights_of(job, job.first + entry);
        }
    }
    return loaded;
}

// `longest` is the most entries that any team of the workgroup has.
fn build_system(me: Seat, job: Job, longest: u32) {
    let mine = me.lane / TILES;
    let quad = 2u * (me.lane % TILES);
    // Indices are loaded two steps ahead and vectors one, so that arithmetic covers the wait.
    var next = load(me, job, mine, locate(me, job, mine));
    var after_next = locate(me, job, mine + STEP);
    for (var done = 0u; done < longest; done += STEP) {
        let now = next;
        next = load(me, job, done + mine + STEP, after_next);
        after_next = locate(me, job, done + mine + 2u * STEP);
        // Past the job's end a and b are zero, and so is the product.
        let z = Octet(z_of(now.y.lo, quad, now.weights.y), z_of(now.y.hi, quad + 1u, now.weights.y));
        for (var first = 0u; first < STEP * TILES; first += TILES) {
            let a = subgroupShuffle(now.weights.x, me.leader + first + TILES - 1u);
            for (var held = 0u; held < HELD; held++) {
                let row = min(spots[held].row, TILES - 1u);
                let left = weighted(from_lane(me, first + row, z), row, a);
                tiles[held] = plus_outer(tiles[held], left, from_lane(me, first + spots[held].column, z));
            }
        }
    }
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
