// Solves a stored system of any width: left-looking Cholesky in panels of eight columns. Only the
// current panel is in registers, a tile to a thread; the finished ones are in `systems`.

// Minus the reciprocal of each finished column's pivot.
var<workgroup> column_scales: array<f32, 8u * TILES>;

fn subtract_finished_columns(me: Seat, slot: u32) {
    for (var j = 0u; j < 8u * me.column; j++) {
        let column = slot * SLOT + j * LINE;
        let left = Octet(systems[column + 2u * me.row], systems[column + 2u * me.row + 1u]);
        let right = Octet(systems[column + 2u * me.column], systems[column + 2u * me.column + 1u]);
        add_outer(left, scaled(right, column_scales[j]));
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = params.first + group.x;
    if any_unsettled(index, thread) {
        let job = jobs[index];
        let work = job.slot + params.work;
        begin_solve(Seat(0u, thread, 0u, 0u));
        for (var panel = 0u; panel < TILES; panel++) {
            let me = Seat(0u, thread, thread, panel);
            if thread >= panel {
                load_system(me, job);
                subtract_finished_columns(me, work);
            }
            for (var j = 8u * panel; j < min(8u * panel + 8u, WIDTH); j++) {
                eliminate(me, j);
                if thread == 0u {
                    column_scales[j] = pivot_scales[j % 2u];
                }
            }
            if thread >= panel {
                store_tile(tile_at(work, thread, panel), tile);
            }
            workgroupBarrier();
            storageBarrier();
        }
        for (var panel = TILES; panel > 0u; panel--) {
            if thread < panel {
                tile = load_tile(tile_at(work, panel - 1u, thread));
            }
            substitute(Seat(0u, thread, panel - 1u, thread), panel - 1u);
        }
        end_solve(Seat(0u, thread, 0u, 0u), job, index, true);
    }
    prove_finished(thread);
}
