// The ranking kernels share a matrix of scores: a row for each query, a column for each candidate
// of one part. A score is kept as a key, an integer that sorts as the float does.

// The key of a candidate that is left out, below every other.
const SKIPPED = 0u;

// Keys in a row, padding included.
fn pitch() -> u32 {
    return (params.part_len + 63u) / 64u * 64u;
}

fn keys_of(scores: vec4f) -> vec4u {
    let raw = bitcast<vec4u>(scores);
    // -0 ties with 0.
    let bits = select(raw, vec4u(), raw == SIGN);
    return max(select(bits | SIGN, ~bits, bits >= SIGN), vec4u(SKIPPED + 1u));
}
