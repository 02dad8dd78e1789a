//! Questions put to a model: whom to offer what, what is like what, and why.

mod appeal;
mod filter;
mod fold_in;
mod index;
mod lister;
mod names;
mod nibbles;
mod questions;
mod recommender;
mod search;
mod tables;
mod titles;
mod vectors;

pub use appeal::By;
pub(crate) use lister::batch_size;
pub use recommender::Recommender;
pub(crate) use tables::Searcher;
pub(crate) use vectors::Vectors;

use crate::error::Result;
use crate::{Compute, Model, Side};

/// Whom or what a list is for.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Subject<'a> {
    /// A user of the model, by id.
    User(&'a str),
    /// An item of the model, by id.
    Item(&'a str),
    /// A new person, by their `(item id, value)` ratings. Unknown items are passed over.
    Ratings(&'a [(String, f32)]),
    /// A user of the model with further ratings, which count as given after their own.
    UserWith(&'a str, &'a [(String, f32)]),
}

/// The length of a list and what may be on it. Filters apply to what is listed (items for a user,
/// users for an item), and all of them must pass.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Query {
    /// The longest list: 10 by default.
    pub k: usize,
    /// Whether pairs that were rated may be listed.
    pub include_seen: bool,
    /// The only ids that may be listed. Unknown ones are passed over.
    pub only: Option<Vec<String>>,
    /// Ids that may not be listed.
    pub exclude: Vec<String>,
    /// The fewest training ratings that what is listed must have.
    pub min_ratings: usize,
    /// Whether an item's neighbours must be rated often enough to be trusted, where `min_ratings` is 0:
    /// 20 times, or half as often as the item itself. It is on by default, and has no effect on a model
    /// of the first file format.
    pub well_rated: bool,
    /// What recommendations are ordered by.
    pub by: By,
    /// How many [`Reason`]s to give for each recommendation, at most.
    pub explain: usize,
    /// Where to rank. For a single list, `Auto` is the CPU.
    pub compute: Compute,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            k: 10,
            include_seen: false,
            only: None,
            exclude: Vec::new(),
            min_ratings: 0,
            well_rated: true,
            by: By::Rating,
            explain: 0,
            compute: Compute::default(),
        }
    }
}

/// A line of a list. Lists are ordered by score, and equal scores as [`Model::ids`] is.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Scored<'m> {
    /// The user or item.
    pub id: &'m str,
    /// An item's title, if it has one.
    pub title: Option<&'m str>,
    /// An unclipped score, an appeal, a cosine, a rating or a count, as the call says.
    pub score: f64,
    /// With [`By::Appeal`], the unclipped predicted rating.
    pub rating: Option<f64>,
    /// With [`Query::explain`], the ratings that added most to the score.
    pub because: Vec<Reason<'m>>,
}

/// One of a user's ratings, and its part in a score.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Reason<'m> {
    /// The rated item.
    pub item: &'m str,
    /// Its title, if it has one.
    pub title: Option<&'m str>,
    /// The user's rating of it.
    pub rating: f32,
    /// What the rating adds to the score. All of a user's ratings' contributions, the mean and the
    /// item's bias add up to the score.
    pub contribution: f64,
}

impl Model {
    /// The `k` items that a user rated highest, with those ratings.
    pub fn history(&self, user: &str, k: usize) -> Result<Vec<Scored<'_>>> {
        check_k(k)?;
        let mut rated: Vec<_> =
            self.dataset.history.entries(self.index(Side::Users, user)? as usize).collect();
        self.require_history("a user's history")?;
        rated.sort_by(|a, b| b.1.total_cmp(&a.1));
        // Through its shortest decimal form, so that a rating of 0.1 does not read 0.10000000149.
        let widen = |value: f32| value.to_string().parse().unwrap_or(value.into());
        Ok(rated
            .into_iter()
            .take(k)
            .map(|(item, value)| self.scored(Side::Items, item, widen(value)))
            .collect())
    }

    fn scored(&self, side: Side, index: u32, score: f64) -> Scored<'_> {
        let title = if side == Side::Items { self.title_at(index) } else { None };
        Scored { id: self.id(side, index), title, score, rating: None, because: Vec::new() }
    }
}

fn check_k(k: usize) -> Result<()> {
    crate::RankingOptions { k, ..Default::default() }.check()
}
