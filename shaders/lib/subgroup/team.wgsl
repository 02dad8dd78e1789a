// A team of LANES threads lies within one subgroup and trades registers by shuffles, so it needs no
// workgroup memory and no barriers. Every CREW threads of a subgroup hold as many teams as fit.

const TRIANGLE = TILES * (TILES + 1u) / 2u;
// Tiles to a thread: one on a GPU, more where subgroups are as narrow as a CPU's vectors. There
// are at least TILES lanes, so a thread never holds two tiles of a column.
const HELD = (TRIANGLE + LANES - 1u) / LANES;

var<private> tiles: array<Tile, HELD>;
var<private> spots: array<Spot, HELD>;

struct Seat {
    team: u32,
    // LANES or more for a thread that its crew has left over, which holds no tile.
    lane: u32,
    // The subgroup's index of the team's first thread.
    leader: u32,
}

fn take_seat(ids: Ids, share: u32) -> Seat {
    if ids.subgroups * ids.subgroup_size != THREADS || ids.subgroup_size % CREW != 0u {
        atomicOr(&tally.trouble, ODD_SUBGROUPS);
    }
    let crew = (ids.subgroup * ids.subgroup_size + ids.member) / CREW;
    let team = min(ids.member % CREW / LANES, CREW / LANES - 1u);
    let lane = ids.member % CREW - team * LANES;
    for (var held = 0u; held < HELD; held++) {
        spots[held] = spot_of(select(TRIANGLE, held * LANES + lane, lane < LANES));
    }
    return Seat(crew * (CREW / LANES) + team, lane, ids.member - lane);
}

// The value of `v` in one of the team's lanes. Every thread must call it.
fn from_lane(me: Seat, lane: u32, v: Octet) -> Octet {
    return Octet(subgroupShuffle(v.lo, me.leader + lane), subgroupShuffle(v.hi, me.leader + lane));
}

// The inverse of `spot_of`.
fn number_at(row: u32, column: u32) -> u32 {
    return column * (2u * TILES - column - 1u) / 2u + row;
}
