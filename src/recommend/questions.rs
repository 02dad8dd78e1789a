//! Each kind of list: whom it is for, and what orders it.

use super::lister::{Asker, Lister};
use super::{Query, Scored, Searcher, Subject, Vectors};
use crate::{Monitor, Result, Side};

impl<'m> Searcher<'m> {
    pub fn recommend(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'m>>> {
        let (side, asker) = self.asker(subject)?;
        self.list_once(side, side.other(), Vectors::Scores, asker, query)
    }

    pub fn similar(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'m>>> {
        let (side, asker) = self.asker(subject)?;
        let mut floor = match asker {
            Asker::Known(item)
                if side == Side::Items
                    && query.well_rated
                    && query.min_ratings == 0
                    && query.only.is_none() =>
            {
                self.model.similar_floor.min(self.model.ratings_of(side, item) / 2)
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

    pub fn popular(&self, query: &Query) -> Result<Vec<Scored<'m>>> {
        self.model.require_history("finding popular items")?;
        self.list_once(Side::Users, Side::Items, Vectors::Popularity, Asker::Stranger, query)
    }

    pub fn recommend_many(
        &self,
        side: Side,
        ids: Option<&[String]>,
        query: &Query,
        monitor: &'m dyn Monitor,
    ) -> Result<impl Iterator<Item = Result<(&'m str, Vec<Scored<'m>>)>> + use<'m>> {
        let indices: Vec<u32> = match ids {
            Some(ids) => ids.iter().map(|id| self.model.index(side, id)).collect::<Result<_>>()?,
            None => (0..self.model.ids(side).len() as u32).collect(),
        };
        let mut lister =
            Lister::new(self, side, side.other(), Vectors::Scores, query, 0, indices.len(), monitor)?;
        let model = self.model;
        let size = lister.batch_size();
        Ok((0..indices.len()).step_by(size).flat_map(move |start| {
            let batch = &indices[start..indices.len().min(start + size)];
            match lister.lists(&batch.iter().map(|&index| Asker::Known(index)).collect::<Vec<_>>()) {
                Ok(lists) => {
                    batch.iter().zip(lists).map(|(&index, list)| Ok((model.id(side, index), list))).collect()
                }
                Err(error) => vec![Err(error)],
            }
        }))
    }

    fn asker(&self, subject: Subject<'_>) -> Result<(Side, Asker)> {
        Ok(match subject {
            Subject::User(id) => (Side::Users, Asker::Known(self.model.index(Side::Users, id)?)),
            Subject::Item(id) => (Side::Items, Asker::Known(self.model.index(Side::Items, id)?)),
            Subject::Ratings(ratings) => (Side::Users, Asker::New(self.fold_in(None, ratings)?)),
            Subject::UserWith(id, ratings) => {
                let user = self.model.index(Side::Users, id)?;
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
    ) -> Result<Vec<Scored<'m>>> {
        Ok(Lister::new(self, asking, listed, vectors, query, 0, 1, &())?.lists(&[asker])?.remove(0))
    }
}
