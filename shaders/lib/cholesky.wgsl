// The steps of a Cholesky solve without square roots, A = L·D·Lᵀ, on tiles in registers. A finished
// column keeps L·D. The right-hand side is row WIDTH, so factorising also substitutes forwards.

// Lines 0 and 1 of the pool take turns to hold the current column, so a column costs one barrier.
const SOLUTION_LINE = 2u;

const HAS_RIGHT_SIDE = 1u;
const UNSOUND = 2u;

// Minus the reciprocal of the current pivot.
var<workgroup> pivot_scales: array<f32, 2u * TEAMS>;
var<workgroup> team_findings: array<atomic<u32>, TEAMS>;
var<private> findings: u32;
// The diagonal before any elimination, which pivots are measured against.
var<private> first_diagonal: Octet;

fn begin_solve(me: Seat) {
    if me.lane < TILES {
        write_octet(line_of(me, SOLUTION_LINE), me.lane, Octet());
    }
    if me.lane == 0u {
        atomicStore(&team_findings[me.team], 0u);
    }
}

// Notes whether the tile, as built, holds any of the right-hand side.
fn note_right_side(me: Seat) {
    let b = column_of(transposed(tile), WIDTH % 8u);
    let lo = (b.lo != vec4f()) & is_unknown(2u * me.column);
    let hi = (b.hi != vec4f()) & is_unknown(2u * me.column + 1u);
    if me.row == TILES - 1u && any(lo | hi) {
        findings |= HAS_RIGHT_SIDE;
    }
}

// The owners of column `j` publish it, and the tiles at or right of it subtract its outer product.
// A thread with no tile has `me.row < me.column`.
fn eliminate(me: Seat, j: u32) {
    let panel = j / 8u;
    let c = j % 8u;
    let line = line_of(me, j % 2u);
    let scale = 2u * me.team + j % 2u;
    if me.column == panel && me.row >= panel {
        var column = column_of(tile, c);
        if me.row == panel {
            let pivot = number_of(column, c);
            let least = max(PIVOT_FLOOR * number_of(first_diagonal, c), 1e-36);
            let sound = finite(vec4f(pivot)) && pivot > least && pivot < 1e36;
            findings |= select(UNSOUND, 0u, sound);
            pivot_scales[scale] = select(0.0, -1.0 / select(1.0, pivot, sound), sound);
            // Zeros down to the pivot leave the finished columns as they are.
            column.lo = select(vec4f(), column.lo, FOUR > vec4u(c));
            column.hi = select(vec4f(), column.hi, FOUR + 4u > vec4u(c));
        }
        write_octet(line, me.row, column);
    }
    workgroupBarrier();
    if me.column >= panel && me.row >= me.column {
        add_outer(read_octet(line, me.row), scaled(read_octet(line, me.column), pivot_scales[scale]));
    }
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

// One step of back substitution, by the holders of the tiles in row `panel`. The solution line has
// the unknowns after `panel`, and running sums before.
fn substitute(me: Seat, panel: u32) {
    let line = line_of(me, SOLUTION_LINE);
    if me.row == panel && me.column == panel {
        let sums = read_octet(line, panel);
        let hi = four_unknowns(8u * panel + 4u, sums.hi, tile.hh);
        let lo = four_unknowns(8u * panel, sums.lo + hi * tile.hl, tile.ll);
        write_octet(line, panel, Octet(lo, hi));
    }
    workgroupBarrier();
    if me.row == panel && me.column < panel {
        let x = read_octet(line, panel);
        let sums = read_octet(line, me.column);
        let lo = sums.lo + x.lo * tile.ll + x.hi * tile.hl;
        let hi = sums.hi + x.lo * tile.lh + x.hi * tile.hh;
        write_octet(line, me.column, Octet(lo, hi));
    }
    workgroupBarrier();
}

// Writes the row's vector and its result, if the job is `wanted`.
fn end_solve(me: Seat, job: Job, index: u32, wanted: bool) {
    let quad = 2u * me.lane;
    var x = read_octet(line_of(me, SOLUTION_LINE), min(me.lane, TILES - 1u));
    x = Octet(select(vec4f(), x.lo, is_unknown(quad)), select(vec4f(), x.hi, is_unknown(quad + 1u)));
    findings |= select(UNSOUND, 0u, finite(x.lo) && finite(x.hi));
    if findings != 0u {
        atomicOr(&team_findings[me.team], findings);
    }
    workgroupBarrier();
    // Other threads have read the old vector and result.
    storageBarrier();
    let found = atomicLoad(&team_findings[me.team]);
    if wanted && quad < QUADS {
        vectors[vector_of(job) + quad] = select(vec4f(), x.lo, found == HAS_RIGHT_SIDE);
    }
    if wanted && quad + 1u < QUADS {
        vectors[vector_of(job) + quad + 1u] = select(vec4f(), x.hi, found == HAS_RIGHT_SIDE);
    }
    if wanted && me.lane == 0u {
        var result = select(SOLVED, FAILED, found == (HAS_RIGHT_SIDE | UNSOUND));
        if found == HAS_RIGHT_SIDE && params.nonnegative != 0u {
            result = results[index] | ON_TRIAL;
        }
        results[index] = result;
    }
}
