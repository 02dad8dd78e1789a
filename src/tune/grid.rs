//! The settings that a search tries.

use crate::{Preset, Result, Settings};

/// The values to try for each setting; every combination is a trial.
///
/// If no list has more than one value, the empty lists are filled with a sensible search.
/// Otherwise an empty list stands for the value in [`TrainOptions`](crate::TrainOptions).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Grid {
    /// Ranks.
    pub rank: Vec<usize>,
    /// Values of [`Settings::lambda`].
    pub lambda: Vec<f64>,
    /// Values of [`Settings::lambda_base`].
    pub lambda_base: Vec<f64>,
    /// Values of [`Settings::alpha`].
    pub alpha: Vec<f64>,
    /// Iteration counts. They share one run, so more of them cost little.
    pub iters: Vec<usize>,
    /// Whether to run the best trial again, measuring it after every iteration.
    pub learning_curve: bool,
}

/// The first list that has a value, in order and without repeats.
fn axis<T: Copy + PartialOrd>(choices: [&[T]; 3]) -> Vec<T> {
    let mut values = Vec::new();
    for &value in choices.into_iter().find(|choice| !choice.is_empty()).unwrap_or_default() {
        if !values.contains(&value) {
            values.insert(values.partition_point(|&other| other < value), value);
        }
    }
    values
}

impl Grid {
    /// The search for when none is given. `settings` is resolved.
    fn sensible(settings: &Settings) -> Self {
        let (lambda, lambda_base, alpha): (&[f64], &[f64], &[f64]) =
            match (settings.preset, settings.implicit) {
                (Preset::Default, false) => (&[0.02, 0.05, 0.1, 0.2], &[2.0, 5.0, 12.0], &[]),
                (Preset::Default, true) => (&[], &[8.0, 25.0, 80.0], &[1.0, 3.0, 9.0]),
                (Preset::Spark, false) => (&[0.02, 0.05, 0.1, 0.2, 0.5], &[], &[]),
                (Preset::Spark, true) => (&[0.01, 0.1, 1.0], &[], &[0.1, 1.0, 10.0]),
                (Preset::Implicit, _) => (&[0.01, 1.0, 100.0], &[], &[0.1, 1.0, 10.0]),
                (Preset::Ials, _) => (&[0.001, 0.003, 0.01, 0.03], &[], &[0.03, 0.1, 0.3]),
            };
        let (rank, iters) = (vec![16, 50, 100], vec![5, 10, 15]);
        Self {
            rank,
            lambda: lambda.into(),
            lambda_base: lambda_base.into(),
            alpha: alpha.into(),
            iters,
            learning_curve: false,
        }
    }

    /// The settings of each run, whose `iters` is the largest count, and all counts in order.
    /// With `fixed_rank`, no rank is made up.
    pub(crate) fn runs(&self, given: &Settings, fixed_rank: bool) -> Result<(Vec<Settings>, Vec<usize>)> {
        let base = given.resolved()?;
        let lengths =
            [self.rank.len(), self.lambda.len(), self.lambda_base.len(), self.alpha.len(), self.iters.len()];
        let filler =
            if lengths.iter().all(|&length| length <= 1) { Self::sensible(&base) } else { Self::default() };
        let weights = |own: &[f64], filler: &[f64], base: Option<f64>| -> Vec<Option<f64>> {
            let [own, filler] =
                [own, filler].map(|values| values.iter().copied().map(Some).collect::<Vec<_>>());
            axis([&own, &filler, &[base]])
        };
        let counts = axis([&self.iters, &filler.iters, &[base.iters]]);
        Settings { iters: counts[0], ..base.clone() }.resolved()?;
        let mut runs = Vec::new();
        for rank in axis([&self.rank, if fixed_rank { &[] } else { &filler.rank }, &[base.rank]]) {
            for lambda in weights(&self.lambda, &filler.lambda, base.lambda) {
                for lambda_base in weights(&self.lambda_base, &filler.lambda_base, base.lambda_base) {
                    for alpha in weights(&self.alpha, &filler.alpha, base.alpha) {
                        let iters = counts[counts.len() - 1];
                        runs.push(
                            Settings { rank, iters, lambda, lambda_base, alpha, ..base.clone() }
                                .resolved()?,
                        );
                    }
                }
            }
        }
        Ok((runs, counts))
    }
}
