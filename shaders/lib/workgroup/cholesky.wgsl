// Solves the system in the team's tiles, right-looking, a column at a time.

// Lines 0 and 1 of the pool take turns to hold the current column, so a column costs one barrier.
const SOLUTION_LINE = 2u;

var<workgroup> pivot_scales: array<f32, 2u * TEAMS>;
var<workgroup> team_findings: array<atomic<u32>, TEAMS>;
// The diagonal of the tile as it was before any elimination.
var<private> first_diagonal: Octet;

fn begin_solve(me: Seat) {
    if me.lane < TILES {
        write_octet(line_of(me, SOLUTION_LINE), me.lane, Octet());
    }
    if me.lane == 0u {
        atomicStore(&team_findings[me.team], 0u);
    }
}

// The owners of the panel's column `c` publish it, and the tiles at or right of it subtract its outer product.
// A thread with no tile has a spot above the diagonal.
fn eliminate(me: Seat, panel: u32, c: u32) {
    let line = line_of(me, c % 2u);
    let scale = 2u * me.team + c % 2u;
    if (me.spot.column == panel) & (me.spot.row >= panel) {
        var column = column_of(tile, c);
        if me.spot.row == panel {
            pivot_scales[scale] = pivot_scale(column, c, first_diagonal);
            column = below_pivot(column, c);
        }
        write_octet(line, me.spot.row, column);
    }
    workgroupBarrier();
    if (me.spot.column >= panel) & (me.spot.row >= me.spot.column) {
        let right = scaled(read_octet(line, me.spot.column), pivot_scales[scale]);
        tile = plus_outer(tile, read_octet(line, me.spot.row), right);
    }
}

// One step of back substitution, by the holders of the tiles in row `panel`. The solution line has
// the unknowns after `panel`, and running sums before.
fn substitute(me: Seat, panel: u32) {
    let line = line_of(me, SOLUTION_LINE);
    if (me.spot.row == panel) & (me.spot.column == panel) {
        write_octet(line, panel, eight_unknowns(tile, panel, read_octet(line, panel)));
    }
    workgroupBarrier();
    if (me.spot.row == panel) & (me.spot.column < panel) {
        let sums = plus_product(read_octet(line, me.spot.column), tile, read_octet(line, panel));
        write_octet(line, me.spot.column, sums);
    }
    workgroupBarrier();
}

fn end_solve(me: Seat, job: Job, index: u32, wanted: bool) {
    let x = checked(read_octet(line_of(me, SOLUTION_LINE), min(me.lane, TILES - 1u)), me.lane);
    if findings != 0u {
        atomicOr(&team_findings[me.team], findings);
    }
    workgroupBarrier();
    // Other threads have read the old vector and result.
    storageBarrier();
    if wanted {
        write_solution(job, index, me.lane, x, atomicLoad(&team_findings[me.team]));
    }
}

// Writes the row's vector and its result, if the job is `wanted`.
fn solve_system(me: Seat, job: Job, index: u32, wanted: bool) {
    begin_solve(me);
    note_right_side(tile, me.spot);
    first_diagonal = diagonal_of(tile);
    for (var panel = 0u; panel < rolled(PANELS); panel++) {
        eliminate_panel(me, panel);
    }
    for (var panel = rolled(TILES); panel > 0u; panel--) {
        substitute(me, panel - 1u);
    }
    end_solve(me, job, index, wanted);
}
