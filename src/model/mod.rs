//! A trained model, and the ways it is stored.

mod container;
mod exchange;
mod file;
mod names;
mod priors;
mod replace;
mod tensors;
mod titles;

pub use exchange::ExportFormat;
#[cfg(feature = "internals")]
pub use file::fuzz_model;
pub use replace::Dropped;
pub(crate) use replace::Spared;
pub(crate) use titles::Titles;

use crate::error::{Error, ErrorKind, Result, quoted};
use crate::ids::{Ids, Texts};
use crate::{Settings, Side, factors::Factors, objective::Objective, sparse::Rows};
use crate::{backend::Equation, prior::Learned};
use std::{borrow::Cow, collections::BTreeMap, sync::Arc};

/// What a model knows of its training data, which models of one data set share.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Catalogue {
    /// Each side's ids. Each has training ratings or features.
    pub ids: [Arc<Ids>; 2],
    /// One title per item (empty where unknown), or none at all.
    pub titles: Texts,
    /// Each user's training items and their values as read. An imported model may have none.
    pub history: Arc<Rows>,
    /// Each item's number of training ratings.
    pub item_counts: Vec<u32>,
}

impl Catalogue {
    pub fn new(ids: [Arc<Ids>; 2], titles: Texts, history: Arc<Rows>) -> Self {
        let mut item_counts = vec![0u32; history.columns()];
        for &item in history.indices() {
            item_counts[item as usize] = item_counts[item as usize].saturating_add(1);
        }
        Self { ids, titles, history, item_counts }
    }

    /// With other ids. New ones have no ratings or titles, and the ratings of those that go are dropped.
    pub fn reindexed(&self, ids: [Arc<Ids>; 2]) -> Self {
        let [users, items] = Side::BOTH.map(|side| ids[side].indices_in(&self.ids[side]));
        let places = self.ids[Side::Items].indices_in(&ids[Side::Items]);
        let history = self.history.select(users, items.len(), |item| places[item as usize]);
        let title = |item: &Option<u32>| item.map_or("", |item| self.titles.get(item as usize));
        Self::new(
            ids,
            items.iter().filter(|_| !self.titles.is_empty()).map(title).collect(),
            Arc::new(history),
        )
    }

    /// Gives each of these items that has no title one.
    pub fn add_titles<'a>(&mut self, titles: impl IntoIterator<Item = &'a (String, String)>) {
        let mut all: Vec<&str> = self.titles.iter().collect();
        for (item, title) in
            titles.into_iter().filter_map(|(item, title)| Some((self.ids[Side::Items].find(item)?, title)))
        {
            all.resize(self.ids[Side::Items].len(), "");
            all[item as usize] = Some(all[item as usize]).filter(|old| !old.is_empty()).unwrap_or(title);
        }
        self.titles = all.into_iter().collect();
    }

    /// The number of training ratings.
    pub fn ratings(&self) -> usize {
        self.item_counts.iter().map(|&count| count as usize).sum()
    }
}

/// Factors for every user and item, with all that is needed to use them.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    /// Its `settings.iters` is the number of iterations that this model has had.
    pub(crate) objective: Objective,
    /// In the objective's own units, so that training can go on from them bit for bit.
    pub(crate) factors: [Factors; 2],
    pub(crate) catalogue: Arc<Catalogue>,
    /// Each side's prior, if it has one.
    pub(crate) priors: [Option<Learned>; 2],
    /// Unless asked otherwise, an item's neighbours have this many ratings, or half of its own number.
    pub(crate) similar_floor: usize,
    /// What a checkpoint needs beside the model to go on exactly: named tensors of bytes.
    pub(crate) state: Vec<Vec<u8>>,
    /// Small facts that are saved with the model: a checkpoint's fingerprint, Python's id types.
    pub(crate) labels: BTreeMap<String, String>,
    /// The model that saving this one must not replace. It is not stored.
    pub(crate) spared: Option<Spared>,
    /// Made from the fields above on first use, so those must not change once it has been asked.
    pub(crate) tables: crate::recommend::Tables,
}

