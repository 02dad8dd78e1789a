//! Appeal: the chance that someone would choose an item, times the chance that they would like it.
//!
//! A predicted rating holds only *if* they choose it. The chance of choosing starts from the item's share of
//! all ratings, and moves along each of the pattern's directions by how far the person's own items lie from
//! everyone's. A direction counts as much as people truly differ along it, and as the person has ratings.

use super::Searcher;
use crate::error::{Result, bail};
use crate::prior::pattern::{Pattern, Summary};
use crate::{Model, Side, linalg::dot};
use serde::{Deserialize, Serialize};

/// What a list of recommendations is ordered by.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum By {
    /// The predicted rating, or for implicit data the score.
    #[default]
    Rating,
    /// The chance of choosing an item and liking it, which makes far better lists from ratings.
    Appeal,
}

/// One person's appeal for any item.
pub(crate) struct Appeal<'a> {
    model: &'a Model,
    pattern: &'a Pattern,
    vector: &'a [f32],
    taste: Vec<f32>,
    per_rating: f64,
}

impl Model {
    fn user_pattern(&self) -> Option<&Pattern> {
        self.priors[Side::Users].as_ref()?.pattern.as_deref().filter(|_| self.has_history())
    }

    pub(crate) fn has_appeal(&self) -> bool {
        self.user_pattern().is_some()
    }

    /// Fails if this model's lists cannot be ordered that way.
    pub(crate) fn check_order(&self, by: By) -> Result<()> {
        match by == By::Appeal && !self.has_appeal() {
            false => Ok(()),
            true if self.settings().implicit => {
                bail!(Settings, "an implicit model's score is its appeal already; leave out `by`")
            }
            true => bail!(
                Settings,
                "`by=appeal` needs a model that was trained with `prior=pattern`; train again, or leave out `by`"
            ),
        }
    }
}

impl Searcher<'_> {
    /// For someone who has rated `items`, and has this vector. The model must have appeal.
    pub(crate) fn appeal<'a>(&'a self, items: &[u32], vector: &'a [f32]) -> Appeal<'a> {
        let pattern = self.model.user_pattern().expect("the order was checked");
        let (Summary { usual, trust, stretch, .. }, count) = (&pattern.summary, items.len() as f32);
        let lean = |((sum, usual), trust): ((&f32, &f32), &f32)| {
            (sum - count * usual) * trust / (1.0 + count * trust) / (stretch * stretch).max(1e-20)
        };
        let taste = pattern.sum(items).iter().zip(usual).zip(trust).map(lean).collect();
        Appeal { model: self.model, pattern, vector, taste, per_rating: (self.ratings() as f64).recip() }
    }
}

impl Appeal<'_> {
    /// It is above zero.
    pub fn of(&self, item: u32) -> f32 {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                let (count, rank) =
                    (f64::from(self.model.dataset.item_counts[item as usize]), self.model.settings().rank);
                let (x, y) = (self.vector, self.model.factors[Side::Items].row(item as usize));
                let chance = count * self.per_rating
                    + count.sqrt() * dot(&self.taste, self.pattern.directions.row(item as usize));
                // What the pattern rules out, or has never seen, is still ordered by the rest.
                let chance = chance.max(0.01 * (count + 1.0) * self.per_rating);
                let standard = dot(&x[..rank], &y[..rank]) + f64::from(x[rank] + y[rank]);
                ((chance / (1.0 + (-2.0 * standard).exp())) as f32).clamp(f32::MIN_POSITIVE, f32::MAX)
            },
        )
    }

    /// The unclipped predicted rating.
    pub fn rating(&self, item: u32) -> f64 {
        let (rank, x, y) =
            (self.model.settings().rank, self.vector, self.model.factors[Side::Items].row(item as usize));
        self.model.objective.score(dot(&x[..rank], &y[..rank]) + f64::from(x[rank]) + f64::from(y[rank]))
    }
}
