// A job's share of the loss: its entries, and its row's ridge if it opens the row. With c = a + w,
// an entry's a·s² − 2·b·s + b²/c is taken as (c·s − b)²/c − w·s², which cancels less.

fn run(group: vec3u, ids: Ids) {
    let index = params.first + group.x;
    let job = jobs[index];
    var loss = 0.0;
    for (var quad = ids.thread; quad < QUADS; quad += THREADS) {
        operand[quad] = vectors[vector_of(job) + quad];
        let gap = operand[quad] - mean_of(job, quad);
        loss += f32(job.opens) * dot(ridge_of(job, quad) * gap, gap);
    }
    for (var done = 0u; done < job.count; done += BLOCK) {
        workgroupBarrier();
        let count = min(BLOCK, job.count - done);
        let term = block_terms(job, ids.thread, job.first + done, count);
        if ids.thread < count {
            let c = term.a + params.w;
            let miss = c * term.product - term.b;
            loss += miss * (miss / select(1.0, c, c != 0.0)) - params.w * term.product * term.product;
        }
    }
    let total = workgroup_sum(ids, vec4f(loss, 0.0, 0.0, 0.0));
    if ids.thread == 0u {
        results[index] = bitcast<u32>(total.x);
    }
    prove_finished(ids.thread);
}
