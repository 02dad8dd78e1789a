//! What a back end does beside solving: sparse products, weighted sums, errors and a running total.

use crate::fixtures::*;
use crate::on_back_ends;
use als_gpu::internals::Factors;
use als_gpu::internals::backend::gpu::{Gpu, Limits, Options};
use als_gpu::internals::backend::{Backend, Equation, Errors, PROBES};
use als_gpu::{BackendKind, Compute, Preset, RankingOptions, Side, Split, train};
use approx::{assert_abs_diff_eq, assert_relative_eq};
use std::sync::Arc;

const ITEMS: usize = 3000;
/// On both sides of the lengths at which a GPU splits a row.
const LENGTHS: [usize; 12] = [0, 1, 2, 3, 5, 31, 32, 33, 257, 1024, 1025, 2900];

#[derive(PartialEq)]
struct Results {
    /// The sparse product, the projection, some of the items' vectors, some of the total's, and all of it.
    vectors: [Factors; 5],
    scatter: Vec<f64>,
    errors: Vec<f64>,
}

fn results(backend: &mut dyn Backend, width: usize) -> Results {
    let rows = Arc::new(rows_of(&LENGTHS, ITEMS));
    let divisors = (0..rows.len()).map(|row| 1.5 + row as f32).collect();
    backend.set_equation(Side::Users, Arc::new(Equation::sum(divisors))).unwrap();
    backend.set_factors(Side::Users, gaussian(rows.len(), width, 1.0, 1)).unwrap();
    backend.set_factors(Side::Items, gaussian(ITEMS, width, 0.3, 2)).unwrap();
    backend.set_rows(Side::Users, rows).unwrap();
    // From here on, only the device has the items' vectors.
    backend.transform(Side::Items, &gaussian(width, width, 0.2, 3)).unwrap();

    let plain = Errors {
        biased: false,
        binary: false,
        centre: 0.0,
        unit: 1.0,
        range: [f64::NEG_INFINITY, f64::INFINITY],
        step: 1,
        first: 0,
    };
    let errors = [
        plain,
        Errors { binary: true, ..plain },
        Errors { biased: true, centre: 2.1, unit: 1.7, range: [-0.5, 0.25], ..plain },
        Errors { biased: true, step: 7, first: 3, ..plain },
    ];
    let errors = errors.iter().flat_map(|errors| backend.errors(errors).unwrap()).collect();

    let weights: Vec<f32> = (0..ITEMS).map(|item| 0.5 + (item % 9) as f32).collect();
    let scatter = backend.scatter(Side::Items, &weights).unwrap().into_iter().collect();

    for seed in [4, 5] {
        backend.set_total(gaussian(ITEMS, width, 1.0, seed)).unwrap();
        backend.add_to_total(&gaussian(width, width, 0.5, seed + 2)).unwrap();
    }
    backend.add_to_total(&Factors::identity(width)).unwrap();

    assert_eq!(backend.solve(Side::Users, &()).unwrap(), [0; 0]);
    let chosen = [2999, 0, 17, 17, 2048];
    let vectors = [
        backend.factors(Side::Users).unwrap().into_owned(),
        backend.project(Side::Items, &gaussian(width, PROBES, 1.0, 8)).unwrap(),
        backend.select(Side::Items, &chosen).unwrap(),
        backend.select_total(&chosen).unwrap(),
        backend.total().unwrap().unwrap().into_owned(),
    ];
    Results { vectors, scatter, errors }
}

on_back_ends!(products_sums_and_errors_match_the_reference);
fn products_sums_and_errors_match_the_reference(kind: BackendKind) {
    let mut backend = varieties(kind).remove(0);
    for width in [7, 48, 261] {
        let expected = results(&mut *varieties(BackendKind::Reference).remove(0), width);
        let found = results(&mut *backend, width);
        for (at, (found, expected)) in found.vectors.iter().zip(&expected.vectors).enumerate() {
            assert_rows_agree(found, expected, &format!("matrix {at} at width {width}"));
        }
        assert_abs_diff_eq!(found.scatter[..], expected.scatter[..], epsilon = 1e-5 * expected.scatter[0]);
        assert_relative_eq!(found.errors[..], expected.errors[..], max_relative = 1e-4);
    }
}

/// From everything on the device, through split matrices and a total on the host, to all vectors there.
#[test]
fn their_bits_do_not_depend_on_a_gpus_memory() {
    let run = |memory: Option<u64>, binding| {
        let limits = Limits { piece: 32, binding, ..Limits::PORTABLE };
        let mut gpu = Gpu::open(&Options { memory, limits, ..Options::default() }).unwrap();
        let mut results = results(&mut gpu, 7);
        assert!(gpu.usage().peak_memory <= memory.unwrap_or(u64::MAX));
        // Only checks use the projection, and the host makes it if it has the vectors.
        results.vectors[1] = Factors::zeros(0, 1);
        results
    };
    let ample = Limits::PORTABLE.binding;
    let expected = run(None, ample);
    for (memory, binding) in [(None, 16 << 10), (Some(160 << 10), ample), (Some(24 << 10), ample)] {
        assert!(run(memory, binding) == expected, "{memory:?} bytes, {binding} in a binding");
    }
}

on_back_ends!(the_training_rmse_is_the_models_own, reference = Reference);
fn the_training_rmse_is_the_models_own(kind: BackendKind) {
    let default = settings(7, Preset::Default, false);
    let mut cases: Vec<_> = objectives(7).into_iter().map(|settings| (settings, 0.0)).collect();
    cases.push((with(default.clone(), |s| s.bayes = true), 0.0));
    cases.push((default, 1e6));
    for (settings, shift) in cases {
        let data = ratings(planted(60, 40, 0.3, 0.3).into_iter().map(|(u, i, value)| (u, i, value + shift)));
        let options = with(options(&settings, kind, Split::NONE), |o| o.settings.iters = 3);
        let trained = train(data.clone(), &options, &()).unwrap();
        let own = trained.model.evaluate(data, &RankingOptions::default(), &Compute::default(), &()).unwrap();
        assert_relative_eq!(trained.report.train_rmse, own.accuracy.rmse_with_cold, max_relative = 1e-5);
    }
}

on_back_ends!(a_samplers_average_matches_the_reference);
fn a_samplers_average_matches_the_reference(kind: BackendKind) {
    let data = ratings(planted(150, 100, 0.2, 0.3));
    let settings = with(settings(7, Preset::Default, false), |s| (s.bayes, s.iters) = (true, 16));
    let [found, expected] = [kind, BackendKind::Reference].map(|kind| {
        let report =
            train(data.clone(), &options(&settings, kind, "80/20".parse().unwrap()), &()).unwrap().report;
        [report.train_rmse, report.test.unwrap().accuracy.rmse.unwrap()]
    });
    assert_abs_diff_eq!(found[..], expected[..], epsilon = 1e-3);
}
