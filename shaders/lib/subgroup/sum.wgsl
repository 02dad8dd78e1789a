// A sum over the workgroup. A subgroup has at least four threads.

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
