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
    let zeros = values.par_iter().filter(|&&value| value == 0.0).count();
    let sized = values.len() - zeros;
    if sized == 0 {
        return 1.0;
    }
    // The bits of a float that is not negative are ordered as the float is.
    let key = |at: usize| u128::from(values[at].abs().to_bits());
    let nth = |n| f64::from(f32::from_bits(nth_key(values.len(), 32, key, zeros + n) as u32));
    (nth((sized - 1) / 2) + nth(sized / 2)) / 2.0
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
    }
}
