// Preconditioned conjugate-gradient steps from the row's current vector, as in
// src/backend/reference/conjugate.rs. `systems` starts with the diagonal of w·YᵀY. The kernel gives
// `begin`, which sets a quad's right-hand side and preconditioner, and `multiply`, which sets `image`.
//
// A thread owns the quads `thread`, `thread + THREADS` and so on of each vector, and holds zeros past
// its end. The operand is the direction.

const HELD = (QUADS + THREADS - 1u) / THREADS;

var<workgroup> goes_on: u32;

var<private> x: array<vec4f, HELD>;
var<private> residual: array<vec4f, HELD>;
// The matrix times the direction. In step 0 a kernel may take a part of the right-hand side from it.
var<private> image: array<vec4f, HELD>;
// The preconditioner.
var<private> diagonal: array<vec4f, HELD>;
// Whether the entries have any share in the right-hand side.
var<private> is_pulled: bool;

// Zero past the vector's end.
fn operand_at(quad: u32) -> vec4f {
    return select(vec4f(), operand[min(quad, QUADS - 1u)], quad < QUADS);
}

// The first direction is x, whose image gives the residual.
fn start_from_vector(job: Job, held: u32, quad: u32) {
    x[held] = vectors[vector_of(job) + quad];
    operand[quad] = x[held];
    begin(job, held, quad);
    if params.has_coupling != 0u {
        residual[held] -= means[job.row * QUADS + quad];
    }
}

// The preconditioner times the residual. It is zero past the last unknown, so nothing there ever moves.
fn preconditioned(held: u32, thread: u32) -> vec4f {
    let usable = is_unknown(held * THREADS + thread) & (diagonal[held] > vec4f());
    return select(vec4f(), residual[held] / select(vec4f(1.0), diagonal[held], usable), usable);
}

fn run(group: vec3u, ids: Ids) {
    let index = params.first + group.x;
    let job = jobs[index];
    let thread = ids.thread;
    for (var held = 0u; held < HELD; held++) {
        if held * THREADS + thread < QUADS {
            start_from_vector(job, held, held * THREADS + thread);
        }
    }
    var squared = 0.0;
    var enough = 0.0;
    var is_zero = false;
    var sound = true;
    // Step 0 finds the residual.
    for (var step = 0u; step <= params.steps; step++) {
        workgroupBarrier();
        multiply(job, thread, step);
        var own = vec4f(0.0, 0.0, f32(is_pulled), 0.0);
        for (var held = 0u; held < HELD; held++) {
            own.x += dot(operand_at(held * THREADS + thread), image[held]);
            own.y += dot(x[held], diagonal[held] * x[held]);
        }
        let sums = workgroup_sum(ids, own);
        let curvature = sums.x;
        let length = select(0.0, squared / select(1.0, curvature, curvature > 0.0), curvature > 0.0);
        own = vec4f();
        for (var held = 0u; held < HELD; held++) {
            x[held] += length * operand_at(held * THREADS + thread);
            residual[held] -= select(length, 1.0, step == 0u) * image[held];
            own += vec4f(dot(residual[held], preconditioned(held, thread)), f32(!finite(x[held])), 0.0, 0.0);
        }
        let next = workgroup_sum(ids, own);
        if step == 0u {
            enough = CG_FLOOR * (next.x + sums.y);
            is_zero = sums.z == 0.0 && params.has_means == 0u;
        }
        // A square that overflows or vanishes in f32 would pass for convergence.
        sound = finite(sums) && finite(next) && next.y == 0.0 && enough > 1e-36 && (step == 0u || curvature > 0.0);
        let carried = select(next.x / select(1.0, squared, step > 0u), 0.0, step == 0u);
        for (var held = 0u; held < HELD; held++) {
            if held * THREADS + thread < QUADS {
                operand[held * THREADS + thread] = preconditioned(held, thread) + carried * operand[held * THREADS + thread];
            }
        }
        squared = next.x;
        if thread == 0u {
            goes_on = u32(sound && !is_zero && squared > enough);
        }
        if workgroupUniformLoad(&goes_on) == 0u {
            break;
        }
    }
    // A failed row keeps its vector.
    for (var held = 0u; held < HELD; held++) {
        if held * THREADS + thread < QUADS && (sound || is_zero) {
            vectors[vector_of(job) + held * THREADS + thread] = select(x[held], vec4f(), is_zero);
        }
    }
    if thread == 0u {
        results[index] = unless_blank(job, select(FAILED, SOLVED, sound || is_zero));
    }
    prove_finished(thread);
}
