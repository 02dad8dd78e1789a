//! Questions put to a model: whom to offer what, what is like what, and why.

mod appeal;
mod filter;
mod fold_in;
mod index;
mod lister;
mod nibbles;
mod recommender;
mod search;
mod vectors;

pub use appeal::By;
pub(crate) use lister::batch_size;
pub use recommender::Recommender;
pub(crate) use recommender::Tables;
pub(crate) use vectors::Vectors;

use crate::error::{Result, bail};
use crate::{Compute, Model, Monitor, Side};
use lister::{Asker, Lister};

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
    /// The best items for a user or a new person, or the users most likely to want an item, with
    /// their unclipped scores.
    pub fn recommend(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'_>>> {
        let (side, asker) = self.asker(subject)?;
        self.list_once(side, side.other(), Vectors::Scores, asker, query)
    }

    /// The users most like a user or a new person, or the items most like an item, with the
    /// cosines of their factors. The subject itself is left out.
    pub fn similar(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'_>>> {
        let (side, asker) = self.asker(subject)?;
        let mut floor = match asker {
            Asker::Known(item)
                if side == Side::Items
                    && query.well_rated
                    && query.min_ratings == 0
                    && query.only.is_none() =>
            {
                self.similar_floor.min(self.ratings_of(side, item) / 2)
            }
            _ => 0,
        };
        loop {
            let mut lister = Lister::new(self, side, side, Vectors::Directions, query, floor, 1, &())?;
            let list = lister.lists(std::slice::from_ref(&asker))?.remove(0);
            // The floor never makes a list shorter.
            if floor == 0 || list.len() == query.k {
                return Ok(list);
            }
            floor /= 4;
        }
    }

    /// The items with the most training ratings, with those counts: a list for a stranger.
    /// A rating of zero or less is a dislike, and does not count.
    pub fn popular(&self, query: &Query) -> Result<Vec<Scored<'_>>> {
        self.require_history("finding popular items")?;
        self.list_once(Side::Users, Side::Items, Vectors::Popularity, Asker::Stranger, query)
    }

    /// [`recommend`](Self::recommend) for each of `ids`, or for everyone on `side`, as
    /// `(id, list)`. Lists are made a batch at a time, so memory does not grow with their number.
    pub fn recommend_many<'m>(
        &'m self,
        side: Side,
        ids: Option<&[String]>,
        query: &Query,
        monitor: &'m dyn Monitor,
    ) -> Result<impl Iterator<Item = Result<(&'m str, Vec<Scored<'m>>)>> + use<'m>> {
        let indices: Vec<u32> = match ids {
            Some(ids) => ids.iter().map(|id| self.index(side, id)).collect::<Result<_>>()?,
            None => (0..self.ids(side).len() as u32).collect(),
        };
        let mut lister =
            Lister::new(self, side, side.other(), Vectors::Scores, query, 0, indices.len(), monitor)?;
        let size = lister.batch_size();
        Ok((0..indices.len()).step_by(size).flat_map(move |start| {
            let batch = &indices[start..indices.len().min(start + size)];
            match lister.lists(&batch.iter().map(|&index| Asker::Known(index)).collect::<Vec<_>>()) {
                Ok(lists) => {
                    batch.iter().zip(lists).map(|(&index, list)| Ok((self.id(side, index), list))).collect()
                }
                Err(error) => vec![Err(error)],
            }
        }))
    }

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

    fn asker(&self, subject: Subject<'_>) -> Result<(Side, Asker)> {
        Ok(match subject {
            Subject::User(id) => (Side::Users, Asker::Known(self.index(Side::Users, id)?)),
            Subject::Item(id) => (Side::Items, Asker::Known(self.index(Side::Items, id)?)),
            Subject::Ratings(ratings) => (Side::Users, Asker::New(self.fold_in(None, ratings)?)),
            Subject::UserWith(id, ratings) => {
                let user = self.index(Side::Users, id)?;
                (Side::Users, Asker::Changed(user, self.fold_in(Some(user), ratings)?))
            }
        })
    }

    fn list_once(
        &self,
        asking: Side,
        listed: Side,
        vectors: Vectors,
        asker: Asker,
        query: &Query,
    ) -> Result<Vec<Scored<'_>>> {
        Ok(Lister::new(self, asking, listed, vectors, query, 0, 1, &())?.lists(&[asker])?.remove(0))
    }

    fn scored(&self, side: Side, index: u32, score: f64) -> Scored<'_> {
        let title = if side == Side::Items { self.title_at(index) } else { None };
        Scored { id: self.id(side, index), title, score, rating: None, because: Vec::new() }
    }

    pub(crate) fn require_history(&self, purpose: &str) -> Result<()> {
        if !self.has_history() {
            bail!(
                Model,
                "{purpose} needs the training ratings, which this imported model lacks; training on them with `init` adds them"
            );
        }
        Ok(())
    }
}

fn check_k(k: usize) -> Result<()> {
    crate::RankingOptions { k, ..Default::default() }.check()
}
