//! One half-step against the reference, on every path that a row can take.

use crate::support::*;
use als_gpu::Side;
use als_gpu::internals::backend::gpu::{Limits, Options};
use als_gpu::internals::backend::reference::{self, Reference};
use als_gpu::internals::backend::{Backend, Gram, Method};
use als_gpu::internals::{Factors, Rows};
use std::sync::Arc;

fn every_equation(options: &Options, width: usize, items: usize) {
    let mut gpu = open(options);
    for method in METHODS {
        for kind in KINDS {
            Problem::new(&LENGTHS, items, width, kind, method).assert_parity(&mut gpu);
        }
    }
}

#[test]
fn every_equation_at_width_2() {
    every_equation(&portable(), 2, 4200);
}

#[test]
fn every_equation_at_width_16() {
    every_equation(&portable(), 16, 4200);
}

#[test]
fn every_equation_at_width_51() {
    every_equation(&portable(), 51, 4200);
}

#[test]
fn every_equation_at_width_51_without_subgroups() {
    every_equation(&without_subgroups(), 51, 4200);
}

/// The items span bindings, and the longest row spans batches and waves.
#[test]
fn every_equation_under_tiny_limits() {
    every_equation(&tiny(), 16, 13_000);
}

/// The triangle is shared among workgroups too, and factorised in panels.
#[test]
fn every_equation_in_panels() {
    every_equation(&tiny(), 45, 4200);
}

#[test]
fn with_checks() {
    every_equation(&Options { checks: true, ..without_subgroups() }, 5, 4200);
    let mut gpu = open(&Options { checks: true, ..portable() });
    Problem::new(&LENGTHS, 4200, 5, Kind::Implicit, Method::Cholesky).assert_parity(&mut gpu);
}

/// The bias and the right-hand side take each place in a quad and in a tile.
#[test]
fn every_remainder_of_the_width() {
    for (width, options) in
        [(1, without_subgroups()), (4, portable()), (6, without_subgroups()), (15, portable())]
    {
        let mut gpu = open(&options);
        for kind in KINDS {
            Problem::new(&LENGTHS[..19], 400, width, kind, Method::Cholesky).assert_parity(&mut gpu);
        }
    }
}

#[test]
fn the_widest_system_in_registers() {
    Problem::new(&[0, 3, 400], 500, 175, Kind::Biased, Method::Cholesky)
        .assert_parity(&mut open(&portable()));
}

#[test]
fn rank_200() {
    let mut gpu = open(&portable());
    for method in METHODS {
        Problem::new(&[0, 1, 40, 1100], 1200, 200, Kind::Implicit, method).assert_parity(&mut gpu);
    }
}

#[test]
fn rank_512_with_a_bias() {
    let mut gpu = open(&portable());
    for method in [Method::Cholesky, Method::ConjugateGradient(3)] {
        Problem::new(&[0, 9, 1030], 1100, 513, Kind::Biased, method).assert_parity(&mut gpu);
    }
}

#[test]
fn rows_of_300_000_and_a_million_entries() {
    let mut gpu = open(&portable());
    Problem::new(&[300_000, 2], 300_000, 16, Kind::Implicit, Method::Cholesky).assert_parity(&mut gpu);
    Problem::new(&[3, 1_000_000], 50_000, 2, Kind::Biased, Method::Cholesky).assert_parity(&mut gpu);
}

#[test]
fn more_rows_than_a_dispatch_has_workgroups() {
    let options = Options { limits: Limits { workgroups: 7, ..Limits::PORTABLE }, ..Options::default() };
    let lengths: Vec<usize> = (0..1500).map(|row| row % 5).collect();
    for method in METHODS {
        Problem::new(&lengths, 50, 2, Kind::Plain, method).assert_parity(&mut open(&options));
    }
}

#[test]
fn many_conjugate_gradient_steps() {
    let mut gpu = open(&portable());
    for steps in [0, 1, 100] {
        Problem::new(&LENGTHS, 4200, 16, Kind::Biased, Method::ConjugateGradient(steps))
            .assert_parity(&mut gpu);
    }
}

/// A thread keeps eight entries at the one width, and two quads of each of four at the other.
#[test]
fn conjugate_gradients_keep_fewer_entries_of_wide_vectors() {
    for width in [800, 1030] {
        Problem::new(&[0, 3, 8, 21], 30, width, Kind::Biased, Method::ConjugateGradient(3))
            .assert_parity(&mut open(&portable()));
    }
}

