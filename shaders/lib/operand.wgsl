// The vector that a whole workgroup multiplies by, and its product with a stored system.

var<workgroup> operand: array<vec4f, QUADS>;

fn regressor(y: u32, quad: u32) -> vec4f {
    return as_regressor(others[y + quad], quad);
}

// A quad of a stored matrix times the operand.
fn stored_product(slot: u32, quad: u32) -> vec4f {
    var sum = vec4f();
    for (var columns = 0u; columns < rolled(QUADS); columns++) {
        let at = slot * SLOT + 4u * columns * LINE + quad;
        let four = mat4x4f(systems[at], systems[at + LINE], systems[at + 2u * LINE], systems[at + 3u * LINE]);
        sum += four * operand[columns];
    }
    return select(vec4f(), sum, is_unknown(quad));
}

// A quad of a stored system's right-hand side.
fn stored_right_side(slot: u32, quad: u32) -> vec4f {
    return select(vec4f(), systems[slot * SLOT + WIDTH * LINE + quad], is_unknown(quad));
}
