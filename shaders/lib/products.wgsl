// The products of a row's entries with the operand, for kernels that give a row a whole workgroup.

// Entries handled between barriers.
const BLOCK = THREADS / 2u;

var<workgroup> partial_dots: array<vec4f, THREADS>;

struct Term {
    // Where in `others` the entry's y starts.
    y: u32,
    a: f32,
    // Less the other side's bias.
    b: f32,
    // y·operand
    product: f32,
}

// Thread `i < count` gets the term of entry `first + i`. Eight threads share each vector, so that
// they read 128 bytes together. The caller passes a barrier before the next call.
fn block_terms(job: Job, thread: u32, first: u32, count: u32) -> Term {
    let y = others_of(first + min(thread / 8u * 4u + FOUR, vec4u(count - 1u)));
    var dots = vec4f();
    for (var quad = thread % 8u; quad < QUADS; quad += 8u) {
        let four = mat4x4f(regressor(y.x, quad), regressor(y.y, quad), regressor(y.z, quad), regressor(y.w, quad));
        dots += operand[quad] * four;
    }
    partial_dots[thread] = dots;
    workgroupBarrier();
    var term = Term();
    if thread < count {
        let weights = weights_of(job, first + thread);
        term.y = other_of(first + thread);
        term.a = weights.x;
        term.b = weights.y - bias_in(others[term.y + QUADS - 1u]);
        for (var part = 0u; part < rolled(8u); part++) {
            term.product += partial_dots[thread / 4u * 8u + part][thread % 4u];
        }
    }
    return term;
}
