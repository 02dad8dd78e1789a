//! Each objective against its documented formula, worked out here for rank 1 without the crate's
//! own weights.

use crate::fixtures::*;
use als_gpu::{BackendKind, Model, Preset, Side, Split, train};
use approx::assert_relative_eq;

/// User 0 has the values 4, -2 and 9, for items 0, 1 and 2. The median size is 3.
const DATA: [(usize, usize, f32); 7] =
    [(0, 0, 4.0), (0, 1, -2.0), (0, 2, 9.0), (1, 0, 1.0), (1, 3, 3.0), (2, 1, 5.0), (2, 3, 2.0)];
const OWN: [f64; 3] = [4.0, -2.0, 9.0];
const LAMBDA: f64 = 0.03;
const ALPHA: f64 = 0.7;

fn fitted(preset: Preset, implicit: bool) -> (Model, Vec<f64>) {
    let settings = with(settings(1, preset, implicit), |s| {
        (s.lambda, s.alpha, s.iters) = (Some(LAMBDA), implicit.then_some(ALPHA), 2);
        s.lambda_base = (preset == Preset::Default).then_some(0.5);
        s.prior = (preset == Preset::Default && !implicit).then_some(als_gpu::Prior::None);
    });
    let model =
        train(ratings(DATA), &options(&settings, BackendKind::Reference, Split::NONE), &()).unwrap().model;
    let items = model.factors(Side::Items).into_iter().map(f64::from).collect();
    (model, items)
}

fn assert_solves(preset: Preset, implicit: bool, w: f64, d: f64, weights: impl Fn(f64) -> (f64, f64)) {
    let (model, y) = fitted(preset, implicit);
    let matrix = w * y.iter().map(|y| y * y).sum::<f64>()
        + OWN.iter().zip(&y).map(|(&r, y)| weights(r).0 * y * y).sum::<f64>()
        + d;
    let rhs: f64 = OWN.iter().zip(&y).map(|(&r, y)| weights(r).1 * y).sum();
    assert_relative_eq!(f64::from(model.factors(Side::Users)[0]), rhs / matrix, max_relative = 1e-5);
}

#[test]
fn objectives_without_biases_follow_their_formulas() {
    let liked = |r: f64, b: f64| if r > 0.0 { b } else { 0.0 };
    let confidence = |r: f64| 1.0 + ALPHA * (1.0 + r.abs() / 3.0).log2();
    assert_solves(Preset::Default, true, 1.0, LAMBDA * 3.0 + 0.5, |r| {
        (confidence(r) - 1.0, liked(r, confidence(r)))
    });
    assert_solves(Preset::Spark, false, 0.0, LAMBDA * 3.0, |r| (1.0, r));
    assert_solves(Preset::Spark, true, 1.0, LAMBDA * 2.0, |r| (ALPHA * r.abs(), liked(r, 1.0 + ALPHA * r)));
    assert_solves(Preset::Implicit, true, 1.0, LAMBDA, |r| (ALPHA * r.abs() - 1.0, liked(r, ALPHA * r)));
    assert_solves(Preset::Ials, true, ALPHA, LAMBDA * (3.0 + ALPHA * 4.0), |r| (1.0, liked(r, 1.0)));
}

#[test]
fn the_default_objective_is_stationary_in_factor_and_bias() {
    let (model, y) = fitted(Preset::Default, false);
    let mean = 22.0 / 7.0;
    let stdev = (DATA.iter().map(|entry| (f64::from(entry.2) - mean).powi(2)).sum::<f64>() / 7.0).sqrt();
    assert_relative_eq!(model.mean(), mean);
    let (x, bias) = (f64::from(model.factors(Side::Users)[0]), f64::from(model.biases(Side::Users)[0]));
    let item_biases = model.biases(Side::Items);
    let residuals =
        [0, 1, 2].map(|item| OWN[item] - mean - bias - f64::from(item_biases[item]) - x * y[item]);
    // In rating units, standardising shows as the deviation on the factors' ridge.
    let pull: f64 = residuals.iter().zip(&y).map(|(residual, y)| residual * y).sum();
    assert_relative_eq!(pull, (LAMBDA * 3.0 + 0.5) * stdev * x, max_relative = 1e-4);
    assert_relative_eq!(residuals.iter().sum::<f64>(), 0.5 * bias, max_relative = 1e-4);
}
