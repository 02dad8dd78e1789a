//! Rows that strain f32: each is either accurate or handed back.

use crate::case::{Case, KINDS, Kind, levels, rng};
use als_gpu::internals::backend::{Method, cpu::Level};
use als_gpu::internals::{Factors, Rows};
use rand::RngExt;
use std::sync::Arc;

const EXACT: [Method; 2] = [Method::Cholesky, Method::Nonnegative];

/// Sweeps the ridge from harmless to absent, over vectors that are ever more alike or unevenly
/// scaled, so that many rows fall on each side of what f32 can solve.
fn sweep(method: Method, rows: usize) {
    let (mut failed, mut total) = (0, 0);
    for seed in 0..180 {
        let rng = &mut rng(seed);
        let (kind, width) = (KINDS[seed % 6], [2, 5, 12, 26, 40][seed % 5]);
        let lengths: Vec<usize> = (0..rows)
            .map(|row| rng.random_range(1..=if row % 4 == 0 { 2 * width } else { 2 + width / 5 }))
            .collect();
        // A repeated column with a negative weight could make the matrix indefinite.
        let columns = if kind == Kind::NegativeWeights { 2000 } else { rng.random_range(width..6 * width) };
        let mut case = Case::new(kind, method, width, columns, &lengths);
        let mut power = |low: f32, high: f32| 10f32.powf(rng.random_range(low..high));
        let (shared, decay, ridge) = (power(-2.0, 1.0), power(-2.0, 0.0), power(-6.0, 0.0));
        if kind == Kind::Implicit {
            case.equation.weights.a[1] = power(0.0, 5.0);
            case.equation.weights.b[1] = case.equation.weights.a[1];
        }
        case.equation.ridge.iter_mut().for_each(|d| *d *= if seed % 7 == 0 { 0.0 } else { ridge });
        case.equation.bias = case.equation.bias.map(|_| if seed % 4 == 1 { 0.0 } else { power(-4.0, 1.0) });
        for (at, number) in case.others.values_mut().iter_mut().enumerate() {
            *number = (*number + shared) * decay.powf((at % width) as f32 / width as f32);
        }
        case.label += &format!(", seed {seed}");
        failed += case.check(&Level::available());
        total += rows;
    }
    assert!(failed > total / 100 && failed < total * 6 / 10, "{failed} of {total} rows handed back");
}

#[test]
fn ill_conditioned_rows_under_cholesky() {
    sweep(Method::Cholesky, 800);
}

#[test]
fn ill_conditioned_rows_under_nonnegativity() {
    sweep(Method::Nonnegative, 80);
}

#[test]
fn ill_conditioned_rows_under_conjugate_gradients() {
    sweep(Method::ConjugateGradient(3), 80);
}

#[test]
fn singular_rows_are_handed_back_and_spare_their_neighbours() {
    let mut case = Case::new(Kind::Plain, Method::Cholesky, 6, 500, &[80, 2, 90, 0, 3, 70]);
    case.equation.ridge.fill(0.0);
    case.check(&levels());
    for level in levels() {
        assert_eq!(case.solve(level).1, [1, 4]);
    }
}

#[test]
fn a_zero_right_hand_side_gives_zero_even_if_singular() {
    for method in [Method::Cholesky, Method::Nonnegative, Method::ConjugateGradient(3)] {
        let mut case = Case::new(Kind::Implicit, method, 12, 4, &[0, 1, 3, 30]);
        Arc::make_mut(&mut case.rows).values_mut().fill(-1.0);
        case.equation.ridge.fill(0.0);
        for level in levels() {
            assert_eq!(case.solve(level), (Factors::zeros(4, 12), Vec::new()));
        }
    }
}

#[test]
fn a_right_hand_side_that_cancels_is_handed_back() {
    for method in EXACT {
        let mut case = Case::new(Kind::Plain, method, 1, 3, &[3]);
        let mut rows = Rows::new(3);
        rows.push([(0, 0.3), (1, 0.7), (2, -0.760_01)]);
        (case.rows, case.others) = (Arc::new(rows), Factors::new(1, vec![0.9, 0.7, 1.0]));
        assert_eq!(case.check(&levels()), 1);
    }
}

#[test]
fn overflow_is_handed_back() {
    for method in [Method::Cholesky, Method::Nonnegative, Method::ConjugateGradient(3)] {
        for (kind, length) in [(Kind::Plain, 2), (Kind::Plain, 40), (Kind::Implicit, 40)] {
            let mut case = Case::new(kind, method, 20, 50, &[length; 3]);
            case.others.values_mut().iter_mut().for_each(|number| *number *= 1e25);
            case.start.values_mut().fill(1.0);
            for level in levels() {
                assert_eq!(case.solve(level).1, [0, 1, 2], "{}", case.label);
            }
        }
    }
}

#[test]
fn vanishing_factors_reach_zero_without_denormals_or_the_fallback() {
    for method in [Method::Cholesky, Method::Nonnegative, Method::ConjugateGradient(3)] {
        for (kind, ridge) in [(Kind::Plain, 100.0), (Kind::Implicit, 500.0)] {
            let lengths: Vec<usize> = (0..64).map(|row| 1 + row % 40).collect();
            let mut case = Case::new(kind, method, 20, 64, &lengths);
            case.equation.ridge.fill(ridge);
            for _ in 0..60 {
                let (solved, failed) = case.solve(levels()[0]);
                assert!(failed.is_empty(), "{}", case.label);
                assert!(solved.values().iter().all(|&number| number == 0.0 || (number * number).is_normal()));
                (case.start, case.others) = (solved.clone(), solved);
            }
            assert!(case.others == Factors::zeros(64, 20), "{}", case.label);
        }
    }
}
