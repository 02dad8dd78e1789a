// Solves a stored system whose triangle fits in a team's registers.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let first = params.first + group.x * TEAMS;
    if any_unsettled(first, thread) {
        let me = take_seat(thread, 0u);
        let index = first + me.team;
        let job = take_job(index);
        let wanted = index < params.end && !is_settled(results[min(index, params.end - 1u)]);
        begin_solve(me);
        load_system(me, job);
        for (var j = 0u; j < WIDTH; j++) {
            eliminate(me, j);
        }
        for (var panel = TILES; panel > 0u; panel--) {
            substitute(me, panel - 1u);
        }
        end_solve(me, job, index, wanted);
    }
    prove_finished(thread);
}
