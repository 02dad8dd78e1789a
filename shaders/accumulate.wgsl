// Builds the system of one piece of a row, and stores it. A triangle with more tiles than a
// workgroup has threads is shared out along y.

fn run(group: vec3u, ids: Ids) {
    let me = take_seat(ids, group.y);
    let first = params.first + group.x * TEAMS;
    let job = take_job(first + me.team);
    build_system(me, job, jobs[first].count);
    if first + me.team < params.end {
        store_system(me, job);
    }
    prove_finished(ids.thread);
}
