//! Each kind of list: whom it is for, and what orders it.

use super::lister::{Asker, Lister, Listing};
use super::order::{Occasion, unsuited};
use super::{By, Order, Query, Scored, Searcher, Subject, Vectors};
use crate::error::{ErrorKind, Result, grouped};
use crate::{Monitor, Side};

impl<'m> Searcher<'m> {
    pub fn recommend(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'m>>> {
        let found = match (self.asker(subject), subject) {
            (Err(_), Subject::UserWith(id, ratings))
                if query.fallback && self.model.find(Side::Users, id).is_none() =>
            {
                self.asker(Subject::Ratings(ratings))
            }
            (found, _) => found,
        };
        let is_for_person = !matches!(subject, Subject::Item(_));
        let (side, asker) = match found {
            Err(error) if query.fallback && is_for_person && error.kind() == ErrorKind::UnknownId => {
                return self.fallback(Asker::Stranger, query);
            }
            found => found?,
        };
        let listing = self.recommending(side, !matches!(asker, Asker::Known(_)), query)?;
        match self.is_blank(&asker, listing, query) {
            false => self.list_once(listing, asker, query),
            true if query.fallback => self.fallback(asker, query),
            true => Ok(Vec::new()),
        }
    }

    /// See [`Model::lacks_taste`](crate::Model::lacks_taste).
    pub fn lacks_taste(&self, subject: Subject<'_>, query: &Query) -> Option<String> {
        let (side, asker) = self.asker(subject).ok()?;
        let listing = self.recommending(side, !matches!(asker, Asker::Known(_)), query).ok()?;
        (self.is_blank(&asker, listing, query) && !query.fallback)
            .then(|| format!("no list: this person {NO_LIKES}"))
    }

    /// Whether a list for `asker` would say nothing of them, and must not be given as their own.
    fn is_blank(&self, asker: &Asker, listing: Listing, query: &Query) -> bool {
        // A blend still has the trends to go by.
        let has_only_taste = listing.order == Order::Product(Vectors::Scores);
        self.model.objective.is_implicit()
            && listing.asking == Side::Users
            && (has_only_taste || query.fallback)
            && asker.vector(self.model, Side::Users).iter().all(|&number| number == 0.0)
            && asker.ratings(self.model).iter().all(|&value| value <= 0.0)
    }

