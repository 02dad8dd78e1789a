// One round of block principal pivoting for x ≥ 0 (Júdice and Pires). It checks a trial solution
// against the optimality conditions. If they hold the row is solved; if not, the unknowns at fault
// change sides, and the vector becomes the marks of the next trial: 1 for free, 0 for held.

// A held unknown stays held unless its gradient passes this share of the mean |b|.
const TOLERANCE = 1e-6;
// Rounds without progress before only one unknown moves at a time, which cannot cycle.
const PATIENCE = 3u;

var<workgroup> old_result: u32;
var<workgroup> last_at_fault: atomic<u32>;

// Above ON_TRIAL's two bits, a result holds the rounds without progress (two bits) and then
// the most unknowns that have been right at once.
fn next_result(old: u32, right: u32) -> u32 {
    let best = old >> 4u;
    let stalls = select(min(((old >> 2u) & 3u) + 1u, PATIENCE), 0u, right > best);
    return ON_TRIAL | (stalls << 2u) | (max(best, right) << 4u);
}

fn run(group: vec3u, ids: Ids) {
    let index = params.first + group.x;
    if ids.thread == 0u {
        old_result = results[index];
        atomicStore(&last_at_fault, 0u);
    }
    let old = workgroupUniformLoad(&old_result);
    if (old & ON_TRIAL) == ON_TRIAL {
        let job = jobs[index];
        let mine = ids.thread < QUADS;
        let quad = min(ids.thread, QUADS - 1u);
        var x = vec4f();
        if mine {
            x = vectors[vector_of(job) + quad];
            operand[quad] = x;
        }
        let b = select(vec4f(), stored_right_side(job.slot, quad), mine);
        let least = dot(workgroup_sum(ids, abs(b)), vec4f(TOLERANCE / f32(WIDTH)));
        let descent = b - stored_product(job.slot, quad);

        let bounded = is_unknown(ids.thread) & !is_bias(quad);
        let at_fault = bounded & ((x < vec4f()) | ((x == vec4f()) & (descent > vec4f(least))));
        let places = select(vec4u(), 4u * quad + FOUR, at_fault);
        atomicMax(&last_at_fault, max(max(places.x, places.y), max(places.z, places.w)));
        let overflow = f32(!finite(descent) || !finite(vec4f(least)));
        let counts = workgroup_sum(ids, vec4f(dot(vec4f(at_fault), vec4f(1.0)), overflow, 0.0, 0.0));
        let faults = u32(counts.x);

        let next = next_result(old, WIDTH + 1u - faults);
        let all_move = ((next >> 2u) & 3u) < PATIENCE;
        let moves = at_fault & (vec4(all_move) | (places == vec4u(atomicLoad(&last_at_fault))));
        if mine && faults > 0u {
            vectors[vector_of(job) + quad] = vec4f((x != vec4f()) != moves);
        }
        if ids.thread == 0u {
            results[index] = select(select(next, SOLVED, faults == 0u), FAILED, counts.y > 0.0);
        }
    }
    prove_finished(ids.thread);
}
