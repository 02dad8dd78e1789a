//! Draws of a row against its exact posterior.

use crate::fixtures::*;
use crate::on_back_ends;
use als_gpu::internals::backend::reference::System;
use als_gpu::internals::backend::{Equation, Method, Noise, Prior, Weights};
use als_gpu::internals::{Factors, Rows};
use als_gpu::{BackendKind, Side};
use approx::assert_abs_diff_eq;
use ndarray::{Array2, Axis};
use std::sync::Arc;

const DRAWS: usize = 40_000;
const WIDTH: usize = 4;
const DEVIATION: f32 = 0.8;

// With the system `A x = b`, the posterior has the mean `A⁻¹ b` and the covariance `σ² A⁻¹`.
on_back_ends!(draws_have_the_posteriors_mean_and_covariance, reference = Reference);
fn draws_have_the_posteriors_mean_and_covariance(kind: BackendKind) {
    for length in [0, 2, 9] {
        let (one, mut rows, others) = (rows_of(&[length], 12), Rows::new(12), gaussian(12, WIDTH, 0.7, 1));
        (0..DRAWS).for_each(|_| rows.push(one.entries(0)));
        let equation = |noise| Equation {
            w: 0.0,
            gram: None,
            coupling: None,
            weights: Weights { a: [1.0, 0.0], b: [0.0, 1.0], positive_only: false },
            ridge: vec![1.5; DRAWS],
            bias: Some(3.0),
            prior: Some(Prior {
                features: Arc::new(Factors::new(1, vec![1.0; DRAWS])),
                weights: gaussian(1, WIDTH, 1.0, 2),
                offsets: None,
                noise,
            }),
            method: Method::Cholesky,
        };
        let exact = System::new(&rows, 0, &equation(None), &others);
        let mut backend = varieties(kind).remove(0);
        backend.set_rows(Side::Users, Arc::new(rows)).unwrap();
        backend
            .set_equation(Side::Users, Arc::new(equation(Some(Noise { key: 5, scale: DEVIATION }))))
            .unwrap();
        backend.set_factors(Side::Users, Factors::zeros(DRAWS, WIDTH)).unwrap();
        backend.set_factors(Side::Items, others).unwrap();
        let hard = backend.solve(Side::Users, &()).unwrap();
        assert!(hard.len() < DRAWS / 1000);
        let draws = backend.factors(Side::Users).unwrap().values().iter().map(|&x| f64::from(x)).collect();
        let draws = Array2::from_shape_vec((DRAWS, WIDTH), draws).unwrap();
        let mean = draws.mean_axis(Axis(0)).unwrap();
        let centred = &draws - &mean;
        let whitened =
            exact.matrix.dot(&centred.t().dot(&centred)) / (DRAWS as f64 * f64::from(DEVIATION).powi(2));
        // About five standard errors.
        for (found, expected) in mean.iter().zip(exact.solve(Method::Cholesky).unwrap()) {
            assert_abs_diff_eq!(*found, expected, epsilon = 0.016);
        }
        for ((i, j), &found) in whitened.indexed_iter() {
            assert_abs_diff_eq!(found, f64::from(i == j), epsilon = 0.04);
        }
    }
}
