//! Conjugate gradients on implicit data, in a basis that leaves `YᵀY` only nearly diagonal.

use crate::fixtures::*;
use crate::on_back_ends;
use als_gpu::internals::backend::{Engine, Equation, Gram, reference};
use als_gpu::internals::{Factors, Rows};
use als_gpu::{BackendKind, Preset, Side, Solver};
use approx::assert_relative_eq;
use std::sync::Arc;

const COLUMNS: usize = 9500;

/// Rows and the other side's vectors, their equation, and the same with `YᵀY` split.
fn problem(rank: usize, lengths: &[usize]) -> (Rows, Factors, [Equation; 2]) {
    let mut rows = rows_of(lengths, COLUMNS);
    rows.push([(3, -1.0), (70, -2.0)]);
    let settings = with(settings(rank, Preset::Default, true), |s| s.solver = Solver::Cg);
    let whole = objective(&settings, &mut rows).equation(&rows, COLUMNS);
    let mut others = gaussian(COLUMNS, rank, 0.2, 5);
    others.values_mut().chunks_mut(rank).for_each(|y| y[0] += 0.2 * y[1]);
    let mut rest = reference::gram(&others);
    let diagonal = rest.diag().to_vec();
    rest.diag_mut().fill(0.0);
    let split = Equation {
        gram: Some(Gram::Diagonal(diagonal)),
        coupling: Some(Factors::rounded(&rest)),
        ..whole.clone()
    };
    (rows, others, [whole, split])
}

fn exactly(rows: &Rows, equation: &Equation, others: &Factors) -> Factors {
    let solved = reference::solve_exactly(&Vec::from_iter(0..rows.len() as u32), rows, equation, others);
    Factors::new(others.width(), solved.into_iter().flat_map(Option::unwrap).collect())
}

on_back_ends!(coupled_steps_match_the_reference_and_converge_to_the_exact_solution);
fn coupled_steps_match_the_reference_and_converge_to_the_exact_solution(kind: BackendKind) {
    for rank in [3, 50, 77] {
        let (rows, others, [whole, split]) = problem(rank, &[0, 1, 2, 5, 16, 63, 257, 9000]);
        let mut backends = varieties(BackendKind::Reference);
        backends.extend(varieties(kind));
        let mut first_steps = Vec::new();
        for backend in &mut backends {
            backend.set_rows(Side::Users, Arc::new(rows.clone())).unwrap();
            backend.set_equation(Side::Users, Arc::new(split.clone())).unwrap();
            backend.set_factors(Side::Users, gaussian(rows.len(), rank, 0.01, 6)).unwrap();
            backend.set_factors(Side::Items, others.clone()).unwrap();
            let mut step = || {
                assert_eq!(backend.solve(Side::Users, &()).unwrap(), [0; 0]);
                backend.factors(Side::Users).unwrap().into_owned()
            };
            let steps: Vec<Factors> = (0..10).map(|_| step()).collect();
            first_steps.push(steps[0].clone());
            let case = format!("{} at rank {rank}", backend.device());
            assert_rows_agree(&steps[0], &first_steps[0], &case);
            assert_rows_agree(&steps[9], &exactly(&rows, &whole, &others), &case);
        }
    }
}

#[test]
fn a_hard_row_is_solved_with_all_of_the_shared_term() {
    for rank in [16, 520] {
        let (rows, others, [whole, split]) = problem(rank, &[1, 20]);
        let system = |row| reference::System::new(&rows, row, &whole, &others);
        for (row, x) in exactly(&rows, &split, &others).rows().enumerate().take(2) {
            let system = system(row);
            let gap = system.matrix.dot(&ndarray::ArrayView1::from(x).mapv(f64::from)) - &system.rhs;
            assert!(gap.dot(&gap) < 1e-8 * system.rhs.dot(&system.rhs), "row {row} at rank {rank}");
        }
    }
}

on_back_ends!(a_fit_settles_in_one_basis_and_ends_where_the_exact_one_does, reference = Reference);
fn a_fit_settles_in_one_basis_and_ends_where_the_exact_one_does(kind: BackendKind) {
    let entries: Vec<_> = planted(200, 150, 0.5, 0.3).into_iter().filter(|entry| entry.2 > 3.5).collect();
    for backend in varieties(kind) {
        let mut engine = Engine::over(backend, false, &());
        let [(exact, _), (inexact, turns)] = [Solver::Cholesky, Solver::Cg].map(|solver| {
            load(&mut engine, &with(settings(12, Preset::Default, true), |s| s.solver = solver), &entries);
            let (mut loss, mut turns) = (f64::INFINITY, 0);
            for side in [Side::Items, Side::Users].repeat(10) {
                let fixed = engine.factors(side.other()).unwrap();
                engine.solve(side).unwrap();
                turns += usize::from(engine.factors(side.other()).unwrap() != fixed);
                let before = std::mem::replace(&mut loss, engine.loss().unwrap());
                assert!(loss <= before * (1.0 + 1e-6), "{before} to {loss}");
            }
            (loss, turns)
        });
        assert!((1..10).contains(&turns), "{turns} of 20 half-steps turned the basis");
        assert_relative_eq!(inexact, exact, max_relative = 1e-3);
    }
}
