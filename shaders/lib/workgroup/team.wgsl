// A team of LANES threads works on one system, a tile each. A workgroup holds TEAMS of them, which
// pass every barrier together.

// A team's workgroup memory has two lines for each staged entry, and at least the three of a solve. The odd
// length puts the teams on different banks.
const POOL = max(2u * STAGE, 3u) * LINE + 1u;

var<workgroup> pool: array<vec4f, TEAMS * POOL>;
var<private> tile: Tile;

struct Seat {
    team: u32,
    lane: u32,
    spot: Spot,
}

// `share` counts the workgroups that a triangle is spread over.
fn take_seat(ids: Ids, share: u32) -> Seat {
    let lane = ids.thread % LANES;
    return Seat(select(ids.thread / LANES, 0u, TEAMS == 1u), lane, spot_of(share * LANES + lane));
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
