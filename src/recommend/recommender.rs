//! The public questions. A [`Model`] answers each from scratch, and a [`Recommender`] from tables that it keeps.

use super::tables::Tables;
use super::{Query, Scored, Searcher, Subject};
use crate::{Model, Monitor, Result, Side};
use std::sync::Arc;

/// A model made ready for many questions, from any number of threads. Clones share everything.
///
/// It has all of [`Model`]'s methods, and gives the same answers. A plain model keeps no search index or other
/// table from one question to the next, so use this for more than a few.
///
/// ```
/// use als_gpu::{Query, Ratings, ReadOptions, Recommender, Subject, TrainOptions};
///
/// let ratings = Ratings::read("data", &ReadOptions::default(), &())?;
/// let recommender = Recommender::new(als_gpu::train(ratings, &TrainOptions::default(), &())?.model);
/// std::thread::scope(|scope| {
///     for user in ["1", "2"] {
///         scope.spawn(|| assert!(recommender.recommend(Subject::User(user), &Query::default()).is_ok()));
///     }
/// });
/// # Ok::<(), als_gpu::Error>(())
/// ```
#[derive(Clone)]
pub struct Recommender {
    model: Arc<Model>,
    tables: Arc<Tables>,
}

impl Recommender {
    /// Builds the tables for lists of items, new people and titles. Those for lists of users are
    /// still built on first use.
    pub fn new(model: Model) -> Self {
        let recommender = Self::lazy(model);
        recommender.searcher().prepare();
        recommender
    }

    /// Builds each table when a question first gains by it.
    pub(crate) fn lazy(model: Model) -> Self {
        Self { model: Arc::new(model), tables: Arc::default() }
    }

    pub(crate) fn searcher(&self) -> Searcher<'_> {
        Searcher { model: &self.model, tables: self.tables.clone() }
    }
}

impl std::fmt::Debug for Recommender {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Recommender").field(&self.model).finish()
    }
}

impl std::ops::Deref for Recommender {
    type Target = Model;

    fn deref(&self) -> &Model {
        &self.model
    }
}

impl Model {
    pub(crate) fn searcher(&self) -> Searcher<'_> {
        Searcher::new(self)
    }
}

/// Gives both types the same methods, so that a recommender never falls through to its model's.
macro_rules! on_model_and_recommender {
    ($($method:item)*) => {
        impl Model { $($method)* }
        impl Recommender { $($method)* }
    };
}

on_model_and_recommender!(
    /// The best items for a user or a new person, or the users most likely to want an item, with
    /// their unclipped scores.
    pub fn recommend(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'_>>> {
        self.searcher().recommend(subject, query)
    }

    /// Why [`recommend`](Self::recommend) gives an empty list, if that is because the model knows nothing of the
    /// person's taste: none of their implicit values is above zero.
    pub fn lacks_taste(&self, subject: Subject<'_>, query: &Query) -> Option<String> {
        self.searcher().lacks_taste(subject, query)
    }

    /// The users most like a user or a new person, or the items most like an item, with the
    /// cosines of their factors, or else by [`By::Together`](super::By::Together). The subject itself is left out.
    pub fn similar(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'_>>> {
        self.searcher().similar(subject, query)
    }

    /// The items with the most training ratings, with those counts: a list for a stranger.
    /// A rating of zero or less is a dislike, and does not count.
    pub fn popular(&self, query: &Query) -> Result<Vec<Scored<'_>>> {
        self.searcher().popular(query)
    }

    /// The items with the most recent events, with those counts, in which older events count less. A model
    /// that [has no times](Model::lacks_trends) gives the popular items.
    pub fn trending(&self, query: &Query) -> Result<Vec<Scored<'_>>> {
        self.searcher().trending(query)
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
        self.searcher().recommend_many(side, ids, query, monitor)
    }

    /// The id of the item that `name` stands for: an id, else a whole title, else a part of one,
    /// else a title's words in any order ("the matrix" finds "Matrix, The"). Case, spacing and
    /// typography are ignored.
    ///
    /// A name of digits alone is only ever an id, so that an unknown id never turns into a film
    /// of that year. If several titles match, the error lists them.
    pub fn find_item(&self, name: &str) -> Result<&str> {
        self.searcher().find_item(name)
    }

    /// The id of each of a list of items, which are named by id or by whole title. A name that
    /// stands for no item stays as it is. A title that several share is an error that lists them.
    pub fn find_items(&self, names: &[String]) -> Result<Vec<String>> {
        self.searcher().find_items(names)
    }

    /// All ids that a list stands for, as [`Query::only`](crate::Query::only) and `exclude` take
    /// them. Items are named by id or by whole title. A note counts the names that are unknown.
    pub fn find_all(&self, side: Side, names: &[String], monitor: &dyn Monitor) -> Vec<String> {
        self.searcher().find_all(side, names, monitor)
    }

    /// A person's `(item, value)` ratings as [`Subject::Ratings`](crate::Subject::Ratings) takes
    /// them. Items are named by id or by whole title. Notes count the ratings that are unknown,
    /// repeated or off the model's scale.
    pub fn find_ratings(
        &self,
        ratings: &[(String, f32)],
        monitor: &dyn Monitor,
    ) -> Result<Vec<(String, f32)>> {
        self.searcher().find_ratings(ratings, monitor)
    }
);
