// Solves the system in the team's tiles, right-looking, a column at a time.

var<private> first_diagonals: array<Octet, HELD>;

// The tiles at or right of the panel's column `c` fetch it from its owners, and subtract its outer product.
fn eliminate(me: Seat, panel: u32, c: u32) {
    var column = Octet();
    var scale = 0.0;
    for (var held = 0u; held < HELD; held++) {
        if (spots[held].column == panel) & (spots[held].row < TILES) {
            column = column_of(tiles[held], c);
            if spots[held].row == panel {
                scale = pivot_scale(column, c, first_diagonals[held]);
                column = below_pivot(column, c);
            }
        }
    }
    scale = subgroupShuffle(scale, me.leader + number_at(panel, panel) % LANES);
    for (var held = 0u; held < HELD; held++) {
        let left = from_lane(me, number_at(spots[held].row, panel) % LANES, column);
        let right = from_lane(me, number_at(spots[held].column, panel) % LANES, column);
        if spots[held].column >= panel {
            tiles[held] = plus_outer(tiles[held], left, scaled(right, scale));
        }
    }
}

// One step of back substitution. Lane `i` keeps octet `i`: of the unknowns if it is after `panel`,
// and of the running sums if before.
fn substitute(me: Seat, panel: u32, kept: Octet) -> Octet {
    let sums = from_lane(me, panel, kept);
    var x = Octet();
    for (var held = 0u; held < HELD; held++) {
        if spots[held].row == panel && spots[held].column == panel {
            x = eight_unknowns(tiles[held], panel, sums);
        }
    }
    x = from_lane(me, number_at(panel, panel) % LANES, x);
    var result = kept;
    let source = number_at(panel, min(me.lane, panel));
    for (var held = 0u; held < HELD; held++) {
        let term = from_lane(me, source % LANES, plus_product(Octet(), tiles[held], x));
        if me.lane < panel && source / LANES == held {
            result = Octet(kept.lo + term.lo, kept.hi + term.hi);
        }
    }
    if me.lane == panel {
        result = x;
    }
    return result;
}

// Writes the row's vector and its result, if the job is `wanted`.
fn solve_system(me: Seat, job: Job, index: u32, wanted: bool) {
    for (var held = 0u; held < HELD; held++) {
        note_right_side(tiles[held], spots[held]);
        first_diagonals[held] = diagonal_of(tiles[held]);
    }
    if HELD == 1u {
        for (var panel = 0u; panel < rolled(PANELS); panel++) {
            eliminate_panel(me, panel);
        }
    } else {
        // Only a software adapter holds several tiles, and it is slow to compile so much code eight times.
        for (var j = 0u; j < rolled(WIDTH); j++) {
            eliminate(me, j / 8u, j % 8u);
        }
    }
    var x = Octet();
    for (var panel = rolled(TILES); panel > 0u; panel--) {
        x = substitute(me, panel - 1u, x);
    }
    x = checked(x, me.lane);
    var found = 0u;
    for (var lane = 0u; lane < rolled(LANES); lane++) {
        found |= subgroupShuffle(findings, me.leader + lane);
    }
    if wanted {
        write_solution(job, index, me.lane, x, found);
    }
}
