// Conjugate gradients on the stored system of a row that is too long for `cg`. It lacks w·YᵀY.

fn begin(job: Job, held: u32, quad: u32) {
    let at = job.slot * SLOT + 4u * quad * LINE + quad;
    let stored = vec4f(systems[at].x, systems[at + LINE].y, systems[at + 2u * LINE].z, systems[at + 3u * LINE].w);
    // The entries count in the preconditioner only where there is no YᵀY.
    diagonal[held] = systems[quad] + select(ridge_of(job, quad), stored, params.w == 0.0);
    residual[held] = stored_right_side(job.slot, quad);
    is_pulled = is_pulled || any(residual[held] != vec4f());
}

// No stored system is so wide that a thread has two quads.
fn multiply(job: Job, thread: u32, step: u32) {
    if thread < QUADS {
        image[0] = systems[thread] * operand[thread] + stored_product(job.slot, thread);
    }
}
