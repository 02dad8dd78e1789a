// Finds a query's `params.keep` best candidates by radix selection, a byte at a time, and returns
// them as (key, candidate) in no order. A thread stands for one value of the byte.

@group(0) @binding(6) var<storage, read_write> keys: array<u32>;

var<workgroup> histogram: array<atomic<u32>, 256>;
var<workgroup> sixteens: array<u32, 16>;
// The byte of the last one kept, how many with that byte are kept, and how many have it.
var<workgroup> choice: vec3u;
var<workgroup> written: atomic<u32>;

// Six bytes that no two candidates share: the key, then the index reversed.
fn order_of(row: u32, candidate: u32) -> vec2u {
    return vec2u(keys[row + candidate], ~candidate << 16u);
}

// How many were counted with a greater byte. Every thread calls it, once it has done counting.
fn count_above(byte: u32) -> u32 {
    workgroupBarrier();
    var above = 0u;
    for (var other = byte + 1u; other % 16u != 0u; other++) {
        above += atomicLoad(&histogram[other]);
    }
    if byte % 16u == 0u {
        sixteens[byte / 16u] = above + atomicLoad(&histogram[byte]);
    }
    workgroupBarrier();
    for (var sixteen = byte / 16u + 1u; sixteen < 16u; sixteen++) {
        above += sixteens[sixteen];
    }
    return above;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let query = params.first + group.x;
    let row = query * pitch();
    if thread == 0u {
        atomicStore(&written, 0u);
    }
    // The bytes of the last kept candidate's order that are known so far.
    var least = vec2u();
    var known = vec2u();
    var wanted = params.keep;
    for (var digit = 0u; digit < 6u; digit++) {
        let word = select(vec2u(0u, 1u), vec2u(1u, 0u), digit < 4u);
        let shift = 24u - digit % 4u * 8u;
        atomicStore(&histogram[thread], 0u);
        workgroupBarrier();
        for (var candidate = thread; candidate < params.part_len; candidate += THREADS) {
            let order = order_of(row, candidate);
            if all((order & known) == least) {
                atomicAdd(&histogram[(select(order.y, order.x, digit < 4u) >> shift) & 255u], 1u);
            }
        }
        let above = count_above(thread);
        let here = atomicLoad(&histogram[thread]);
        if above < wanted && wanted <= above + here {
            choice = vec3u(thread, wanted - above, here);
        }
        let chosen = workgroupUniformLoad(&choice);
        least |= word * (chosen.x << shift);
        known |= word * (255u << shift);
        wanted = chosen.y;
        if chosen.y == chosen.z {
            break;
        }
    }
    for (var candidate = thread; candidate < params.part_len; candidate += THREADS) {
        let order = order_of(row, candidate);
        if order.x > least.x || (order.x == least.x && order.y >= least.y) {
            let at = 2u * (query * params.keep + min(atomicAdd(&written, 1u), params.keep - 1u));
            results[at] = order.x;
            results[at + 1u] = candidate;
        }
    }
    prove_finished(thread);
}
