// Solves a stored system of any width: left-looking Cholesky in panels of eight columns. Only the
// current panel is in registers, a tile to a thread; the finished ones are in `systems`.
//
// A barrier need not make one thread's writes to storage visible to another. So a thread reads back
// only tiles that it stored itself, and whatever others need of them passes through workgroup memory.

// Each finished column's pivot scale.
var<workgroup> column_scales: array<f32, 8u * TILES>;
// Tiles take turns in these, so that each costs one barrier.
var<workgroup> shown: array<array<vec4f, 16>, 2>;

// The owner of row `panel` shows its finished tiles one by one, and the threads from there down
// subtract their products. The thread of each tile's column keeps it, above the diagonal, for substitution.
fn subtract_finished_columns(thread: u32, panel: u32, slot: u32) {
    for (var earlier = 0u; earlier < panel; earlier++) {
        let own = tile_at(slot, Spot(thread, earlier));
        if thread == panel {
            for (var j = 0u; j < 8u; j++) {
                shown[earlier % 2u][2u * j] = systems[own + j * LINE];
                shown[earlier % 2u][2u * j + 1u] = systems[own + j * LINE + 1u];
            }
        }
        workgroupBarrier();
        for (var j = 0u; j < rolled(8u); j++) {
            let right = Octet(shown[earlier % 2u][2u * j], shown[earlier % 2u][2u * j + 1u]);
            if thread >= panel {
                let left = Octet(systems[own + j * LINE], systems[own + j * LINE + 1u]);
                tile = plus_outer(tile, left, scaled(right, column_scales[8u * earlier + j]));
            } else if thread == earlier {
                let kept = tile_at(slot, Spot(thread, panel)) + j * LINE;
                systems[kept] = right.lo;
                systems[kept + 1u] = right.hi;
            }
        }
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
            if thread >= panel {
                tile = load_system(job, spot);
                first_diagonal = diagonal_of(tile);
            }
            subtract_finished_columns(thread, panel, work);
            for (var j = 8u * panel; j < min(8u * panel + 8u, WIDTH); j++) {
                eliminate(Seat(0u, thread, spot), panel, j % 8u);
                if thread == 0u {
                    column_scales[j] = pivot_scales[j % 2u];
                }
            }
            if thread >= panel {
                store_tile(work, spot, tile);
            }
            workgroupBarrier();
        }
        for (var panel = rolled(TILES); panel > 0u; panel--) {
            let spot = Spot(panel - 1u, thread);
            if thread < panel {
                tile = load_tile(work, Spot(thread, panel - 1u));
            }
            substitute(Seat(0u, thread, spot), panel - 1u);
        }
        end_solve(Seat(0u, thread, Spot()), job, index, true);
    }
    prove_finished(thread);
}
