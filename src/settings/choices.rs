//! The user's choices, and the one rule for what a choice that is left out stands for.

use crate::{Model, Preset, Prior, Result, Settings, Solver};

/// The [`Settings`] that a user chose. What is `None` comes from the model that training continues
/// from, or else is the default.
///
/// ```
/// let mut choices = als_gpu::Choices::default();
/// choices.rank = Some(16);
/// let settings = choices.settings(None)?;
/// assert_eq!((settings.rank, settings.iters), (16, 10));
/// # Ok::<(), als_gpu::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Choices {
    /// [`Settings::rank`].
    pub rank: Option<usize>,
    /// [`Settings::iters`]. It is never inherited.
    pub iters: Option<usize>,
    /// [`Settings::lambda`].
    pub lambda: Option<f64>,
    /// [`Settings::lambda_base`].
    pub lambda_base: Option<f64>,
    /// [`Settings::implicit`].
    pub implicit: Option<bool>,
    /// [`Settings::alpha`].
    pub alpha: Option<f64>,
    /// [`Settings::nonnegative`].
    pub nonnegative: Option<bool>,
    /// [`Settings::preset`].
    pub preset: Option<Preset>,
    /// [`Settings::solver`].
    pub solver: Option<Solver>,
    /// [`Settings::cg_steps`].
    pub cg_steps: Option<u32>,
    /// [`Settings::seed`].
    pub seed: Option<u64>,
    /// [`Settings::prior`].
    pub prior: Option<Prior>,
    /// [`Settings::bayes`]. With it, `iters` is 100 by default.
    pub bayes: Option<bool>,
    /// [`Settings::item_power`].
    pub item_power: Option<f64>,
}

impl Choices {
    /// The settings for training afresh, or for continuing from `init`. Fails if they cannot be trained.
    ///
    /// Every setting of `init` carries over unless a choice rules it out. Its weights mean something
    /// else under another objective, so they carry over only while `preset` and `implicit` stay.
    pub fn settings(&self, init: Option<&Model>) -> Result<Settings> {
        let fresh = Settings::default();
        let old = init.map_or(&fresh, Model::settings);
        let preset = self.preset.unwrap_or(match self.implicit {
            Some(false) if old.preset.is_implicit() => fresh.preset,
            _ => old.preset,
        });
        let implicit = self.implicit.unwrap_or(old.implicit) || preset.is_implicit();
        let same_data = if (preset, implicit) == (old.preset, old.implicit) { old } else { &fresh };
        let rules_out_bayes = self.lambda.or(self.lambda_base).is_some()
            || self.nonnegative == Some(true)
            || self.solver == Some(Solver::Cg);
        let bayes = self.bayes.unwrap_or(same_data.bayes && !rules_out_bayes);
        // Weights under which a model has collapsed would only collapse it again.
        let same_objective =
            if bayes == old.bayes && !init.is_some_and(Model::has_collapsed) { same_data } else { &fresh };
        let settings = Settings {
            rank: self.rank.unwrap_or(old.rank),
            iters: self.iters.unwrap_or(if bayes { 100 } else { fresh.iters }),
            lambda: self.lambda.or(same_objective.lambda),
            lambda_base: self.lambda_base.or(same_objective.lambda_base),
            prior: self.prior.or(same_data.prior),
            bayes,
            item_power: self.item_power.or(same_objective.item_power),
            implicit,
            alpha: self.alpha.or(same_objective.alpha),
            nonnegative: self.nonnegative.unwrap_or(old.nonnegative),
            preset,
            solver: self.solver.unwrap_or(if self.nonnegative == Some(true) || bayes {
                fresh.solver
            } else {
                old.solver
            }),
            cg_steps: self.cg_steps.unwrap_or(old.cg_steps),
            seed: self.seed.unwrap_or(old.seed),
        };
        settings.resolved()?;
        Ok(settings)
    }
}
