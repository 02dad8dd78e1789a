// Solves a stored system whose triangle fits in a team's registers.

fn run(group: vec3u, ids: Ids) {
    let first = params.first + group.x * TEAMS;
    if any_unsettled(first, ids.thread) {
        let me = take_seat(ids, 0u);
        let index = first + me.team;
        let job = take_job(index);
        let wanted = index < params.end && !is_settled(results[min(index, params.end - 1u)]);
        tile = load_system(job, me.spot);
        solve_system(me, job, index, wanted);
    }
    prove_finished(ids.thread);
}
