//! The user's choices, and the one rule for what a choice that is left out stands for.

use super::{Preset, Prior, Settings, Solver};
use crate::Result;
use serde::Deserialize;

/// A sampler's default iterations: averaging needs far more than a fit does.
const BAYES_ITERS: usize = 100;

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
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default)]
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
    /// These choices, on top of what was asked of an `old` model, which may have `collapsed`.
    pub(crate) fn on_top_of(&self, old: &Settings, collapsed: bool) -> Result<Settings> {
        let fresh = Settings::default();
        let preset = self.preset.unwrap_or(match self.implicit {
            Some(false) if old.preset.is_implicit() => fresh.preset,
            _ => old.preset,
        });
        let implicit = self.implicit.unwrap_or(old.is_implicit()) || preset.is_implicit();
        let same_data = if (preset, implicit) == (old.preset, old.is_implicit()) { old } else { &fresh };
        let rules_out_bayes = self.lambda.or(self.lambda_base).is_some()
            || self.nonnegative == Some(true)
            || self.solver == Some(Solver::Cg);
        let bayes = self.bayes.unwrap_or(same_data.bayes && !rules_out_bayes);
        // Weights under which a model has collapsed would only collapse it again.
        let same_objective = if bayes == old.bayes && !collapsed { same_data } else { &fresh };
        let settings = Settings {
            rank: self.rank.unwrap_or(old.rank),
            iters: self.iters.unwrap_or(if bayes { BAYES_ITERS } else { fresh.iters }),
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
        settings.check()?;
        Ok(settings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_can_be_chosen() {
        let explicit = Settings {
            iters: 7,
            prior: Some(Prior::None),
            bayes: true,
            seed: 1,
            rank: 3,
            ..Settings::default()
        };
        let implicit = Settings {
            lambda: Some(1.0),
            lambda_base: Some(2.0),
            implicit: true,
            alpha: Some(3.0),
            solver: Solver::Cg,
            cg_steps: 5,
            item_power: Some(0.5),
            ..Settings::default()
        };
        let spark = Settings { preset: Preset::Spark, nonnegative: true, ..Settings::default() };
        for settings in [explicit, implicit, spark] {
            let choices = Choices::deserialize(serde_json::json!(settings)).unwrap();
            assert_eq!(choices.on_top_of(&Settings::default(), false).unwrap(), settings);
            let inherited = Choices::default().on_top_of(&settings, false).unwrap();
            assert_eq!(Settings { iters: settings.iters, ..inherited }, settings);
        }
    }

    #[test]
    fn weights_carry_over_only_under_the_same_objective_and_from_a_sound_model() {
        let old = Settings { rank: 8, lambda: Some(0.3), ..Settings::default() };
        let implicit = Choices { implicit: Some(true), ..Choices::default() };
        for settings in [implicit.on_top_of(&old, false), Choices::default().on_top_of(&old, true)] {
            assert_eq!(settings.map(|settings| (settings.rank, settings.lambda)).unwrap(), (8, None));
        }
    }
}
