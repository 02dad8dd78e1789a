//! What questions need beside the model's own arrays, made once and shared between threads.

use super::Vectors;
use super::index::Index;
use crate::model::Titles;
use crate::{Model, Side, sparse::Rows, system::memo::Memo};
use ndarray::Array2;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A model made ready for many questions, from any number of threads. Clones share everything.
///
/// It has all of [`Model`]'s methods. A plain model gives the same answers from the same tables,
/// but builds each table when a question first gains by it, so its first answers are slower.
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
#[derive(Debug, Clone)]
pub struct Recommender(Arc<Model>);

impl Recommender {
    /// Builds the tables for lists of items, new people and titles. Those for lists of users are
    /// still built on first use.
    pub fn new(model: Model) -> Self {
        for vectors in [Vectors::Scores, Vectors::Directions] {
            if let Some(slot) = model.tables.slot(vectors, Side::Items) {
                slot.build(&model, vectors, Side::Items);
            }
        }
        model.shared_term();
        model.likes();
        model.tables.titles.prepare(&model);
        Self(Arc::new(model))
    }
}

impl std::ops::Deref for Recommender {
    type Target = Model;

    fn deref(&self) -> &Model {
        &self.0
    }
}

/// A recommender's tables. They follow from the rest of the model, so they take no part in
/// comparisons, and a clone starts without them.
#[derive(Default)]
pub(crate) struct Tables {
    scores: [IndexSlot; 2],
    directions: [IndexSlot; 2],
    pub(super) shared_term: Memo<Array2<f64>>,
    history_by_item: Memo<Rows>,
    likes: Memo<Vec<u32>>,
    pub(super) ratings: Memo<usize>,
    has_unrated_items: Memo<bool>,
    pub titles: Titles,
}

impl Clone for Tables {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for Tables {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl std::fmt::Debug for Tables {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("..")
    }
}

impl Tables {
    fn slot(&self, vectors: Vectors, side: Side) -> Option<&IndexSlot> {
        match vectors {
            Vectors::Scores => Some(&self.scores[side]),
            Vectors::Directions => Some(&self.directions[side]),
            Vectors::Popularity => None,
        }
    }
}

#[derive(Default)]
struct IndexSlot {
    questions: AtomicUsize,
    index: Memo<Index>,
}

impl IndexSlot {
    fn build(&self, model: &Model, vectors: Vectors, side: Side) -> &Index {
        self.index.get_or_make(|| Index::new(model, vectors, side))
    }
}

impl Model {
    /// The index of a side's `vectors`, which the second question builds: for one question alone, a
    /// plain scan costs less. Other threads go on scanning until it is there.
    pub(super) fn search_index(&self, vectors: Vectors, side: Side) -> Option<&Index> {
        let slot = self.tables.slot(vectors, side)?;
        let is_second = || slot.questions.fetch_add(1, Relaxed) == 1;
        slot.index.get().or_else(|| is_second().then(|| slot.build(self, vectors, side)))
    }

    /// For each user or item, the other side's indices that it has a rating with.
    pub(crate) fn history_by(&self, side: Side) -> &Rows {
        match side {
            Side::Users => &self.dataset.history,
            Side::Items => self.tables.history_by_item.get_or_make(|| self.dataset.history.transposed()),
        }
    }

    /// The number of training ratings of a user or an item.
    #[inline]
    pub(crate) fn ratings_of(&self, side: Side, index: u32) -> usize {
        match side {
            Side::Users => self.dataset.history.row(index as usize).0.len(),
            Side::Items => self.dataset.item_counts[index as usize] as usize,
        }
    }

    pub(super) fn has_unrated_items(&self) -> bool {
        *self.tables.has_unrated_items.get_or_make(|| self.dataset.item_counts.contains(&0))
    }

    /// Whether a value of zero or less, if there is one, speaks against an item.
    pub(crate) fn may_have_dislikes(&self) -> bool {
        self.settings().implicit
            || self.objective.scale.range.is_none_or(|[min, max]| min <= 0.0 && max > 0.0)
    }

    /// Each item's number of training ratings, less its dislikes.
    pub(super) fn likes(&self) -> &[u32] {
        let (history, counts) = (&self.dataset.history, &self.dataset.item_counts);
        if !self.may_have_dislikes() {
            return counts;
        }
        self.tables.likes.get_or_make(|| {
            let mut likes = counts.clone();
            for (&item, _) in history.indices().iter().zip(history.values()).filter(|entry| *entry.1 <= 0.0) {
                likes[item as usize] = likes[item as usize].saturating_sub(1);
            }
            likes
        })
    }
}
