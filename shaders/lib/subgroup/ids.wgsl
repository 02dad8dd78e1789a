// The files in this folder stand in for their namesakes in ../workgroup, and pass data between
// threads by subgroup operations. None assumes which threads share a subgroup.

struct Ids {
    thread: u32,
    subgroup: u32,
    subgroups: u32,
    subgroup_size: u32,
    member: u32,
}
