// The files in this folder stand in for their namesakes in ../workgroup, and pass data between
// threads by subgroup operations. None assumes which threads share a subgroup.

struct Ids {
    @builtin(local_invocation_index) thread: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_size) subgroup_size: u32,
    @builtin(subgroup_invocation_id) member: u32,
}
