// A sparse product: each row becomes the sum of its entries' vectors, divided by its ridge. With `keep`, a job is
// a piece of a long row, whose sum goes to the start of its slot. `reduce` adds those, and a job that does not
// open its row then finishes it from there.

// Threads side by side read one vector, and there are STRIPS such lines of them.
const ACROSS = min(QUADS, THREADS);
const STRIPS = THREADS / ACROSS;

var<workgroup> strip_sums: array<vec4f, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = params.first + group.x;
    let job = jobs[index];
    let strip = thread / ACROSS;
    for (var first_quad = 0u; first_quad < QUADS; first_quad += ACROSS) {
        let quad = first_quad + thread % ACROSS;
        var sum = vec4f();
        if (strip < STRIPS) & (quad < QUADS) {
            // Four entries at a time, so that their loads overlap.
            for (var done = 4u * strip; done < job.count; done += 4u * STRIPS) {
                let y = others_of(job.first + min(done + FOUR, vec4u(job.count - 1u))) + quad;
                let counts = vec4f(done + FOUR < vec4u(job.count));
                sum += mat4x4f(others[y.x], others[y.y], others[y.z], others[y.w]) * counts;
            }
        }
        strip_sums[thread] = sum;
        workgroupBarrier();
        if (strip == 0u) & (quad < QUADS) {
            for (var other = 1u; other < STRIPS; other++) {
                sum += strip_sums[other * ACROSS + thread];
            }
            if params.keep != 0u {
                systems[job.slot * SLOT + quad] = sum;
            } else {
                if job.opens == 0u {
                    sum = systems[job.slot * SLOT + quad];
                }
                vectors[vector_of(job) + quad] = sum / job.ridge;
            }
        }
        workgroupBarrier();
    }
    if thread == 0u {
        results[index] = unless_blank(job, SOLVED);
    }
    prove_finished(thread);
}
