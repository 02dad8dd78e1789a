// Sums outer products over one piece of a side's rows, into a matrix of `depth` vectors; `summand` says of
// what. A job is a piece, and a workgroup makes one block of its matrix. `fold` then adds the pieces up.
//
// `vectors` holds rows `part_start` onward, `others` their features, and `entries` their ridges. A piece that
// an earlier run of rows began is carried on in order, so its sum does not depend on where a run ends.

// Where in `systems` the piece's matrix starts.
var<private> slot: u32;

fn put(line: u32, quad: u32, sum: vec4f) {
    if line < params.depth && quad < QUADS {
        systems[slot + line * QUADS + quad] = sum;
    }
}

fn stored_quarter(line: u32, quad: u32) -> mat4x4f {
    let at = slot + min(line + FOUR, vec4u(params.depth - 1u)) * QUADS + min(quad, QUADS - 1u);
    return mat4x4f(systems[at.x], systems[at.y], systems[at.z], systems[at.w]);
}

// A quad of four rows' left factors: their features, their vectors, or 1.
fn left_factors(rows: vec4u, quad: u32) -> mat4x4f {
    let quads = (params.depth + 3u) / 4u;
    if params.summand == CROSS {
        return four_others((params.left_base + rows) * quads + min(quad, quads - 1u));
    } else if params.summand == SQUARES {
        return mat4x4f(vec4f(1.0), vec4f(1.0), vec4f(1.0), vec4f(1.0));
    }
    return four_vectors((params.base + rows) * QUADS + min(quad, QUADS - 1u));
}

fn right_factor(row: u32, quad: u32, x: vec4f) -> vec4f {
    if params.summand == GRAM {
        return params.w * x;
    }
    let ridge = select(vec4f(bitcast<f32>(entries[row])), vec4f(params.bias_ridge), is_bias(quad));
    return ridge * x * select(vec4f(1.0), x, params.summand == SQUARES);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let piece = params.first + group.x;
    let down = group.y / ((WIDTH + 63u) / 64u);
    let across = group.y % ((WIDTH + 63u) / 64u);
    slot = piece_at(piece);
    if piece * params.piece_rows < params.part_start {
        let line = 64u * down + thread / 8u * 4u;
        let quad = 16u * across + thread % 8u;
        block = Tile(
            stored_quarter(line, quad),
            stored_quarter(line, quad + 8u),
            stored_quarter(line + 32u, quad),
            stored_quarter(line + 32u, quad + 8u),
        );
    }
    let start = max(piece * params.piece_rows, params.part_start) - params.part_start;
    var end = min((piece + 1u) * params.piece_rows - params.part_start, params.part_len);
    // XᵀX is symmetric, so its blocks before the diagonal are left at zero.
    if params.summand == GRAM && across < down {
        end = start;
    }
    for (var done = start; done < end; done += TERMS) {
        let rows = min(done + thread / 16u * 4u + FOUR, vec4u(end - 1u));
        let quad = min(16u * across + thread % 16u, QUADS - 1u);
        let x = four_vectors((params.base + rows) * QUADS + quad);
        stage_straight(FOR_ROWS, thread, left_factors(rows, 16u * down + thread % 16u));
        stage_straight(FOR_COLUMNS, thread, mat4x4f(
            right_factor(rows.x, quad, x[0]),
            right_factor(rows.y, quad, x[1]),
            right_factor(rows.z, quad, x[2]),
            right_factor(rows.w, quad, x[3]),
        ));
        // A thread whose tile lies outside the matrix has nothing to add.
        let is_inside = (64u * down + thread / 8u * 4u < params.depth) & (16u * across + thread % 8u < QUADS);
        add_staged(thread, min(TERMS, end - done), is_inside);
    }
    put_block(thread, 64u * down, 16u * across);
    prove_finished(thread);
}
