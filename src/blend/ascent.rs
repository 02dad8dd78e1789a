//! Moving one weight at a time while the held-out lists get clearly better.
//!
//! A softmax cares about every item, and a list only about its top. But NDCG is noisy, and an ascent that took
//! every gain would follow the noise. So a step is taken only if its gain stands out from that, person by person.

use super::examples::Example;
use rayon::prelude::*;

/// The length of the lists. It is longer than most that are asked for, which steadies the figure.
const DEPTH: usize = 20;
// The next three were chosen on validation parts of five public data sets.
/// A gain is clear if it is this many standard errors.
const CLEAR: f64 = 1.3;
/// The share of the whole climb that is kept, since some of it still follows the noise.
const TRUST: f32 = 0.6;
/// The sizes of the steps, in units of score over a term's spread among the candidates.
const STEPS: [f32; 3] = [0.6, 0.25, 0.1];
/// The most steps of one size for one weight.
const MOST_REPEATS: usize = 8;

/// Some weights, and each person's NDCG under them.
pub(super) struct Standing {
    pub weights: Vec<f32>,
    ndcgs: Vec<f64>,
}

impl Standing {
    pub fn of(weights: Vec<f32>, examples: &[Example]) -> Self {
        let discounts: [f64; DEPTH] = std::array::from_fn(|place| (place as f64 + 2.0).log2().recip());
        let ndcg = |example: &Example| {
            let gain = crate::linalg::vectorised(
                #[inline(always)]
                || gain(example, &weights, &discounts),
            );
            gain / discounts.iter().take(example.targets).sum::<f64>()
        };
        Self { ndcgs: examples.par_iter().with_min_len(64).map(ndcg).collect(), weights }
    }

    pub fn ndcg(&self) -> f64 {
        self.ndcgs.iter().sum::<f64>() / self.ndcgs.len() as f64
    }

    /// The gain over `other`, in standard errors.
    fn lead_over(&self, other: &Self) -> f64 {
        let (people, gain) = (self.ndcgs.len() as f64, self.ndcg() - other.ndcg());
        let squares = self.ndcgs.iter().zip(&other.ndcgs).map(|(own, other)| (own - other - gain).powi(2));
        gain / (squares.sum::<f64>().sqrt() / people).max(f64::MIN_POSITIVE)
    }

    pub fn is_clearly_above(&self, other: &Self) -> bool {
        self.lead_over(other) > CLEAR
    }
}

/// The discounted gain of one person's list. An item that ties with a target comes before it.
#[inline(always)]
fn gain(example: &Example, weights: &[f32], discounts: &[f64; DEPTH]) -> f64 {
    let mut targets = (0..example.candidates).filter(|&at| example.is_target[at]).peekable();
    if targets.peek().is_none() {
        return 0.0;
    }
    let scores = example.scores(weights, example.candidates);
    let mut gain = 0.0;
    for target in targets {
        let place = scores.iter().map(|&score| u32::from(score >= scores[target])).sum::<u32>();
        gain += discounts.get((place as usize).wrapping_sub(1)).unwrap_or(&0.0);
    }
    gain
}

/// The standard deviation of a term among a person's candidates, averaged over people.
fn spread(examples: &[Example], term: usize) -> f32 {
    let of = |example: &Example| {
        let values = &example.terms.row(term)[..example.candidates];
        let count = values.len().max(1) as f32;
        let mean = values.iter().sum::<f32>() / count;
        (values.iter().map(|value| (value - mean).powi(2)).sum::<f32>() / count).sqrt()
    };
    // A few hundred people are plenty for the size of a step.
    let sample = &examples[..examples.len().min(256)];
    sample.iter().map(of).sum::<f32>() / sample.len() as f32
}

/// Climbs from `start`, and goes part of the way back unless that is clearly worse.
pub(super) fn climb(start: Standing, examples: &[Example], floors: &[f32]) -> Standing {
    let spreads: Vec<f32> = (0..floors.len()).map(|term| spread(examples, term)).collect();
    let moved = |from: &Standing, (term, step): (usize, f32)| {
        let mut weights = from.weights.clone();
        weights[term] = (weights[term] + step).max(floors[term]);
        Standing::of(weights, examples)
    };
    let (from, mut best) = (start.weights.clone(), start);
    for size in STEPS {
        let terms = (0..floors.len()).filter(|&term| spreads[term] > 1e-6);
        let steps = terms.flat_map(|term| [size, -size].map(|size| (term, size / spreads[term])));
        // The clearest gain first, so that no weight moves to make up for what another should do.
        let mut steps: Vec<_> = steps.map(|step| (moved(&best, step).lead_over(&best), step)).collect();
        steps.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (_, step) in steps.into_iter().take_while(|&(lead, _)| lead > CLEAR) {
            for _ in 0..MOST_REPEATS {
                let tried = moved(&best, step);
                if !tried.is_clearly_above(&best) {
                    break;
                }
                best = tried;
            }
        }
    }
    let partly = from.iter().zip(&best.weights).map(|(from, to)| from + TRUST * (to - from));
    let partly = Standing::of(partly.collect(), examples);
    if best.is_clearly_above(&partly) { best } else { partly }
}
