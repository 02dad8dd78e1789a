// One thread's arithmetic in a Cholesky solve without square roots, A = L·D·Lᵀ. A finished column
// keeps L·D. The right-hand side is row WIDTH, so factorising also substitutes forwards.

const HAS_RIGHT_SIDE = 1u;
const UNSOUND = 2u;
// Columns of tiles that have an unknown.
const PANELS = (WIDTH + 7u) / 8u;

// What this thread has seen.
var<private> findings: u32;

// Notes whether a tile, as built, holds any of the right-hand side.
fn note_right_side(t: Tile, spot: Spot) {
    let b = column_of(transposed(t), WIDTH % 8u);
    let lo = (b.lo != vec4f()) & is_unknown(2u * spot.column);
    let hi = (b.hi != vec4f()) & is_unknown(2u * spot.column + 1u);
    if spot.row == TILES - 1u && any(lo | hi) {
        findings |= HAS_RIGHT_SIDE;
    }
}

// Minus the reciprocal of the pivot in column `c` of a diagonal tile, which must pass the test
// against the diagonal as it was before any elimination. Positive floats sort as their bits do, and the
// bits of a negative one, an infinity or a NaN are above them all.
fn pivot_scale(column: Octet, c: u32, first_diagonal: Octet) -> f32 {
    let pivot = number_of(column, c);
    let least = max(PIVOT_FLOOR * number_of(first_diagonal, c), 1e-36);
    let sound = (bitcast<u32>(pivot) > bitcast<u32>(least)) & (bitcast<u32>(pivot) < bitcast<u32>(1e36f));
    findings |= select(UNSOUND, 0u, sound);
    return select(0.0, -1.0 / select(1.0, pivot, sound), sound);
}

// A panel's columns, written out so that each one's place in a tile is a constant. Choosing among a
// tile's registers at run time takes more instructions than the column's arithmetic.
fn eliminate_panel(me: Seat, panel: u32) {
    eliminate_if_there(me, panel, 0u);
    eliminate_if_there(me, panel, 1u);
    eliminate_if_there(me, panel, 2u);
    eliminate_if_there(me, panel, 3u);
    eliminate_if_there(me, panel, 4u);
    eliminate_if_there(me, panel, 5u);
    eliminate_if_there(me, panel, 6u);
    eliminate_if_there(me, panel, 7u);
}

fn eliminate_if_there(me: Seat, panel: u32, c: u32) {
    if c < WIDTH % 8u || panel < TILES - 1u {
        eliminate(me, panel, c);
    }
}

// Zeros down to the pivot, so that the outer product leaves the finished columns as they are.
fn below_pivot(column: Octet, c: u32) -> Octet {
    return Octet(select(vec4f(), column.lo, FOUR > vec4u(c)), select(vec4f(), column.hi, FOUR + 4u > vec4u(c)));
}

// Unknown `j` from its pivot and the sum over the later ones. The right-hand side counts as an
// unknown that is -1.
fn unknown(j: u32, sum: f32, pivot: f32) -> f32 {
    let known = select(0.0, -1.0, j == WIDTH);
    return select(known, -sum / select(1.0, pivot, pivot > 0.0), j < WIDTH);
}

fn four_unknowns(j: u32, sums: vec4f, m: mat4x4f) -> vec4f {
    let w = unknown(j + 3u, sums.w, m[3].w);
    let z = unknown(j + 2u, sums.z + m[2].w * w, m[2].z);
    let y = unknown(j + 1u, sums.y + m[1].w * w + m[1].z * z, m[1].y);
    let x = unknown(j, sums.x + m[0].w * w + m[0].z * z + m[0].y * y, m[0].x);
    return vec4f(x, y, z, w);
}

// A panel's unknowns, from its diagonal tile and the sums over the later panels.
fn eight_unknowns(t: Tile, panel: u32, sums: Octet) -> Octet {
    let hi = four_unknowns(8u * panel + 4u, sums.hi, t.hh);
    return Octet(four_unknowns(8u * panel, sums.lo + hi * t.hl, t.ll), hi);
}

// sums + tᵀ·x
fn plus_product(sums: Octet, t: Tile, x: Octet) -> Octet {
    return Octet(sums.lo + x.lo * t.ll + x.hi * t.hl, sums.hi + x.lo * t.lh + x.hi * t.hh);
}

// An octet of the solution with its padding zeroed, and no -0. Notes if it is not finite.
fn checked(x: Octet, octet: u32) -> Octet {
    let lo = select(vec4f(), x.lo, is_unknown(2u * octet) & (bitcast<vec4u>(x.lo) != SIGN));
    let hi = select(vec4f(), x.hi, is_unknown(2u * octet + 1u) & (bitcast<vec4u>(x.hi) != SIGN));
    findings |= select(UNSOUND, 0u, finite(lo) && finite(hi));
    return Octet(lo, hi);
}

// Writes an octet of the row's vector, and with the first its result. `found` is the whole team's.
fn write_solution(job: Job, index: u32, octet: u32, x: Octet, found: u32) {
    let quad = 2u * octet;
    if quad < QUADS {
        vectors[vector_of(job) + quad] = select(vec4f(), x.lo, found == HAS_RIGHT_SIDE);
    }
    if quad + 1u < QUADS {
        vectors[vector_of(job) + quad + 1u] = select(vec4f(), x.hi, found == HAS_RIGHT_SIDE);
    }
    if octet == 0u {
        var result = select(SOLVED, FAILED, found == (HAS_RIGHT_SIDE | UNSOUND));
        if found == HAS_RIGHT_SIDE && params.nonnegative != 0u {
            result = results[index] | ON_TRIAL;
        }
        results[index] = unless_blank(job, result);
    }
}
