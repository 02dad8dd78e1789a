//! The prior mean and the sampler's noise, through every solver and the loss.

use crate::case::{Case, KINDS, Kind, levels};
use crate::solving::{METHODS, assert_solved, mixed_lengths};
use als_gpu::Side;
use als_gpu::internals::backend::{Backend, Method, cpu::Cpu, reference::Reference};
use approx::assert_relative_eq;
use std::sync::Arc;

#[test]
fn every_solver_adds_the_prior() {
    for width in [1, 3, 16, 17, 51, 65] {
        for (kind, method) in KINDS.into_iter().flat_map(|kind| METHODS.map(|method| (kind, method))) {
            let case = Case::new(kind, method, width, 300, &mixed_lengths(width));
            assert_solved(&case.clone().with_prior(width % 2 == 1, false), &levels());
            if kind == Kind::Biased {
                assert_solved(&case.with_prior(width % 2 == 0, true), &levels());
            }
        }
    }
}

#[test]
fn short_and_empty_rows_by_the_dual_system() {
    let lengths: Vec<usize> = (0..1000).map(|row| if row % 9 == 0 { row % 41 } else { row % 4 }).collect();
    for kind in KINDS {
        let case = Case::new(kind, Method::Cholesky, 41, 90, &lengths);
        assert_solved(&case.with_prior(true, kind == Kind::Biased), &levels());
    }
}

#[test]
fn a_long_row_draws_the_same_noise() {
    for method in METHODS {
        let case = Case::new(Kind::Biased, method, 9, 5000, &[2048, 40_000, 0, 2049, 1]);
        assert_eq!(case.with_prior(false, true).check(&levels()), 0);
    }
}

#[test]
fn an_empty_explicit_row_gets_its_mean() {
    let case = Case::new(Kind::Biased, Method::Cholesky, 20, 30, &[0; 19]).with_prior(true, false);
    let means = (0..19)
        .flat_map(|row| case.equation.mean(&case.rows, row, &case.others).unwrap())
        .collect::<Vec<_>>();
    for level in levels() {
        assert_relative_eq!(case.solve(level).0.values(), &means[..], epsilon = 1e-5);
    }
}

#[test]
fn the_loss_is_measured_from_the_mean_without_noise() {
    for (kind, width) in [(Kind::Biased, 51), (Kind::Biased, 64), (Kind::Implicit, 64), (Kind::Implicit, 5)] {
        let plain = Case::new(kind, Method::Cholesky, width, 1100, &[3; 1100]);
        let loss = |case: &Case, backend: &mut dyn Backend| {
            case.load(backend);
            backend.set_equation(Side::Items, Arc::new(case.equation.clone())).unwrap();
            backend.loss().unwrap()
        };
        let expected = loss(&plain.clone().with_prior(true, false), &mut Reference::default());
        assert!(expected > 1.1 * loss(&plain, &mut Reference::default()));
        let noisy = plain.with_prior(true, true);
        assert_eq!(loss(&noisy, &mut Reference::default()), expected);
        for level in levels() {
            assert_relative_eq!(loss(&noisy, &mut Cpu::with_level(level)), expected, max_relative = 1e-6);
        }
    }
}