    fn fallback(&self, asker: Asker, query: &Query) -> Result<Vec<Scored<'m>>> {
        let mut list = self.for_anyone(self.model.order_for_stranger(), asker, query)?;
        list.iter_mut().for_each(|line| line.fallback = true);
        Ok(list)
    }

    /// Recommendations for those on the `asking` side.
    fn recommending(&self, asking: Side, has_fresh: bool, query: &Query) -> Result<Listing> {
        let order = match (asking, query.by) {
            (Side::Users, by) => {
                self.model.order_for_person(by, Occasion { has_fresh, repeats: query.include_seen })?.1
            }
            (Side::Items, By::Rating | By::Auto) => Order::Product(Vectors::Scores),
            (Side::Items, by) => return unsuited(by),
        };
        Ok(Listing { asking, listed: asking.other(), order, floor: 0 })
    }

    pub fn similar(&self, subject: Subject<'_>, query: &Query) -> Result<Vec<Scored<'m>>> {
        let (side, asker) = self.asker(subject)?;
        let order = match query.by {
            By::Together if side == Side::Items && self.model.timeline.is_some() => Order::Together,
            By::Together if side == Side::Items => Order::Product(Vectors::Directions),
            By::Rating | By::Cosine | By::Auto => Order::Product(Vectors::Directions),
            by => return unsuited(by),
        };
        let has_floor = side == Side::Items && order != Order::Together && query.well_rated;
        let mut floor = match asker {
            Asker::Known(item) if has_floor && query.min_ratings == 0 && query.only.is_none() => {
                self.model.similar_floor.min(self.model.ratings_of(side, item) / 2)
            }
            _ => 0,
        };
        loop {
            let listing = Listing { asking: side, listed: side, order, floor };
            let list =
                Lister::new(self, listing, query, 1, &())?.lists(std::slice::from_ref(&asker))?.remove(0);
            // The floor never makes a list shorter.
            if floor == 0 || list.len() == query.k {
                return Ok(list);
            }
            floor /= 4;
        }
    }

    pub fn popular(&self, query: &Query) -> Result<Vec<Scored<'m>>> {
        self.for_anyone(Vectors::Popularity, Asker::Stranger, query)
    }

    pub fn trending(&self, query: &Query) -> Result<Vec<Scored<'m>>> {
        self.for_anyone(self.model.order_for_stranger(), Asker::Stranger, query)
    }

    /// A list in an order that is the same whoever asks.
    fn for_anyone(&self, vectors: Vectors, asker: Asker, query: &Query) -> Result<Vec<Scored<'m>>> {
        self.model.require_history("finding popular items")?;
        let listing =
            Listing { asking: Side::Users, listed: Side::Items, order: Order::Product(vectors), floor: 0 };
        self.list_once(listing, asker, query)
    }

    pub fn recommend_many(
        self,
        side: Side,
        ids: Option<&[String]>,
        query: &Query,
        monitor: &'m dyn Monitor,
    ) -> Result<impl Iterator<Item = Result<(&'m str, Vec<Scored<'m>>)>> + use<'m>> {
        let indices: Vec<u32> = match ids {
            Some(ids) => ids.iter().map(|id| self.model.index(side, id)).collect::<Result<_>>()?,
            None => (0..self.model.ids(side).len() as u32).collect(),
        };
        let (listing, query) = (self.recommending(side, false, query)?, query.clone());
        let mut lister = Lister::new(&self, listing, &query, indices.len(), monitor)?;
        let blank =
            indices.iter().filter(|&&index| self.is_blank(&Asker::Known(index), listing, &query)).count();
        if blank > 0 && !query.fallback {
            monitor.warn(&format!("{} user(s) get no list: each {NO_LIKES}", grouped(blank)));
        }
        let size = lister.batch_size();
        Ok((0..indices.len()).step_by(size).flat_map(move |start| {
            let batch = &indices[start..indices.len().min(start + size)];
            let finish = |(&index, list): (&u32, Vec<Scored<'m>>)| {
                let list = match self.is_blank(&Asker::Known(index), listing, &query) {
                    false => list,
                    true if query.fallback => self.fallback(Asker::Known(index), &query)?,
                    true => Vec::new(),
                };
                Ok((self.model.id(side, index), list))
            };
            match lister.lists(&batch.iter().map(|&index| Asker::Known(index)).collect::<Vec<_>>()) {
                Ok(lists) => batch.iter().zip(lists).map(finish).collect(),
                Err(error) => vec![Err(error)],
            }
        }))
    }

    fn asker(&self, subject: Subject<'_>) -> Result<(Side, Asker)> {
        Ok(match subject {
            Subject::User(id) => (Side::Users, Asker::Known(self.model.index(Side::Users, id)?)),
            Subject::Item(id) => (Side::Items, Asker::Known(self.model.index(Side::Items, id)?)),
            Subject::Ratings(ratings) => (Side::Users, Asker::Solved(self.fold_in(None, ratings)?)),
            Subject::UserWith(id, ratings) => {
                let user = self.model.index(Side::Users, id)?;
                (Side::Users, Asker::Solved(self.fold_in(Some(user), ratings)?))
            }
        })
    }

    fn list_once(&self, listing: Listing, asker: Asker, query: &Query) -> Result<Vec<Scored<'m>>> {
        Ok(Lister::new(self, listing, query, 1, &())?.lists(&[asker])?.remove(0))
    }
}

const NO_LIKES: &str = "has no value above zero, so the model knows nothing of their taste; \
                        `fallback=true` gives them the trending or popular items";
