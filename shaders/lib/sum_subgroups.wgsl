// A sum over the workgroup by subgroup operations. It assumes nothing about which threads share a
// subgroup, and only that a subgroup has at least four.

struct Ids {
    @builtin(local_invocation_index) thread: u32,
    @builtin(subgroup_id) subgroup: u32,
    @builtin(num_subgroups) subgroups: u32,
    @builtin(subgroup_invocation_id) member: u32,
}

var<workgroup> subtotals: array<vec4f, THREADS / 4u>;

// Every thread calls it and gets the same total. It is also a barrier.
fn workgroup_sum(ids: Ids, addend: vec4f) -> vec4f {
    let subtotal = subgroupAdd(addend);
    if ids.member == 0u {
        subtotals[ids.subgroup] = subtotal;
    }
    workgroupBarrier();
    var total = vec4f();
    for (var index = 0u; index < ids.subgroups; index++) {
        total += subtotals[index];
    }
    workgroupBarrier();
    return total;
}
