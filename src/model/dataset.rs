//! A model's ids, titles and training ratings.

use crate::ids::{Ids, Texts};
use crate::{Side, sparse::Rows};
use std::sync::Arc;

/// What a model knows of its training data, which models of one data set share.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Dataset {
    /// Each side's ids. Each has training ratings or features.
    pub ids: [Arc<Ids>; 2],
    /// One title per item (empty where unknown), or none at all.
    pub titles: Texts,
    /// Each user's training items and their values as read. An imported model may have none.
    pub history: Arc<Rows>,
    /// Each item's number of training ratings.
    pub item_counts: Vec<u32>,
}

impl Dataset {
    pub fn new(ids: [Arc<Ids>; 2], titles: Texts, history: Arc<Rows>) -> Self {
        let mut item_counts = vec![0u32; history.columns()];
        for &item in history.indices() {
            item_counts[item as usize] = item_counts[item as usize].saturating_add(1);
        }
        Self { ids, titles, history, item_counts }
    }

    /// With other ids. New ones have no ratings or titles, and the ratings of those that go are dropped.
    pub fn reindexed(&self, ids: [Arc<Ids>; 2]) -> Self {
        let (users, places) = (
            ids[Side::Users].indices_in(&self.ids[Side::Users]),
            self.ids[Side::Items].indices_in(&ids[Side::Items]),
        );
        let history = self.history.select(users, ids[Side::Items].len(), |item| places[item as usize]);
        let titles = self.titles_of(&ids[Side::Items]);
        Self::new(ids, titles, Arc::new(history))
    }

    /// The titles that a dataset of these items would have.
    pub fn titles_of(&self, items: &Ids) -> Texts {
        let known =
            if self.titles.is_empty() { Vec::new() } else { items.indices_in(&self.ids[Side::Items]) };
        known.iter().map(|item| item.map_or("", |item| self.titles.get(item as usize))).collect()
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
