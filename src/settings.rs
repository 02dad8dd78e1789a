//! What to train: the user's settings, their defaults and their valid ranges.

use crate::backend::Method;
use crate::error::{Result, bail};
use crate::limits::MAX_RANK;
use serde::{Deserialize, Serialize};

/// A family of objectives and defaults. `docs/training.md` has each one's equation.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Preset {
    /// Good on any rating scale with no tuning.
    #[default]
    Default,
    /// Spark's ALS: no mean, biases or clipping, and duplicate pairs are kept.
    Spark,
    /// The `implicit` library's ALS. The data is implicit.
    Implicit,
    /// iALS as in Rendle et al., with alpha as the weight of all pairs. The data is implicit.
    Ials,
}

impl Preset {
    /// Whether it is for implicit data alone.
    pub(crate) fn is_implicit(self) -> bool {
        matches!(self, Self::Implicit | Self::Ials)
    }
}

/// How each row's system is solved.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// Exactly.
    #[default]
    Cholesky,
    /// By a few conjugate-gradient steps from the last solution: faster at large ranks.
    Cg,
}

/// What to train. `None` stands for the preset's own value.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// Factors per user and item, from 1 to 512.
    pub rank: usize,
    /// Iterations. Each solves all items, then all users.
    pub iters: usize,
    /// Regularisation, which most presets scale by a row's number of ratings.
    pub lambda: Option<f64>,
    /// Regularisation that is the same for every row.
    pub lambda_base: Option<f64>,
    /// Whether values are counts or strengths of interest, and not ratings.
    pub implicit: bool,
    /// How fast confidence grows with an implicit value.
    pub alpha: Option<f64>,
    /// Whether factors are kept at or above zero.
    pub nonnegative: bool,
    /// The objective.
    pub preset: Preset,
    /// The solver.
    pub solver: Solver,
    /// Steps per row and iteration of [`Solver::Cg`].
    pub cg_steps: u32,
    /// Seeds the start factors and the split.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            rank: 50,
            iters: 10,
            lambda: None,
            lambda_base: None,
            implicit: false,
            alpha: None,
            nonnegative: false,
            preset: Preset::Default,
            solver: Solver::Cholesky,
            cg_steps: 3,
            seed: 42,
        }
    }
}

/// Far above any useful weight, and low enough that weight times row length fits in f32.
const MAX_WEIGHT: f64 = 1e12;
const MAX_CG_STEPS: u32 = 64;

impl Settings {
    /// Checks every setting and fills in the preset's values.
    pub(crate) fn resolved(&self) -> Result<Self> {
        let implicit = self.implicit || self.preset.is_implicit();
        if !(1..=MAX_RANK).contains(&self.rank) {
            bail!(Settings, "`rank` is {}; it must be from 1 to {MAX_RANK}", self.rank);
        }
        if self.iters == 0 {
            bail!(Settings, "`iters` is 0; it must be at least 1");
        }
        for (name, weight) in
            [("lambda", self.lambda), ("lambda_base", self.lambda_base), ("alpha", self.alpha)]
        {
            if let Some(weight) = weight.filter(|weight| !(0.0..=MAX_WEIGHT).contains(weight)) {
                bail!(Settings, "`{name}` is {weight:?}; it must be a number from 0 to {MAX_WEIGHT:e}");
            }
        }
        if self.alpha.is_some() && !implicit {
            bail!(Settings, "`alpha` applies to implicit data only; add `implicit=true` or leave it out");
        }
        if !(1..=MAX_CG_STEPS).contains(&self.cg_steps) {
            bail!(Settings, "`cg_steps` is {}; it must be from 1 to {MAX_CG_STEPS}", self.cg_steps);
        }
        if self.nonnegative && self.solver == Solver::Cg {
            bail!(
                Settings,
                "`solver=cg` cannot keep factors non-negative; leave it out, or give `nonnegative=false`"
            );
        }
        let (lambda, lambda_base, alpha) = match (self.preset, implicit) {
            (Preset::Default, false) => (0.05, 5.0, 0.0),
            (Preset::Default, true) => (0.0, 25.0, 3.0),
            (Preset::Spark, _) => (0.1, 0.0, 1.0),
            (Preset::Implicit, _) => (0.01, 0.0, 1.0),
            (Preset::Ials, _) => (0.003, 0.0, 0.1),
        };
        Ok(Self {
            implicit,
            lambda: self.lambda.or(Some(lambda)),
            lambda_base: self.lambda_base.or(Some(lambda_base)),
            alpha: self.alpha.or(implicit.then_some(alpha)),
            ..self.clone()
        })
    }

    pub(crate) fn method(&self) -> Method {
        match self.solver {
            _ if self.nonnegative => Method::Nonnegative,
            Solver::Cholesky => Method::Cholesky,
            Solver::Cg => Method::ConjugateGradient(self.cg_steps),
        }
    }
}
