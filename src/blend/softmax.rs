//! The weights under which each person's targets are likeliest, if items are chosen by a softmax of their scores.
//!
//! The loss is convex and has about a dozen unknowns, so Newton's method finds them in a few steps.

use super::examples::Example;
use crate::linalg::{cholesky, dot_f32};
use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;

/// A ridge on each weight, beside the sum of all people's losses. It only tells with a few dozen people.
const RIDGE: f64 = 0.05;
const MOST_STEPS: usize = 25;
/// It stops when a step would lower the mean loss by less than this.
const SETTLED: f64 = 1e-3;
/// People in one partial sum. It is fixed, so that the bits do not depend on the threads.
const TASK: usize = 64;

/// The loss and its first two derivatives.
struct Expansion {
    loss: f64,
    gradient: Array1<f64>,
    hessian: Array2<f64>,
}

impl Expansion {
    fn zero(terms: usize) -> Self {
        Self { loss: 0.0, gradient: Array1::zeros(terms), hessian: Array2::zeros((terms, terms)) }
    }

    fn at(weights: &Array1<f64>, examples: &[Example]) -> Self {
        let rounded: Vec<f32> = weights.iter().map(|&weight| weight as f32).collect();
        let task = |examples: &[Example]| {
            let mut sum = Self::zero(weights.len());
            crate::linalg::vectorised(
                #[inline(always)]
                || {
                    for example in examples {
                        sum.add(example, &rounded);
                    }
                },
            );
            sum
        };
        let mut total = Self {
            loss: RIDGE / 2.0 * weights.dot(weights),
            gradient: weights * RIDGE,
            hessian: Array2::eye(weights.len()) * RIDGE,
        };
        for part in examples.par_chunks(TASK).map(task).collect::<Vec<_>>() {
            total.loss += part.loss;
            total.gradient += &part.gradient;
            total.hessian += &part.hessian;
        }
        total
    }

    #[inline(always)]
    fn add(&mut self, example: &Example, weights: &[f32]) {
        let mut chances = example.scores(weights, example.terms.width());
        chances[example.is_target.len()..].iter_mut().for_each(|score| *score += example.log_drawn_weight);
        let highest = chances.iter().copied().fold(f32::MIN, f32::max);
        // The floor keeps products from being denormal numbers, which are slow.
        chances.iter_mut().for_each(|score| *score = (*score - highest).max(-40.0).exp());
        let total: f32 = chances.iter().sum();
        chances.iter_mut().for_each(|chance| *chance /= total);
        self.loss += f64::from(highest + total.ln());

        let targets: Vec<usize> = (0..example.is_target.len()).filter(|&at| example.is_target[at]).collect();
        let mut weighted = vec![0.0; chances.len()];
        for (term, values) in example.terms.rows().enumerate() {
            let expected = dot_f32(values, &chances);
            let wanted = targets.iter().map(|&at| values[at]).sum::<f32>() / targets.len() as f32;
            self.loss -= f64::from(weights[term] * wanted);
            self.gradient[term] += f64::from(expected - wanted);
            for ((weighted, chance), value) in weighted.iter_mut().zip(&chances).zip(values) {
                *weighted = chance * (value - expected);
            }
            for (other, others) in example.terms.rows().enumerate().take(term + 1) {
                self.hessian[[term, other]] += f64::from(dot_f32(&weighted, others));
                self.hessian[[other, term]] = self.hessian[[term, other]];
            }
        }
    }
}

/// The best weights that are not below their `floors`.
pub(super) fn fit(examples: &[Example], floors: &[f32]) -> Vec<f32> {
    let floors: Array1<f64> = floors.iter().map(|&floor| f64::from(floor)).collect();
    let mut weights = Array1::zeros(floors.len());
    let mut here = Expansion::at(&weights, examples);
    let mut length = 1.0;
    for _ in 0..MOST_STEPS {
        let step = newton_step(&here, &weights, &floors);
        if length * here.gradient.dot(&step) / 2.0 < SETTLED * examples.len() as f64 {
            break;
        }
        let mut tried = &weights - &(step * length);
        tried.zip_mut_with(&floors, |weight, &floor| *weight = weight.max(floor));
        let there = Expansion::at(&tried, examples);
        if there.loss < here.loss {
            (weights, here) = (tried, there);
            length = (2.0 * length).min(1.0);
        } else {
            length /= 4.0;
        }
    }
    weights.iter().map(|&weight| weight as f32).collect()
}

/// What to take from the weights. One that is on its floor and would go below it is left there.
fn newton_step(here: &Expansion, weights: &Array1<f64>, floors: &Array1<f64>) -> Array1<f64> {
    let mut hessian = here.hessian.clone();
    loop {
        let step =
            cholesky::solve(&hessian, &here.gradient.clone().insert_axis(Axis(1))).remove_axis(Axis(1));
        let Some(held) = (0..step.len()).find(|&term| weights[term] <= floors[term] && step[term] > 0.0)
        else {
            return step;
        };
        // The solver leaves out a column of zeros.
        hessian.row_mut(held).fill(0.0);
        hessian.column_mut(held).fill(0.0);
    }
}
