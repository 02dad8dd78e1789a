//! Recognising values that were fitted as ratings, and are not: counts, and codes for "not rated".

/// How many values are looked at, evenly spread. A share of 2% is then known to within a few tenths of a point.
const SAMPLE: usize = 16384;
/// With fewer values, any shape may be chance.
const FEWEST: usize = 30;
/// A rarer value is a slip and not a code.
const LEAST_SHARE: f64 = 0.02;

/// What the values seem to be.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NotRatings {
    /// Quantities, plays or clicks.
    Counts,
    /// Ratings from `scale[0]` to `scale[1]`, and a `code` for no rating, which this `share` of the rows have.
    Unrated { code: f32, share: f64, scale: [f32; 2] },
}

impl NotRatings {
    /// `None` if `values` look like ratings.
    pub fn find(values: &[f32]) -> Option<Self> {
        if values.len() < FEWEST {
            return None;
        }
        // An odd step does not keep time with rows that alternate.
        let mut sorted: Vec<f32> = values.iter().step_by((values.len() / SAMPLE) | 1).copied().collect();
        sorted.sort_by(f32::total_cmp);
        unrated_code(&sorted).or_else(|| are_counts(&sorted).then_some(Self::Counts))
    }

    /// What to tell the user.
    pub fn advice(self) -> String {
        match self {
            Self::Counts => {
                "the values look like counts, such as quantities, plays or clicks, and are fitted as \
                             ratings; for counts, use `implicit=true`"
                    .into()
            }
            Self::Unrated { code, share, scale: [min, max] } => format!(
                "{:.0}% of the ratings are {code}, and the others run from {min} to {max}; if {code} means not \
                 rated, pass `missing={code}`",
                100.0 * share
            ),
        }
    }
}

/// The least or the greatest of the `sorted` values, if it is common and stands apart from a scale.
fn unrated_code(sorted: &[f32]) -> Option<NotRatings> {
    let runs: Vec<&[f32]> = sorted.chunk_by(|a, b| a == b).collect();
    let [lowest, next_lowest, _, .., highest] = runs[..] else { return None };
    let is_apart = |code: f32, rest: &[f32]| {
        let (min, max) = (rest[0], rest[rest.len() - 1]);
        let is_far = (code - min).abs().min((code - max).abs()) > max - min;
        // Low ratings are rare, so a heap just below them is not the scale's own end.
        let is_heap =
            code <= 0.0 && lowest.len() > 5 * next_lowest.len() && rest[rest.len() / 2] > (min + max) / 2.0;
        is_far || is_heap || (code < 0.0 && min > 0.0)
    };
    let ends = [(lowest, &sorted[lowest.len()..]), (highest, &sorted[..sorted.len() - highest.len()])];
    ends.into_iter().find_map(|(run, rest)| {
        let share = run.len() as f64 / sorted.len() as f64;
        let is_code =
            share >= LEAST_SHARE && run[0].fract() == 0.0 && is_apart(run[0], rest) && !are_counts(rest);
        is_code.then(|| NotRatings::Unrated { code: run[0], share, scale: [rest[0], rest[rest.len() - 1]] })
    })
}

/// Whether the `sorted` values are whole numbers that get rarer from 1 upward, or that have a long tail.
fn are_counts(sorted: &[f32]) -> bool {
    let positive = &sorted[sorted.partition_point(|&value| value <= 0.0)..];
    if positive.is_empty() || positive.iter().any(|value| value.fract() != 0.0) {
        return false;
    }
    let median = positive[positive.len() / 2];
    let tail = positive[positive.len() * 97 / 100];
    let count = |wanted: f32| positive.iter().filter(|&&value| value == wanted).count();
    let is_often_one = 5 * count(1.0) >= 2 * positive.len();
    let falls_from_one = is_often_one && [1.0, 2.0, 3.0, 5.0].map(count).is_sorted_by(|a, b| a > b);
    // No usual scale of stars goes beyond 10.
    falls_from_one || (tail > 10.0 && tail >= 5.0 * median)
}

#[cfg(test)]
mod tests {
    use super::NotRatings;

    fn find(histogram: &[(f32, usize)]) -> Option<NotRatings> {
        NotRatings::find(&histogram.iter().flat_map(|&(value, count)| vec![value; count]).collect::<Vec<_>>())
    }

    const STARS: [(f32, usize); 5] = [(1.0, 6), (2.0, 11), (3.0, 27), (4.0, 34), (5.0, 22)];

    #[test]
    fn a_code_for_no_rating_is_found_at_either_end() {
        for (code, count) in [(-1.0, 25), (-1.0, 4), (0.0, 100), (99.0, 25), (-999.0, 25)] {
            let share = count as f64 / (100 + count) as f64;
            let expected = NotRatings::Unrated { code, share, scale: [1.0, 5.0] };
            assert_eq!(find(&[&STARS[..], &[(code, count)]].concat()), Some(expected));
        }
    }

    #[test]
    fn counts_are_found_with_or_without_returns() {
        let quantities = [(1.0, 70), (2.0, 15), (3.0, 8), (4.0, 4), (5.0, 2)];
        let plays: Vec<(f32, usize)> = (1..100).map(|rank| ((5000 / rank) as f32, 1)).collect();
        let halving = [(1.0, 200), (2.0, 100), (3.0, 50), (4.0, 25), (5.0, 13), (6.0, 6), (7.0, 6)];
        for counts in [&halving[..], &quantities[..], &[&quantities[..], &[(-1.0, 9)]].concat(), &plays] {
            assert_eq!(find(counts), Some(NotRatings::Counts));
        }
    }

    #[test]
    fn ordinary_scales_are_left_alone() {
        let percent: Vec<(f32, usize)> = (0..=100).map(|value| (value as f32, 2)).collect();
        let scales: [&[(f32, usize)]; 8] = [
            &STARS,
            &percent,
            &[&STARS[..], &[(0.0, 5)]].concat(),
            &[&STARS[..], &[(45.0, 1)]].concat(),
            &[(0.0, 80), (1.0, 20)],
            &[(-1.0, 30), (0.0, 5), (1.0, 60)],
            &[(-2.0, 20), (-1.0, 10), (1.0, 30), (2.0, 40)],
            &[(1.0, 55), (2.0, 8), (3.0, 5), (4.0, 7), (5.0, 25)],
        ];
        for scale in scales {
            assert_eq!(find(scale), None, "{scale:?}");
        }
    }
}
