//! The settings that a search tries.

use crate::{Preset, Result, Settings};

/// The values to try for each setting; every combination is a trial.
///
/// If no list has more than one value, the empty lists are searched around their defaults, and poor
/// trials are dropped after a few iterations.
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

/// What a search runs.
pub(crate) struct Plan {
    /// The settings of each run, whose `iters` is the largest count.
    pub runs: Vec<Settings>,
    /// The iteration counts at which a run is measured, in order.
    pub counts: Vec<usize>,
    /// Whether the search is made up, so that poor runs may be dropped early.
    pub automatic: bool,
    /// The run with the default weights of implicit data. A few iterations flatter a weaker ridge, so it is
    /// never dropped.
    pub centre: Option<usize>,
    /// Another rank to try the best run at.
    pub then_rank: Option<usize>,
}

impl Grid {
    /// The search for when none is given: at most 15 runs.
    fn around(settings: &Settings) -> Self {
        let times = |weight: Option<f64>, factors: &[f64]| -> Vec<f64> {
            let round = |weight: f64| format!("{weight:.2e}").parse().unwrap_or(weight);
            weight
                .iter()
                .flat_map(|weight| factors.iter().map(move |factor| round(weight * factor)))
                .collect()
        };
        let (lambda, lambda_base, alpha) =
            match (settings.preset, settings.implicit || settings.preset.is_implicit()) {
                _ if settings.bayes => return Self::default(),
                (Preset::Default, false) => (vec![0.025, 0.05, 0.08, 0.13], vec![2.0, 5.0, 12.0], Vec::new()),
                (Preset::Default, true) => (
                    Vec::new(),
                    times(settings.lambda_base, &[0.2, 0.6, 1.0, 1.5, 2.5]),
                    times(settings.alpha, &[0.4, 1.0, 2.5]),
                ),
                (Preset::Spark, false) => (vec![0.02, 0.05, 0.1, 0.2, 0.5], Vec::new(), Vec::new()),
                (Preset::Spark, true) => (vec![0.01, 0.1, 1.0], Vec::new(), vec![0.1, 1.0, 10.0]),
                (Preset::Implicit, _) => (vec![0.01, 1.0, 100.0], Vec::new(), vec![0.1, 1.0, 10.0]),
                (Preset::Ials, _) => (vec![0.001, 0.003, 0.01, 0.03], Vec::new(), vec![0.03, 0.1, 0.3]),
            };
        Self { lambda, lambda_base, alpha, iters: vec![5, 10, 15], ..Self::default() }
    }

    /// The runs around `given`, in which `complete` settles what depends on the data and the rank. With
    /// `fixed_rank`, no rank is made up.
    pub(crate) fn plan(
        &self,
        given: &Settings,
        complete: impl Fn(Settings) -> Result<Settings>,
        fixed_rank: bool,
    ) -> Result<Plan> {
        let ranks = axis([&self.rank, &[], &[given.rank]]);
        let bases = ranks.into_iter().map(|rank| complete(Settings { rank, ..given.clone() }));
        let bases = bases.collect::<Result<Vec<_>>>()?;
        let base = &bases[0];
        let lengths =
            [self.rank.len(), self.lambda.len(), self.lambda_base.len(), self.alpha.len(), self.iters.len()];
        let automatic = lengths.iter().all(|&length| length <= 1);
        let filler = if automatic { Self::around(base) } else { Self::default() };
        let weights = |own: &[f64], filler: &[f64], base: Option<f64>| -> Vec<Option<f64>> {
            let [own, filler] =
                [own, filler].map(|values| values.iter().copied().map(Some).collect::<Vec<_>>());
            axis([&own, &filler, &[base]])
        };
        let counts = axis([&self.iters, &filler.iters, &[base.iters]]);
        Settings { iters: counts[0], ..base.clone() }.resolved()?;
        let mut runs = Vec::new();
        for base in &bases {
            for lambda in weights(&self.lambda, &filler.lambda, base.lambda) {
                for lambda_base in weights(&self.lambda_base, &filler.lambda_base, base.lambda_base) {
                    for alpha in weights(&self.alpha, &filler.alpha, base.alpha) {
                        let settings = Settings {
                            iters: counts[counts.len() - 1],
                            lambda,
                            lambda_base,
                            alpha,
                            ..base.clone()
                        };
                        settings.resolved()?;
                        runs.push(settings);
                    }
                }
            }
        }
        let doubled =
            Settings { rank: 2 * base.rank, ..base.clone() }.resolved().ok().map(|settings| settings.rank);
        let weights = |run: &Settings| (run.lambda, run.lambda_base, run.alpha);
        let centre = runs.iter().position(|run| base.item_power.is_some() && weights(run) == weights(base));
        Ok(Plan {
            centre,
            runs,
            counts,
            automatic,
            then_rank: doubled.filter(|_| automatic && !fixed_rank && self.rank.is_empty()),
        })
    }
}
