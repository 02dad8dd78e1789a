// Each built-in is an argument of its own: for subgroup built-ins in a struct, naga writes HLSL
// that DXC rejects.

@compute @workgroup_size(THREADS)
fn main(
    @builtin(workgroup_id) group: vec3u,
    @builtin(local_invocation_index) thread: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_size) subgroup_size: u32,
    @builtin(subgroup_invocation_id) member: u32,
) {
    run(group, Ids(thread, subgroup, subgroups, subgroup_size, member));
}
