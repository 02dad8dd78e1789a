// Builds a system in the team's tiles, STAGE entries to a pass. Each lane loads and weights one octet of
// one entry, neighbours reading neighbouring memory, and offers it to the tiles that need it.
// The weights are worked out for a round of several passes, an entry to a lane.

const ROUND = STAGE * TILES;

// The place in `others` of an entry's vector. Past the job's end any vector will do, since it gets no weight.
fn locate(job: Job, entry: u32) -> u32 {
    var place = select(0u, job.first + entry, entry < job.count);
    if params.source == INDEXED {
        place = entries[place];
    }
    return place;
}

// `quads` are an octet's two, or the vector's last where there is no such.
fn load_octet(place: u32, quads: vec2u) -> Octet {
    return Octet(others[place * QUADS + quads.x], others[place * QUADS + quads.y]);
}

fn load_value(job: Job, entry: u32) -> f32 {
    return value_of(select(0u, job.first + entry, entry < job.count));
}

// Half an octet of z from that of y. `places` are its numbers' places in the octet.
fn z_of(y: vec4f, places: vec4u, b: f32, is_last: bool, holds_bias: bool) -> vec4f {
    let regressor = select(y, vec4f(1.0), (places == vec4u((WIDTH - 1u) % 8u)) & vec4(holds_bias));
    let ending = select(vec4f(), vec4f(b), places == vec4u(WIDTH % 8u));
    return select(regressor, ending, (places >= vec4u(WIDTH % 8u)) & vec4(is_last));
}

// Half an octet of (a·y, b) from that of z.
fn weighted(z: vec4f, places: vec4u, a: f32, is_last: bool) -> vec4f {
    return select(a * z, z, (places == vec4u(WIDTH % 8u)) & vec4(is_last));
}

fn add_rounds(me: Seat, job: Job, longest: u32) {
    // A lane that is left over repeats the last entry's loads, and its octet goes nowhere.
    let mine = min(me.lane / TILES, STAGE - 1u);
    let octet = me.lane % TILES;
    let quads = min(2u * octet + vec2u(0u, 1u), vec2u(QUADS - 1u));
    let is_last = octet == TILES - 1u;
    let holds_bias = (octet == (WIDTH - 1u) / 8u) & (params.has_bias != 0u);
    // Everything is loaded a pass or a round before it is used, so that arithmetic covers the wait.
    var y = load_octet(locate(job, mine), quads);
    var next_place = locate(job, mine + STAGE);
    var value = load_value(job, me.lane);
    for (var first = 0u; first < longest; first += ROUND) {
        let own = first + me.lane;
        share_weights(me, select(vec2f(), weights_for(job, job.first + own, value), own < job.count));
        value = load_value(job, own + ROUND);
        let end = min(ROUND, longest - first);
        for (var done = 0u; done < end; done += STAGE) {
            let entry = first + done + mine;
            let weights = shared_weights(me, done + mine);
            let bias = select(0.0, number_of(y, (WIDTH - 1u) % 8u), (params.has_bias != 0u) & (entry < job.count));
            let b = weights.y - bias;
            let z = Octet(z_of(y.lo, FOUR, b, is_last, holds_bias), z_of(y.hi, FOUR + 4u, b, is_last, holds_bias));
            let left = Octet(weighted(z.lo, FOUR, weights.x, is_last), weighted(z.hi, FOUR + 4u, weights.x, is_last));
            offer_entries(me, mine, octet, left, z);
            y = load_octet(next_place, quads);
            next_place = locate(job, entry + 2u * STAGE);
            add_entries(me);
        }
    }
}

// `longest` is the most entries that any team of the workgroup has.
fn build_system(me: Seat, job: Job, longest: u32) {
    // A batch with no entries has none bound.
    if longest > 0u {
        add_rounds(me, job, longest);
    }
    complete_system(me, job);
}
