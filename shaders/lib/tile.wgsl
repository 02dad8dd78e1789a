// An 8x8 tile of a matrix, which a thread keeps in registers: 64 multiply-adds for each 16 numbers
// loaded. Nothing here indexes it by a variable, which would move it to memory.

struct Octet {
    lo: vec4f,
    hi: vec4f,
}

// Named by row half and then column half: `hl` is the lower left quarter.
struct Tile {
    ll: mat4x4f,
    hl: mat4x4f,
    lh: mat4x4f,
    hh: mat4x4f,
}

fn plus_quarter(m: mat4x4f, left: vec4f, right: vec4f) -> mat4x4f {
    return mat4x4f(
        fma(left, right.xxxx, m[0]),
        fma(left, right.yyyy, m[1]),
        fma(left, right.zzzz, m[2]),
        fma(left, right.wwww, m[3]),
    );
}

// t + left·rightᵀ
fn plus_outer(t: Tile, left: Octet, right: Octet) -> Tile {
    return Tile(
        plus_quarter(t.ll, left.lo, right.lo),
        plus_quarter(t.hl, left.hi, right.lo),
        plus_quarter(t.lh, left.lo, right.hi),
        plus_quarter(t.hh, left.hi, right.hi),
    );
}

fn scaled(v: Octet, factor: f32) -> Octet {
    return Octet(v.lo * factor, v.hi * factor);
}

fn transposed(t: Tile) -> Tile {
    return Tile(transpose(t.ll), transpose(t.lh), transpose(t.hl), transpose(t.hh));
}

fn diagonal_of(t: Tile) -> Octet {
    return Octet(vec4f(t.ll[0].x, t.ll[1].y, t.ll[2].z, t.ll[3].w), vec4f(t.hh[0].x, t.hh[1].y, t.hh[2].z, t.hh[3].w));
}

fn as_diagonal(v: vec4f) -> mat4x4f {
    return mat4x4f(v.x, 0.0, 0.0, 0.0, 0.0, v.y, 0.0, 0.0, 0.0, 0.0, v.z, 0.0, 0.0, 0.0, 0.0, v.w);
}

fn plus_diagonal(t: Tile, v: Octet) -> Tile {
    return Tile(t.ll + as_diagonal(v.lo), t.hl, t.lh, t.hh + as_diagonal(v.hi));
}

fn one_of_four(m: mat4x4f, c: u32) -> vec4f {
    let odd = (c & 1u) != 0u;
    return select(select(m[0], m[1], odd), select(m[2], m[3], odd), (c & 2u) != 0u);
}

fn column_of(t: Tile, c: u32) -> Octet {
    return Octet(
        select(one_of_four(t.ll, c), one_of_four(t.lh, c), c >= 4u),
        select(one_of_four(t.hl, c), one_of_four(t.hh, c), c >= 4u),
    );
}

fn number_of(v: Octet, c: u32) -> f32 {
    let four = select(v.lo, v.hi, c >= 4u);
    let two = select(four.xy, four.zw, (c & 2u) != 0u);
    return select(two.x, two.y, (c & 1u) != 0u);
}
