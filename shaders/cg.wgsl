// Preconditioned conjugate-gradient steps from the row's current vector, as in
// src/backend/reference/conjugate.rs. A job with entries never forms its matrix. A row too long for
// one workgroup comes as a stored system instead, with `opens` at 0. `systems` starts with the
// diagonal of w·YᵀY.

var<workgroup> terms: array<Term, BLOCK>;
var<workgroup> goes_on: u32;

// This thread's quads of the matrix times the operand, of the right-hand side and of the preconditioner.
var<private> image: array<vec4f, HELD>;
var<private> right: array<vec4f, HELD>;
var<private> diagonal: array<vec4f, HELD>;
// Whether any entry has a b.
var<private> is_pulled: bool;

fn apply(job: Job, thread: u32) {
    // The entries count in the preconditioner only where there is no YᵀY.
    let counts = params.w == 0.0;
    for (var held = 0u; held < HELD; held++) {
        let quad = min(held * THREADS + thread, QUADS - 1u);
        diagonal[held] = systems[quad] + f32(job.opens) * ridge_of(job, quad);
        image[held] = diagonal[held] * operand[quad];
        right[held] = pull_of(job, quad);
        if job.opens == 0u {
            let at = job.slot * SLOT + 4u * quad * LINE + quad;
            let stored = vec4f(systems[at].x, systems[at + LINE].y, systems[at + 2u * LINE].z, systems[at + 3u * LINE].w);
            diagonal[held] += select(ridge_of(job, quad), stored, counts);
            image[held] += stored_product(job.slot, quad);
            right[held] = stored_right_side(job.slot, quad);
            is_pulled = is_pulled || any(right[held] != vec4f());
        }
    }
    for (var done = 0u; done < job.count; done += BLOCK) {
        let count = min(BLOCK, job.count - done);
        let found = block_terms(job, thread, job.first + done, count);
        if thread < count {
            terms[thread] = found;
            is_pulled = is_pulled || found.b != 0.0 || params.has_bias != 0u;
        }
        workgroupBarrier();
        for (var entry = 0u; entry < select(0u, count, thread < QUADS); entry++) {
            let term = terms[entry];
            for (var held = 0u; held < HELD; held++) {
                let y = regressor(term.y, min(held * THREADS + thread, QUADS - 1u));
                image[held] += term.a * term.product * y;
                right[held] += term.b * y;
                diagonal[held] += select(0.0, term.a, counts) * y * y;
            }
        }
    }
}

// The preconditioner times `v`. It is zero past the last unknown, so nothing there ever moves.
fn preconditioned(v: vec4f, held: u32, thread: u32) -> vec4f {
    let usable = is_unknown(held * THREADS + thread) & (diagonal[held] > vec4f());
    return select(vec4f(), v / select(vec4f(1.0), diagonal[held], usable), usable);
}

fn run(group: vec3u, ids: Ids) {
    let index = params.first + group.x;
    let job = jobs[index];
    var x = array<vec4f, HELD>();
    for (var held = 0u; held < HELD; held++) {
        if held * THREADS + ids.thread < QUADS {
            x[held] = vectors[vector_of(job) + held * THREADS + ids.thread];
        }
    }
    var direction = x;
    var residual = array<vec4f, HELD>();
    var squared = 0.0;
    var enough = 0.0;
    var is_zero = false;
    var sound = true;
    // Step 0 finds the residual.
    for (var step = 0u; step <= params.steps; step++) {
        for (var held = 0u; held < HELD; held++) {
            if held * THREADS + ids.thread < QUADS {
                operand[held * THREADS + ids.thread] = direction[held];
            }
        }
        workgroupBarrier();
        apply(job, ids.thread);
        var own = vec4f(0.0, 0.0, f32(is_pulled), 0.0);
        for (var held = 0u; held < HELD; held++) {
            own += vec4f(dot(direction[held], image[held]), dot(x[held], diagonal[held] * x[held]), 0.0, 0.0);
        }
        let sums = workgroup_sum(ids, own);
        let curvature = sums.x;
        let length = select(0.0, squared / select(1.0, curvature, curvature > 0.0), curvature > 0.0);
        own = vec4f();
        for (var held = 0u; held < HELD; held++) {
            x[held] += length * direction[held];
            if step == 0u && params.depth != 0u {
                right[held] -= means[job.row * QUADS + min(held * THREADS + ids.thread, QUADS - 1u)];
            }
            residual[held] = select(residual[held] - length * image[held], right[held] - image[held], step == 0u);
            own += vec4f(dot(residual[held], preconditioned(residual[held], held, ids.thread)), f32(!finite(x[held])), 0.0, 0.0);
        }
        let next = workgroup_sum(ids, own);
        if step == 0u {
            enough = CG_FLOOR * (next.x + sums.y);
            is_zero = sums.z == 0.0 && params.has_means == 0u;
        }
        // A square that overflows or vanishes in f32 would pass for convergence.
        sound = finite(sums) && finite(next) && next.y == 0.0 && enough > 1e-36 && (step == 0u || curvature > 0.0);
        let kept = select(next.x / select(1.0, squared, step > 0u), 0.0, step == 0u);
        for (var held = 0u; held < HELD; held++) {
            direction[held] = preconditioned(residual[held], held, ids.thread) + kept * direction[held];
        }
        squared = next.x;
        if ids.thread == 0u {
            goes_on = u32(sound && !is_zero && squared > enough);
        }
        if workgroupUniformLoad(&goes_on) == 0u {
            break;
        }
    }
    // A failed row keeps its vector.
    for (var held = 0u; held < HELD; held++) {
        if held * THREADS + ids.thread < QUADS && (sound || is_zero) {
            vectors[vector_of(job) + held * THREADS + ids.thread] = select(x[held], vec4f(), is_zero);
        }
    }
    if ids.thread == 0u {
        results[index] = unless_blank(job, select(FAILED, SOLVED, sound || is_zero));
    }
    prove_finished(ids.thread);
}