#[test]
fn a_given_gram_matrix_is_used() {
    let mut problem = Problem::new(&LENGTHS[..19], 400, 16, Kind::Implicit, Method::Cholesky);
    problem.equations[0].gram = Some(Gram::of(&random_factors(900, 16, 7)));
    problem.assert_parity(&mut open(&portable()));
}

#[test]
fn a_coupling_is_used_wherever_the_vectors_live() {
    let mut problem = Problem::new(&LENGTHS, 4200, 18, Kind::Implicit, Method::ConjugateGradient(2));
    problem.equations[0].coupling = Some(Factors::rounded(&reference::gram(&random_factors(40, 18, 7))));
    for options in [portable(), tiny(), Options { memory: Some(256 << 10), ..tiny() }] {
        problem.assert_parity(&mut open(&options));
    }
}

#[test]
fn rows_that_f32_cannot_solve_are_reported_and_can_be_patched() {
    for options in [portable(), Options { limits: Limits { team: 2, ..Limits::TINY }, ..tiny() }] {
        // With no ridge, rows 1 and 3 are singular. So is row 2, but it has nothing to fit.
        let mut problem = Problem::new(&[200, 3, 0, 1, 300], 400, 16, Kind::Plain, Method::Cholesky);
        problem.equations[0].ridge.fill(0.0);
        let (mut gpu, mut reference) = (open(&options), Reference::default());
        let [got, expected] = [&mut gpu as &mut dyn Backend, &mut reference].map(|backend| {
            problem.load(backend);
            assert_eq!(backend.solve(Side::Users, &()).unwrap(), [1, 3]);
            backend.patch_factors(Side::Users, &[1, 3], &random_factors(2, 16, 5)).unwrap();
            backend.solve(Side::Items, &()).unwrap();
            [Side::Users, Side::Items].map(|side| backend.factors(side).unwrap().into_owned())
        });
        assert_close(&got[0], &expected[0], "patched users");
        assert_close(&got[1], &expected[1], "items from patched users");
    }
}

#[test]
fn overflow_fails_its_row_and_no_other() {
    let mut gpu = open(&portable());
    for method in METHODS {
        let mut rows = Rows::new(3);
        [[(0, 1.0), (1, 2.0)], [(1, 1.0), (2, 1e30)], [(0, 3.0), (1, 1.0)]]
            .into_iter()
            .for_each(|row| rows.push(row));
        let mut problem = Problem::of(rows, 2, Kind::Plain, method);
        problem.factors[1] = Factors::new(2, vec![1.0, 0.5, 0.25, 1.0, 1e25, 1e25]);
        problem.load(&mut gpu);
        assert_eq!(gpu.solve(Side::Users, &()).unwrap(), [1], "{method:?}");
    }
}

#[test]
fn the_loss_is_the_references() {
    for (options, items) in
        [(portable(), 4200), (tiny(), 13_000), (Options { memory: Some(64 << 10), ..tiny() }, 4200)]
    {
        let (mut gpu, mut reference) = (open(&options), Reference::default());
        for kind in KINDS {
            let problem = Problem::new(&LENGTHS, items, 16, kind, Method::Cholesky);
            problem.load(&mut gpu);
            problem.load(&mut reference);
            approx::assert_relative_eq!(gpu.loss().unwrap(), reference.loss().unwrap(), max_relative = 1e-5);
        }
    }
}

/// As fold-in does: one side has no rows or equation, and the other changes size.
#[test]
fn one_side_alone_is_solved_without_sending_the_other_again() {
    let mut gpu = open(&portable());
    gpu.set_factors(Side::Items, random_factors(4200, 16, 3)).unwrap();
    for (call, lengths) in [&LENGTHS[..19], &[5], &[]].into_iter().enumerate() {
        let problem = Problem::new(lengths, 4200, 16, Kind::Implicit, Method::Cholesky);
        let before = gpu.usage().traffic.uploaded;
        gpu.set_rows(Side::Users, problem.rows[0].clone()).unwrap();
        gpu.set_equation(Side::Users, Arc::new(problem.equations[0].clone())).unwrap();
        gpu.set_factors(Side::Users, problem.factors[0].clone()).unwrap();
        assert!(gpu.solve(Side::Users, &()).unwrap().is_empty());
        assert_close(
            &gpu.factors(Side::Users).unwrap(),
            &problem.solved(&mut Reference::default()),
            "fold-in",
        );
        assert!(call == 0 || gpu.usage().traffic.uploaded - before < 4200 * 16);
    }
}
