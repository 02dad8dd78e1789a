// The sum of the squared errors of every `steps`-th entry of a job, as src/backend/errors.rs defines them.
// A prediction is kept within `a`, and a value's target is b.x + b.y·(value − w). The result has its sign bit
// set, so that it is never the zero that a job which did not run would leave.

// The threads that share an entry, so that they read 128 bytes of its vector together.
const TOGETHER = 8u;

var<workgroup> shares: array<f32, THREADS>;
var<workgroup> shared_job: Job;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = params.first + group.x;
    if thread == 0u {
        shared_job = jobs[index];
    }
    let job = workgroupUniformLoad(&shared_job);
    let x = vector_of(job);
    var squares = 0.0;
    for (var done = 0u; done < job.count; done += THREADS / TOGETHER) {
        let taken = done + thread / TOGETHER;
        let at = job.first + min(taken, job.count - 1u) * params.steps;
        let y = other_of(at);
        var share = 0.0;
        for (var quad = thread % TOGETHER; quad < QUADS; quad += TOGETHER) {
            share += dot(vectors[x + quad], as_regressor(others[y + quad], quad));
        }
        shares[thread] = share;
        workgroupBarrier();
        if (thread % TOGETHER == 0u) & (taken < job.count) {
            var score = bias_in(others[y + QUADS - 1u]);
            for (var part = 0u; part < TOGETHER; part++) {
                score += shares[thread + part];
            }
            var value = value_of(at);
            if params.positive_only != 0u {
                value = f32(value > 0.0);
            }
            let error = clamp(score, params.a.x, params.a.y) - (params.b.x + params.b.y * (value - params.w));
            squares += error * error;
        }
        workgroupBarrier();
    }
    shares[thread] = squares;
    workgroupBarrier();
    if thread == 0u {
        for (var other = TOGETHER; other < THREADS; other += TOGETHER) {
            squares += shares[other];
        }
        results[index] = unless_blank(job, bitcast<u32>(squares) | SIGN.x);
    }
    prove_finished(thread);
}
