// A sum over the workgroup, in a fixed order.

var<workgroup> addends: array<vec4f, THREADS>;
var<workgroup> subtotals: array<vec4f, 8>;

// Every thread calls it and gets the same total. It is also a barrier.
fn workgroup_sum(ids: Ids, addend: vec4f) -> vec4f {
    addends[ids.thread] = addend;
    workgroupBarrier();
    if ids.thread < 8u {
        var subtotal = vec4f();
        for (var step = 0u; step < rolled(THREADS / 8u); step++) {
            subtotal += addends[8u * step + ids.thread];
        }
        subtotals[ids.thread] = subtotal;
    }
    workgroupBarrier();
    var total = vec4f();
    for (var index = 0u; index < rolled(8u); index++) {
        total += subtotals[index];
    }
    return total;
}
