//! What questions need beside the model's own arrays, made on first use and shared between threads.

use super::Vectors;
use super::index::Index;
use super::titles::Titles;
use crate::{Model, Side, sparse::Rows, system::memo::Memo};
use ndarray::Array2;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A model, with the tables that answer questions about it.
#[derive(Clone)]
pub(crate) struct Searcher<'m> {
    pub model: &'m Model,
    pub(super) tables: Arc<Tables>,
}

/// They follow from one model, which must not change while they live.
#[derive(Default)]
pub(super) struct Tables {
    scores: [IndexSlot; 2],
    directions: [IndexSlot; 2],
    pub shared_term: Memo<Array2<f64>>,
    history_by_item: Memo<Rows>,
    likes: Memo<Vec<u32>>,
    ratings: Memo<usize>,
    has_unrated_items: Memo<bool>,
    pub titles: Titles,
}

#[derive(Default)]
struct IndexSlot {
    questions: AtomicUsize,
    index: Memo<Index>,
}

impl<'m> Searcher<'m> {
    /// With no table made yet.
    pub fn new(model: &'m Model) -> Self {
        Self { model, tables: Arc::default() }
    }

    fn slot(&self, vectors: Vectors, side: Side) -> Option<&IndexSlot> {
        match vectors {
            Vectors::Scores => Some(&self.tables.scores[side]),
            Vectors::Directions => Some(&self.tables.directions[side]),
            Vectors::Popularity => None,
        }
    }

    /// Makes the tables for lists of items, new people and titles.
    pub(super) fn prepare(&self) {
        for vectors in [Vectors::Scores, Vectors::Directions] {
            self.built_index(vectors, Side::Items);
        }
        self.shared_term();
        self.likes();
        self.tables.titles.prepare(self.model);
    }

    fn built_index(&self, vectors: Vectors, side: Side) -> Option<&Index> {
        Some(self.slot(vectors, side)?.index.get_or_make(|| Index::new(self, vectors, side)))
    }

    /// The index of a side's `vectors`, which the second question builds: for one question alone, a
    /// plain scan costs less. Other threads go on scanning until it is there.
    pub(super) fn search_index(&self, vectors: Vectors, side: Side) -> Option<&Index> {
        let slot = self.slot(vectors, side)?;
        let is_second = || slot.questions.fetch_add(1, Relaxed) == 1;
        slot.index.get().or_else(|| is_second().then(|| self.built_index(vectors, side)).flatten())
    }

    /// For each user or item, the other side's indices that it has a rating with.
    pub(super) fn history_by(&self, side: Side) -> &Rows {
        let history = &self.model.dataset.history;
        match side {
            Side::Users => history,
            Side::Items => self.tables.history_by_item.get_or_make(|| history.transposed()),
        }
    }

    /// The number of training ratings.
    pub(super) fn ratings(&self) -> usize {
        *self.tables.ratings.get_or_make(|| self.model.dataset.ratings())
    }

    pub(super) fn has_unrated_items(&self) -> bool {
        *self.tables.has_unrated_items.get_or_make(|| self.model.dataset.item_counts.contains(&0))
    }

    /// Each item's number of training ratings, less its dislikes.
    pub(super) fn likes(&self) -> &[u32] {
        let crate::model::Dataset { history, item_counts, .. } = &*self.model.dataset;
        if !self.model.may_have_dislikes() {
            return item_counts;
        }
        self.tables.likes.get_or_make(|| {
            let mut likes = item_counts.clone();
            for (&item, _) in history.indices().iter().zip(history.values()).filter(|entry| *entry.1 <= 0.0) {
                likes[item as usize] = likes[item as usize].saturating_sub(1);
            }
            likes
        })
    }
}
