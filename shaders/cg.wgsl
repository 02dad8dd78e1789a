// Conjugate-gradient steps from the row's current vector. A job with entries never forms its matrix.
// A row too long for one workgroup comes as a stored system instead, with `opens` at 0.

var<workgroup> terms: array<Term, BLOCK>;
var<workgroup> goes_on: u32;

struct Sides {
    left: vec4f,
    right: vec4f,
}

// This thread's quad of A·v and of the right-hand side, from its quad of v.
fn apply(job: Job, thread: u32, v: vec4f) -> Sides {
    let mine = thread < QUADS;
    if mine {
        operand[thread] = v;
    }
    workgroupBarrier();
    var sides = Sides();
    for (var done = 0u; done < job.count; done += BLOCK) {
        let count = min(BLOCK, job.count - done);
        let term = block_terms(thread, job.first + done, count);
        if thread < count {
            terms[thread] = term;
        }
        workgroupBarrier();
        for (var entry = 0u; entry < select(0u, count, mine); entry++) {
            let term = terms[entry];
            let y = regressor(term.y, thread);
            sides.left += term.a * term.product * y;
            sides.right += term.b * y;
        }
    }
    let stored = job.opens == 0u;
    if mine && (stored || params.w != 0.0) {
        sides.left += stored_product(select(SHARED_SLOT, job.slot, stored), thread);
    }
    if mine && stored {
        sides.right = stored_right_side(job.slot, thread);
    } else {
        sides.left += ridge_of(job, thread) * v;
    }
    return sides;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, ids: Ids) {
    let index = params.first + group.x;
    let job = jobs[index];
    var x = vec4f();
    if ids.thread < QUADS {
        x = vectors[vector_of(job) + ids.thread];
    }
    var direction = x;
    var residual = vec4f();
    var squared = 0.0;
    var enough = 0.0;
    var is_zero = false;
    var sound = true;
    // Step 0 finds the residual.
    for (var step = 0u; step <= params.steps; step++) {
        let sides = apply(job, ids.thread, direction);
        let nonzero = f32(any(sides.right != vec4f()));
        let sums = workgroup_sum(ids, vec4f(dot(direction, sides.left), dot(sides.right, sides.right), nonzero, 0.0));
        let curvature = sums.x;
        if step == 0u {
            residual = sides.right - sides.left;
            enough = CG_FLOOR * sums.y;
            is_zero = sums.z == 0.0;
        } else if curvature > 0.0 {
            x += squared / curvature * direction;
            residual -= squared / curvature * sides.left;
        }
        let next = workgroup_sum(ids, vec4f(dot(residual, residual), f32(!finite(x)), 0.0, 0.0));
        // A square that overflows or vanishes in f32 would pass for convergence.
        sound = finite(sums) && finite(next) && next.y == 0.0 && enough > 1e-36 && (step == 0u || curvature > 0.0);
        direction = residual + select(next.x / select(1.0, squared, step > 0u), 0.0, step == 0u) * direction;
        squared = next.x;
        if ids.thread == 0u {
            goes_on = u32(sound && squared > enough);
        }
        if workgroupUniformLoad(&goes_on) == 0u {
            break;
        }
    }
    // A failed row keeps its vector, which is where the f64 solve starts from.
    if ids.thread < QUADS && (sound || is_zero) {
        vectors[vector_of(job) + ids.thread] = select(x, vec4f(), is_zero);
    }
    if ids.thread == 0u {
        results[index] = select(FAILED, SOLVED, sound || is_zero);
    }
    prove_finished(ids.thread);
}
