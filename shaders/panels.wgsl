// Solves a stored system of any width: left-looking Cholesky in panels of eight columns. Only the
// current panel is in registers, a tile to a thread; the finished ones are in `systems`.

// Each finished column's pivot scale.
var<workgroup> column_scales: array<f32, 8u * TILES>;

fn subtract_finished_columns(spot: Spot, slot: u32) {
    for (var j = 0u; j < 8u * spot.column; j++) {
        let column = slot * SLOT + j * LINE;
        let left = Octet(systems[column + 2u * spot.row], systems[column + 2u * spot.row + 1u]);
        let right = Octet(systems[column + 2u * spot.column], systems[column + 2u * spot.column + 1u]);
        tile = plus_outer(tile, left, scaled(right, column_scales[j]));
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = params.first + group.x;
    if any_unsettled(index, thread) {
        let job = jobs[index];
        let work = job.slot + params.work;
        begin_solve(Seat(0u, thread, Spot()));
        for (var panel = 0u; panel < rolled(TILES); panel++) {
            let spot = Spot(thread, panel);
            var first_diagonal = Octet();
            if thread >= panel {
                tile = load_system(job, spot);
                first_diagonal = diagonal_of(tile);
                subtract_finished_columns(spot, work);
            }
            for (var j = 8u * panel; j < min(8u * panel + 8u, WIDTH); j++) {
                eliminate(Seat(0u, thread, spot), j, first_diagonal);
                if thread == 0u {
                    column_scales[j] = pivot_scales[j % 2u];
                }
            }
            if thread >= panel {
                store_tile(work, spot, tile);
            }
            workgroupBarrier();
            storageBarrier();
        }
        for (var panel = rolled(TILES); panel > 0u; panel--) {
            let spot = Spot(panel - 1u, thread);
            if thread < panel {
                tile = load_tile(work, spot);
            }
            substitute(Seat(0u, thread, spot), panel - 1u);
        }
        end_solve(Seat(0u, thread, Spot()), job, index, true);
    }
    prove_finished(thread);
}
