// The entry point of a kernel that can be built from either folder.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    run(group, Ids(thread));
}
