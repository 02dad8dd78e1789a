//! The settings that a search tries.

use crate::settings::rounded;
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

/// The `given` values, in order and without repeats, or else the `default` alone.
fn axis<T: Copy + PartialOrd>(given: &[T], default: T) -> Vec<T> {
    let mut values = if given.is_empty() { vec![default] } else { Vec::new() };
    for &value in given {
        if !values.contains(&value) {
            values.insert(values.partition_point(|&other| other < value), value);
        }
    }
    values
}

/// What a search runs.
pub(crate) struct Plan {
    /// What each run is asked. Its `iters` is the largest count.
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
            weight
                .iter()
                .flat_map(|weight| factors.iter().map(move |factor| rounded(weight * factor)))
                .collect()
        };
        let (lambda, lambda_base, alpha) = match (settings.preset, settings.is_implicit()) {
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

    /// Every combination of these lists. Each is asked as `train` would be, on top of `base`.
    fn combinations(&self, base: &Settings) -> Vec<Settings> {
        let weights =
            |own: &[f64], base: Option<f64>| axis(&own.iter().copied().map(Some).collect::<Vec<_>>(), base);
        let iters = self.iters.iter().copied().max().unwrap_or(base.iters);
        let mut runs = Vec::new();
        for rank in axis(&self.rank, base.rank) {
            for lambda in weights(&self.lambda, base.lambda) {
                for lambda_base in weights(&self.lambda_base, base.lambda_base) {
                    for alpha in weights(&self.alpha, base.alpha) {
                        runs.push(Settings { rank, iters, lambda, lambda_base, alpha, ..base.clone() });
                    }
                }
            }
        }
        runs
    }

    /// The runs on top of `asked`. `spell_out` gives what settings come to on the data. With `fixed_rank`,
    /// no rank is made up.
    pub(crate) fn plan(
        &self,
        asked: &Settings,
        spell_out: impl Fn(&Settings) -> Result<Settings>,
        fixed_rank: bool,
    ) -> Result<Plan> {
        let runs = self.combinations(asked);
        let counts = axis(&self.iters, asked.iters);
        runs.iter().try_for_each(|run| Settings { iters: counts[0], ..run.clone() }.check())?;
        let lengths =
            [self.rank.len(), self.lambda.len(), self.lambda_base.len(), self.alpha.len(), self.iters.len()];
        if lengths.iter().any(|&length| length > 1) {
            return Ok(Plan { runs, counts, automatic: false, centre: None, then_rank: None });
        }

        let asked = &runs[0];
        // Only what is searched differs from the defaults. The solver stays open, for a run at another rank.
        let defaults = Settings { solver: asked.solver, ..spell_out(asked)? };
        let grid = self.filled_from(Self::around(&defaults));
        let runs = grid.combinations(&defaults);
        let centre =
            runs.iter().position(|run| Settings { iters: defaults.iters, ..run.clone() } == defaults);
        let doubled = Settings { rank: 2 * asked.rank, ..defaults.clone() };
        let tries_doubled = !fixed_rank && self.rank.is_empty() && doubled.check().is_ok();
        Ok(Plan {
            runs,
            counts: axis(&grid.iters, asked.iters),
            automatic: true,
            centre: centre.filter(|_| defaults.item_power.is_some()),
            then_rank: tries_doubled.then_some(doubled.rank),
        })
    }

    /// With `other`'s list in place of each empty one.
    fn filled_from(&self, other: Self) -> Self {
        fn either<T: Clone>(own: &[T], other: Vec<T>) -> Vec<T> {
            if own.is_empty() { other } else { own.to_vec() }
        }
        Self {
            rank: either(&self.rank, other.rank),
            lambda: either(&self.lambda, other.lambda),
            lambda_base: either(&self.lambda_base, other.lambda_base),
            alpha: either(&self.alpha, other.alpha),
            iters: either(&self.iters, other.iters),
            learning_curve: self.learning_curve,
        }
    }
}
