//! Data that is hard on floating point. No model may hold NaN or infinity.

use crate::fixtures::*;
use crate::on_back_ends;
use als_gpu::internals::Factors;
use als_gpu::{BackendKind, ErrorKind, Preset, Query, Settings, Side, Split, Subject, Trained, train};
use approx::assert_abs_diff_eq;

fn finite_fit(entries: &[(usize, usize, f32)], settings: &Settings, kind: BackendKind) -> Trained {
    let trained = train(ratings(entries.to_vec()), &options(settings, kind, Split::NONE), &());
    let trained = trained.unwrap_or_else(|error| panic!("{error}: {settings:?}"));
    let model = &trained.model;
    for side in [Side::Users, Side::Items] {
        assert!(
            model.factors(side).iter().chain(&model.biases(side)).all(|value| value.is_finite()),
            "{settings:?}"
        );
    }
    let list = model
        .recommend(Subject::User("0"), &with(Query::default(), |query| query.include_seen = true))
        .unwrap();
    assert!(
        trained.report.train_rmse.is_finite() && list.iter().all(|line| line.score.is_finite()),
        "{settings:?}"
    );
    trained
}

on_back_ends!(degenerate_data_gives_finite_models, reference = Reference);
fn degenerate_data_gives_finite_models(kind: BackendKind) {
    let single = vec![(0, 0, 4.0)];
    let constant: Vec<_> = (0..30).map(|n| (n / 5, n % 5, 4.0)).collect();
    let diagonal = (0..12).map(|n| (n, n, 1.0 + n as f32)).collect();
    let dislikes = (0..30).map(|n| (n / 5, n % 5, if n < 10 { -2.0 } else { 1.0 })).collect();
    for (case, entries) in [&single, &constant, &diagonal, &dislikes].into_iter().enumerate() {
        // The rank is above the number of users and of items.
        for settings in objectives(16) {
            let model = finite_fit(entries, &with(settings.clone(), |s| s.iters = 3), kind).model;
            if case < 2 && settings.preset == Preset::Default && !settings.implicit {
                assert_abs_diff_eq!(model.predict("0", "0").unwrap(), 4.0);
            }
            if case == 3 && settings.implicit {
                assert_eq!(model.factors(Side::Users)[..32], [0.0; 32], "a user with only dislikes");
            }
        }
    }
}

on_back_ends!(a_hundred_iterations_on_very_sparse_data_stay_finite, reference = Reference);
fn a_hundred_iterations_on_very_sparse_data_stay_finite(kind: BackendKind) {
    let mut entries = planted(80, 80, 0.015, 0.3);
    entries.push((0, 80, 2.0));
    for (preset, implicit, lambda) in [
        (Preset::Default, false, 0.05),
        (Preset::Default, true, 0.0),
        (Preset::Spark, false, 10.0),
        (Preset::Spark, true, 1e-3),
    ] {
        finite_fit(
            &entries,
            &with(settings(7, preset, implicit), |s| (s.iters, s.lambda) = (100, Some(lambda))),
            kind,
        );
    }
}

on_back_ends!(rows_too_hard_for_f32_are_solved_again_and_counted);
fn rows_too_hard_for_f32_are_solved_again_and_counted(kind: BackendKind) {
    let counts: Vec<_> = planted(40, 30, 0.2, 0.0)
        .iter()
        .enumerate()
        .map(|(n, e)| (e.0, e.1, 10f32.powi(n as i32 % 8)))
        .collect();
    for preset in [Preset::Spark, Preset::Implicit] {
        let settings = with(settings(16, preset, true), |s| (s.alpha, s.iters) = (Some(1000.0), 1));
        let [found, expected] =
            [kind, BackendKind::Reference].map(|kind| finite_fit(&counts, &settings, kind));
        assert!(found.report.rescued_rows > 0);
        let [found, expected] =
            [found, expected].map(|trained| Factors::new(16, trained.model.factors(Side::Items)));
        assert_rows_agree(&found, &expected, "counts from 1 to ten million");
    }
    for settings in objectives(16).into_iter().filter(|settings| settings.implicit) {
        finite_fit(&counts, &with(settings, |s| s.alpha = Some(1000.0)), kind);
    }
}

on_back_ends!(a_singular_row_is_an_error_that_names_it, reference = Reference);
fn a_singular_row_is_an_error_that_names_it(kind: BackendKind) {
    let mut entries = planted(30, 10, 1.0, 0.3);
    let options =
        options(&with(settings(2, Preset::Spark, false), |s| s.lambda = Some(0.0)), kind, Split::NONE);
    assert!(train(ratings(entries.clone()), &options, &()).unwrap().report.train_rmse < 2.0);
    entries.push((0, 77, 3.0));
    let error = train(ratings(entries), &options, &()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Numerical);
    assert!(error.to_string().contains("item \"77\"") && error.to_string().contains("`lambda`"), "{error}");
}

on_back_ends!(the_default_is_the_same_on_any_scale);
fn the_default_is_the_same_on_any_scale(kind: BackendKind) {
    let [small, plain, large] = [1e-20, 1.0, 1e30].map(|scale: f32| {
        let entries: Vec<_> = planted(40, 30, 0.4, 0.3).iter().map(|e| (e.0, e.1, e.2 * scale)).collect();
        finite_fit(&entries, &settings(7, Preset::Default, false), kind).report.train_rmse / f64::from(scale)
    });
    assert_abs_diff_eq!(small, plain, epsilon = 1e-4);
    assert_abs_diff_eq!(large, plain, epsilon = 1e-4);
}
