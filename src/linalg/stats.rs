//! Statistics of long columns: parallel, with no copy, and the same bits on any number of threads.

use rayon::prelude::*;

/// Values per partial sum. It is fixed, so that the order of additions is.
const CHUNK: usize = 1 << 14;

/// The mean, spread and range of some values.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    /// The mean.
    pub mean: f64,
    /// The population standard deviation.
    pub stdev: f64,
    /// The least value.
    pub min: f32,
    /// The greatest value.
    pub max: f32,
}

impl Spread {
    /// `values` must not be empty.
    pub(crate) fn of(values: &[f32]) -> Self {
        let count = values.len() as f64;
        let mean = sum(values, |value| value) / count;
        let stdev = (sum(values, |value| (value - mean).powi(2)) / count).sqrt();
        let widen = |a: (f32, f32), b: (f32, f32)| (a.0.min(b.0), a.1.max(b.1));
        let first = (values[0], values[0]);
        let ranges = values.par_chunks(CHUNK).map(|chunk| chunk.iter().map(|&v| (v, v)).fold(first, widen));
        let (min, max) = ranges.reduce(|| first, widen);
        Self { mean, stdev, min, max }
    }
}

/// `Σ term(value)`.
pub fn sum(values: &[f32], term: impl Fn(f64) -> f64 + Sync) -> f64 {
    let parts: Vec<f64> =
        values.par_chunks(CHUNK).map(|chunk| chunk.iter().map(|&v| term(v.into())).sum()).collect();
    parts.iter().sum()
}

/// The median size of the values that are not zero, or 1 if there are none.
pub fn median_size(values: &[f32]) -> f64 {
    let zeros = Cut::of(values, 0);
    let sized = values.len() - zeros.within;
    if sized == 0 {
        return 1.0;
    }
    // Bisection, with each bound moved on to a size that occurs: ratings take two or three passes.
    let nth = zeros.within + (sized - 1) / 2;
    let (mut low, mut found) = (zeros.above, Cut::of(values, i32::MAX));
    while low < found.below {
        let cut = Cut::of(values, low.midpoint(found.below));
        if cut.within > nth { found = cut } else { low = cut.above }
    }
    let next = if sized % 2 == 1 || found.within > nth + 1 { found.below } else { found.above };
    [found.below, next].map(|bits| f64::from(f32::from_bits(bits as u32))).iter().sum::<f64>() / 2.0
}

/// How sizes fall about a limit. Each is the bits of a float, which are ordered as it is.
struct Cut {
    /// How many are at most the limit.
    within: usize,
    /// The greatest of those.
    below: i32,
    /// The least of the others.
    above: i32,
}

impl Cut {
    fn of(values: &[f32], limit: i32) -> Self {
        let of_chunk = |chunk: &[f32]| {
            let (mut within, mut below, mut above) = (0u32, 0, i32::MAX);
            for size in chunk.iter().map(|value| value.abs().to_bits() as i32) {
                // Masks in place of branches, so that this vectorises.
                let inside = -i32::from(size <= limit);
                within += inside as u32 & 1;
                (below, above) = (below.max(size & inside), above.min((size | inside) & i32::MAX));
            }
            Self { within: within as usize, below, above }
        };
        let join = |a: Self, b: Self| Self {
            within: a.within + b.within,
            below: a.below.max(b.below),
            above: a.above.min(b.above),
        };
        values.par_chunks(CHUNK).map(of_chunk).reduce(|| of_chunk(&[]), join)
    }
}

/// The `nth` smallest (from 0) of `key(0..len)`, where keys have `bits` bits, a multiple of 16.
///
/// This is radix selection: each pass counts the next 16 bits of the keys still in question.
pub fn nth_key(len: usize, bits: u32, key: impl Fn(usize) -> u128 + Sync, mut nth: usize) -> u128 {
    const DIGITS: usize = 1 << 16;
    let (mut prefix, mut left) = (0, len);
    for shift in (0..bits).step_by(16).rev() {
        let keys = (0..len).into_par_iter().with_min_len(4 * DIGITS).map(&key);
        let in_question = keys.filter(|key| key >> shift >> 16 == prefix);
        if left <= DIGITS {
            return *in_question.collect::<Vec<_>>().select_nth_unstable(nth).1;
        }
        let count = |mut counts: Vec<usize>, key: u128| {
            counts[(key >> shift) as usize % DIGITS] += 1;
            counts
        };
        let add = |a: Vec<usize>, b: Vec<usize>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let counts = in_question.fold(|| vec![0; DIGITS], count).reduce_with(add).unwrap_or_default();
        let mut digit = 0;
        while nth >= counts[digit] {
            nth -= counts[digit];
            digit += 1;
        }
        (prefix, left) = (prefix << 16 | digit as u128, counts[digit]);
    }
    prefix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn selection_agrees_with_sorting() {
        let key = |at: usize| (at as u128 * 2_654_435_761 % 1000) << 20 | (at % 3) as u128;
        let mut sorted: Vec<u128> = (0..300_000).map(key).collect();
        sorted.sort_unstable();
        for nth in [0, 1, 149_999, 299_999] {
            assert_eq!(nth_key(sorted.len(), 128, key, nth), sorted[nth]);
        }
    }

    #[test]
    fn the_median_ignores_signs_and_zeros() {
        assert_eq!(median_size(&[0.0, -8.0, 0.0, 1.0, 2.0, 100.0]), 5.0);
        assert_eq!(median_size(&vec![3.0; 100_000]), 3.0);
        assert_eq!(median_size(&[0.0]), 1.0);
        for len in (1..40).chain([50_000, 50_001]) {
            let mut values: Vec<f32> = (0..len).map(|at| 1.5f32.powi(at * 7919 % (1 + len % 97))).collect();
            let found = median_size(&values);
            values.sort_by(f32::total_cmp);
            let middle = [values.len() - 1, values.len()].map(|at| f64::from(values[at / 2]));
            assert_eq!(found, middle[0].midpoint(middle[1]));
        }
    }
}