/// A dot product in f64, in independent sums that the compiler can vectorise.
#[inline(always)]
pub(crate) fn dot(x: &[f32], y: &[f32]) -> f64 {
    let ((xs, x_rest), (ys, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in xs.iter().zip(ys) {
        for lane in 0..8 {
            sums[lane] += f64::from(x[lane]) * f64::from(y[lane]);
        }
    }
    let rest = x_rest.iter().zip(y_rest).map(|(&x, &y)| f64::from(x) * f64::from(y));
    sums.into_iter().chain(rest).sum()
}

impl Model {
    pub(crate) fn new(objective: Objective, factors: [Factors; 2], catalogue: Arc<Catalogue>) -> Self {
        let (priors, state, labels, spared, tables) = Default::default();
        Self { objective, factors, catalogue, priors, similar_floor: 0, state, labels, spared, tables }
    }

    /// Some rows of a side as they are solved, and their equation. `places` says which of the model's rows each is.
    pub(crate) fn system_of(&self, side: Side, ratings: &Rows, places: &[Option<u32>]) -> (Rows, Equation) {
        let mut rows = ratings.clone();
        let own_counts = || (0..rows.len()).map(|row| ratings.row(row).0.len() as u32).collect::<Vec<_>>();
        let own_counts = (side == Side::Items).then(own_counts);
        self.objective.prepare(&mut rows, side, own_counts.as_ref().unwrap_or(&self.catalogue.item_counts));
        let mut equation = self.objective.equation(&rows, rows.columns());
        self.priors[side].iter().for_each(|prior| prior.apply(&mut equation, &rows, places));
        (rows, equation)
    }

    /// The vectors of those on a side who have ratings, which are the ones that make up `YᵀY`.
    pub(crate) fn rated_factors(&self, side: Side) -> Cow<'_, Factors> {
        if !self.has_history()
            || (0..self.factors[side].len() as u32).all(|row| self.ratings_of(side, row) > 0)
        {
            return Cow::Borrowed(&self.factors[side]);
        }
        let rows = (0..self.factors[side].len() as u32)
            .map(|row| Some(row).filter(|&row| self.ratings_of(side, row) > 0));
        Cow::Owned(self.factors[side].select(rows))
    }

    /// The same vectors and priors under another catalogue's ids. A new id's vector is zero.
    pub(crate) fn reindexed(&self, catalogue: Arc<Catalogue>) -> Self {
        let from = Side::BOTH.map(|side| catalogue.ids[side].indices_in(&self.catalogue.ids[side]));
        let factors = Side::BOTH.map(|side| self.factors[side].select(from[side].iter().copied()));
        let priors = Side::BOTH.map(|side| {
            self.priors[side].as_ref().map(|prior| prior.reindexed(&catalogue.ids[side], &from[side.other()]))
        });
        Self {
            priors,
            similar_floor: self.similar_floor,
            labels: self.labels.clone(),
            ..Self::new(self.objective.clone(), factors, catalogue)
        }
    }

    /// Gives these rows the vector that they would have with no ratings.
    pub(crate) fn set_to_prior(&mut self, side: Side, rows: &[u32]) {
        let places: Vec<_> = rows.iter().copied().map(Some).collect();
        let empty = Rows::new(0).select(rows.iter().map(|_| None), self.factors[side.other()].len(), Some);
        let (empty, equation) = self.system_of(side, &empty, &places);
        let bounded = if self.settings().nonnegative { self.settings().rank } else { 0 };
        for (at, &row) in rows.iter().enumerate() {
            let mut mean = equation
                .mean(&empty, at, &self.factors[side.other()])
                .unwrap_or(vec![0.0; self.objective.width()]);
            mean[..bounded].iter_mut().for_each(|number| *number = number.max(0.0));
            self.factors[side].row_mut(row as usize).copy_from_slice(&mean);
        }
    }

    /// Whether it is an implicit model whose scores have all shrunk to nothing.
    pub(crate) fn has_collapsed(&self) -> bool {
        let longest = |factors: &Factors| factors.rows().map(|x| dot(x, x)).fold(0.0, f64::max).sqrt();
        self.settings().implicit && self.factors.iter().map(longest).product::<f64>() < 1e-3
    }

    /// The settings that it was trained with, none left open.
    pub fn settings(&self) -> &Settings {
        &self.objective.settings
    }

    /// A side's ids, in the order of [`factors`](Self::factors) and [`biases`](Self::biases).
    pub fn ids(&self, side: Side) -> impl ExactSizeIterator<Item = &str> {
        self.catalogue.ids[side].iter()
    }

    /// An item's title, if it has one.
    pub fn title(&self, item: &str) -> Option<&str> {
        self.title_at(self.find(Side::Items, item)?)
    }

    /// A side's factors in rating units, row-major with `rank` to a row. A pair's unclipped score
    /// is [`mean`](Self::mean) + both [`biases`](Self::biases) + the dot product of its factors.
    pub fn factors(&self, side: Side) -> Vec<f32> {
        self.in_rating_units(side).flat_map(|(_, factors)| factors).map(|v| v as f32).collect()
    }

    /// A side's biases in rating units: zeros for an objective that has none.
    pub fn biases(&self, side: Side) -> Vec<f32> {
        self.in_rating_units(side).map(|(bias, _)| bias as f32).collect()
    }

    /// What is added to every score: zero for an objective that has no mean.
    pub fn mean(&self) -> f64 {
        self.objective.offset()
    }

    /// The predicted rating, clipped to the training range unless the preset says otherwise.
    /// Fails if either id is unknown.
    pub fn predict(&self, user: &str, item: &str) -> Result<f64> {
        Ok(self.predict_at(Some(self.index(Side::Users, user)?), Some(self.index(Side::Items, item)?)))
    }

    /// The predicted rating, and whether the pair is cold: its user or item is unknown, so that
    /// the prediction is the training mean plus the bias that is known, if any.
    pub fn predict_or_mean(&self, user: &str, item: &str) -> (f64, bool) {
        let (user, item) = (self.find(Side::Users, user), self.find(Side::Items, item));
        (self.predict_at(user, item), user.is_none() || item.is_none())
    }

    pub(crate) fn predict_at(&self, user: Option<u32>, item: Option<u32>) -> f64 {
        let (rank, scale) = (self.settings().rank, &self.objective.scale);
        let user = user.map(|user| self.factors[Side::Users].row(user as usize));
        let item = item.map(|item| self.factors[Side::Items].row(item as usize));
        let biases = user.map_or(0.0, |x| self.bias_of(x)) + item.map_or(0.0, |y| self.bias_of(y));
        self.objective.clip(match (user, item) {
            (Some(x), Some(y)) => self.objective.score(dot(&x[..rank], &y[..rank]) + biases),
            _ => scale.mean + scale.unit * biases,
        })
    }

    /// Whether it has its training ratings, which an imported model may not.
    pub(crate) fn has_history(&self) -> bool {
        self.catalogue.item_counts.iter().any(|&count| count > 0)
    }

    pub(crate) fn bias_of(&self, vector: &[f32]) -> f64 {
        vector.get(self.settings().rank).map_or(0.0, |&bias| bias.into())
    }

    /// Each vector's bias and factors in rating units.
    fn in_rating_units(&self, side: Side) -> impl Iterator<Item = (f64, impl Iterator<Item = f64>)> {
        let (rank, unit) = (self.settings().rank, self.objective.scale.unit);
        let rows = self.factors[side].rows();
        rows.map(move |x| {
            (self.bias_of(x) * unit, x[..rank].iter().map(move |&v| f64::from(v) * unit.sqrt()))
        })
    }

    pub(crate) fn id(&self, side: Side, index: u32) -> &str {
        self.catalogue.ids[side].get(index as usize)
    }

    pub(crate) fn find(&self, side: Side, id: &str) -> Option<u32> {
        self.catalogue.ids[side].find(id)
    }

    /// The index of an id that must be known.
    pub(crate) fn index(&self, side: Side, id: &str) -> Result<u32> {
        self.find(side, id).ok_or_else(|| {
            let remedy = match side {
                Side::Users => "for a new person, give their ratings with `ratings`, or use `popular()`",
                Side::Items => "only items with a training rating or features are known",
            };
            Error::new(
                ErrorKind::UnknownId,
                format!("the model has no {} {}; {remedy}", side.noun(), quoted(id)),
            )
        })
    }

    pub(crate) fn title_at(&self, item: u32) -> Option<&str> {
        let titles = &self.catalogue.titles;
        (!titles.is_empty()).then(|| titles.get(item as usize)).filter(|title| !title.is_empty())
    }
}
