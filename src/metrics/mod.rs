//! Measuring a model on held-out ratings. `docs/evaluation.md` defines each metric.

mod accuracy;
mod lists;

pub use accuracy::Accuracy;
pub use lists::{ListMetrics, RankingMetrics};

use crate::Side;
use crate::backend::Engine;
use crate::error::{Result, bail, grouped};
use crate::ids::Ids;
use crate::model::Dataset;
use crate::sparse::{Entries, Rows};
use crate::{By, Compute, Model, Monitor, Ratings};
use serde::Serialize;
use std::sync::Arc;

/// How lists are measured.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RankingOptions {
    /// The length of each list: 10 by default.
    pub k: usize,
    /// The least value that makes a held-out item relevant. With `None`, every explicit rating is
    /// relevant, and every implicit value above zero.
    pub threshold: Option<f32>,
    /// What the lists are ordered by.
    pub by: By,
}

impl Default for RankingOptions {
    fn default() -> Self {
        Self { k: 10, threshold: None, by: By::Rating }
    }
}

impl RankingOptions {
    pub(crate) fn check(&self) -> Result<()> {
        if self.k == 0 {
            bail!(Settings, "`k` is 0; it must be at least 1");
        }
        if self.threshold.is_some_and(|threshold| !threshold.is_finite()) {
            bail!(Settings, "`threshold` must be a finite number");
        }
        Ok(())
    }
}

/// How well a model does on some ratings. In JSON the two groups' keys lie side by side.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Metrics {
    /// How close its predictions are.
    #[serde(flatten)]
    pub accuracy: Accuracy,
    /// How good its lists are: from [`Model::evaluate`], and for implicit data.
    #[serde(flatten)]
    pub ranking: Option<RankingMetrics>,
}

/// Ratings lined up with a model's users and items.
pub(crate) struct Pairs {
    /// The ratings by user, under their own indices.
    rows: Arc<Rows>,
    /// For each side, the model's index for each of those, if it has one.
    known: [Vec<Option<u32>>; 2],
}

impl Pairs {
    /// `entries`, which index `ids`, for models of `dataset`.
    pub fn new(ids: [&Ids; 2], entries: &Entries, dataset: &Dataset) -> Self {
        let rows = Rows::group(
            (ids[Side::Users].len(), ids[Side::Items].len()),
            &entries.users,
            &entries.items,
            &entries.values,
        );
        Self { rows: Arc::new(rows), known: Side::BOTH.map(|side| ids[side].indices_in(&dataset.ids[side])) }
    }

    /// The ratings that models of `dataset` were trained on.
    pub fn training(dataset: &Dataset) -> Self {
        let known = dataset.ids.each_ref().map(|ids| (0..ids.len() as u32).map(Some).collect());
        Self { rows: dataset.history.clone(), known }
    }

    /// Those of at most `most` users, spread over all who have any.
    pub fn thinned(&self, most: usize) -> Self {
        let users: Vec<u32> =
            (0..self.rows.len() as u32).filter(|&row| !self.rows.row(row as usize).0.is_empty()).collect();
        let kept = || users.iter().step_by(users.len().div_ceil(most).max(1));
        let rows = Arc::new(self.rows.select(kept().copied().map(Some), self.rows.columns(), Some));
        Self {
            rows,
            known: [
                kept().map(|&row| self.known[Side::Users][row as usize]).collect(),
                self.known[Side::Items].clone(),
            ],
        }
    }

    /// Whether thinning `all` to these left every pair.
    pub fn is_whole_of(&self, all: &Self) -> bool {
        self.rows.values().len() == all.rows.values().len()
    }

    /// How many of the pairs models of `dataset` were trained on.
    pub fn seen(&self, dataset: &Dataset) -> usize {
        let count = |(row, user): (usize, &Option<u32>)| {
            let history = user.map_or(&[][..], |user| dataset.history.row(user as usize).0);
            let items =
                self.rows.row(row).0.iter().filter_map(|&item| self.known[Side::Items][item as usize]);
            items.filter(|item| history.binary_search(item).is_ok()).count()
        };
        self.known[Side::Users].iter().enumerate().map(count).sum()
    }

    /// Accuracy, and with `rank` the quality of the lists too.
    pub fn measure(
        &self,
        model: &Model,
        options: &RankingOptions,
        rank: bool,
        engine: &mut Engine<'_>,
    ) -> Result<Metrics> {
        let ranking = rank.then(|| self.ranking(model, options, engine)).transpose()?;
        Ok(Metrics { accuracy: self.accuracy(model), ranking })
    }
}

impl Model {
    /// Measures the model's predictions and lists against `ratings`.
    pub fn evaluate(
        &self,
        mut ratings: Ratings,
        options: &RankingOptions,
        compute: &Compute,
        monitor: &dyn Monitor,
    ) -> Result<Metrics> {
        options.check()?;
        self.check_order(options.by)?;
        let job = crate::backend::Job::ranking(
            ratings.users.len(),
            self.factors[Side::Items].len(),
            self.objective.width(),
        );
        let mut engine = Engine::open(compute, job, monitor)?;
        engine.threads().install(|| {
            ratings.prepare_for(&self.objective, monitor)?;
            let pairs = Pairs::new([&ratings.users, &ratings.items], &ratings.entries, &self.dataset);
            if let seen @ 1.. = pairs.seen(&self.dataset) {
                monitor.warn(&format!(
                    "the model was trained on {} of these {} ratings: they flatter RMSE, and never appear in its lists",
                    grouped(seen),
                    grouped(ratings.entries.len())
                ));
            }
            drop(ratings);
            engine.announce();
            pairs.measure(self, options, true, &mut engine)
        })
    }
}
