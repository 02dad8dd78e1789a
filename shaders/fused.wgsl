// Builds and solves a row's system without it ever leaving registers.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let me = take_seat(thread, 0u);
    let first = params.first + group.x * TEAMS;
    let index = first + me.team;
    let job = take_job(index);
    add_entries(me, job, jobs[first].count);
    add_shared_terms(me, job);

    begin_solve(me);
    note_right_side(me);
    first_diagonal = diagonal_of(tile);
    for (var j = 0u; j < WIDTH; j++) {
        eliminate(me, j);
    }
    for (var panel = TILES; panel > 0u; panel--) {
        substitute(me, panel - 1u);
    }
    end_solve(me, job, index, index < params.end);
    prove_finished(thread);
}
