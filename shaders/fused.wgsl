// Builds and solves a row's system without it ever leaving registers.

fn run(group: vec3u, ids: Ids) {
    let me = take_seat(ids, 0u);
    let first = params.first + group.x * TEAMS;
    let index = first + me.team;
    let job = take_job(index);
    build_system(me, job, jobs[first].count);
    solve_system(me, job, index, index < params.end);
    prove_finished(ids.thread);
}
