//! One side solved once, straight on the back end, so that no f64 rescue can hide an error.

use crate::fixtures::*;
use crate::on_back_ends;
use als_gpu::internals::backend::reference::System;
use als_gpu::internals::backend::{Backend, Equation};
use als_gpu::internals::{Factors, Rows};
use als_gpu::{BackendKind, Settings, Side};
use std::sync::Arc;

/// Empty, one-entry and very long rows, and lengths around the usual tile and panel sizes.
const LENGTHS: [usize; 20] = [0, 1, 2, 3, 7, 8, 9, 16, 31, 33, 63, 64, 65, 0, 100, 129, 257, 1025, 1, 9000];
const COLUMNS: usize = 9500;

struct Problem {
    rows: Arc<Rows>,
    equation: Arc<Equation>,
    others: Factors,
    start: Factors,
}

impl Problem {
    fn new(settings: &Settings) -> Self {
        let mut rows = rows_of(&LENGTHS, COLUMNS);
        let objective = objective(settings, &mut rows);
        let width = objective.width();
        let spread = (width as f32).sqrt().recip();
        let (others, start) =
            (gaussian(COLUMNS, width, spread, 5), gaussian(LENGTHS.len(), width, 1e-3 * spread, 6));
        Self { equation: Arc::new(objective.equation(&rows, COLUMNS)), rows: Arc::new(rows), others, start }
    }

    fn solve(&self, backend: &mut dyn Backend) -> Factors {
        backend.set_rows(Side::Users, self.rows.clone()).unwrap();
        backend.set_equation(Side::Users, self.equation.clone()).unwrap();
        backend.set_factors(Side::Users, self.start.clone()).unwrap();
        backend.set_factors(Side::Items, self.others.clone()).unwrap();
        let given_up = backend.solve(Side::Users, &()).unwrap();
        assert_eq!(given_up, [0; 0], "{} gave up on well-conditioned rows", backend.device());
        backend.factors(Side::Users).unwrap().into_owned()
    }
}

on_back_ends!(every_row_matches_the_reference);
fn every_row_matches_the_reference(kind: BackendKind) {
    let (mut backends, mut reference) = (varieties(kind), varieties(BackendKind::Reference).remove(0));
    for settings in RANKS.into_iter().flat_map(objectives) {
        let problem = Problem::new(&settings);
        let expected = problem.solve(&mut *reference);
        for backend in &mut backends {
            assert_rows_agree(
                &problem.solve(&mut **backend),
                &expected,
                &format!("{} with {settings:?}", backend.device()),
            );
        }
    }
}

on_back_ends!(nonnegative_solutions_are_optimal, reference = Reference);
fn nonnegative_solutions_are_optimal(kind: BackendKind) {
    for mut backend in varieties(kind) {
        let (mut bound, mut negative_biases) = (0, 0);
        for settings in [2, 16, 50].into_iter().flat_map(objectives).filter(|settings| settings.nonnegative) {
            let problem = Problem::new(&settings);
            for (row, x) in problem.solve(&mut *backend).rows().enumerate() {
                let system = System::new(&problem.rows, row, &problem.equation, &problem.others);
                let gradient =
                    system.matrix.dot(&x.iter().map(|&v| f64::from(v)).collect::<ndarray::Array1<_>>())
                        - &system.rhs;
                let slack = 1e-4 * system.rhs.dot(&system.rhs).sqrt();
                for (column, (&x, &slope)) in x.iter().zip(&gradient).enumerate() {
                    let at_bound = column < settings.rank && x == 0.0;
                    assert!(x >= 0.0 || column == settings.rank, "row {row}: {x} with {settings:?}");
                    assert!(
                        slope >= -slack && (at_bound || slope <= slack),
                        "row {row}: slope {slope} at {x} with {settings:?}"
                    );
                    bound += usize::from(at_bound && slope > slack);
                    negative_biases += usize::from(x < 0.0);
                }
            }
        }
        assert!(
            bound > 100 && negative_biases > 0,
            "the cases must press on the bounds, and leave biases free"
        );
    }
}
