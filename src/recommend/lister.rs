//! Making lists: filters narrow the candidates once, then a back end ranks them for each asker.

use super::fold_in::{Explainer, Person};
use super::{Query, Scored, Vectors, check_k};
use crate::backend::{Engine, Hit, Queries};
use crate::error::{Result, bail};
use crate::{Compute, Model, Monitor, Side, sparse::Rows};
use rayon::prelude::*;
use std::sync::Arc;

/// How many lists of length `k` to make at once: enough to fill a GPU, in bounded memory.
pub(crate) fn batch_size(k: usize) -> usize {
    ((1 << 18) / k.max(1)).clamp(1, 4096)
}

/// Whom or what one list is for.
pub(super) enum Asker {
    Known(u32),
    New(Person),
    /// Someone of whom nothing is known.
    Stranger,
}

pub(super) struct Lister<'m, 'e> {
    model: &'m Model,
    engine: Engine<'e>,
    asking: Side,
    listed: Side,
    vectors: Vectors,
    k: usize,
    /// The model's index of each candidate.
    candidates: Vec<u32>,
    /// For each of the model's indices, its candidate, if it passes the filters.
    slots: Vec<Option<u32>>,
    /// What each known asker has seen, if that is to be left out.
    seen: Option<Arc<Rows>>,
    explainer: Option<Explainer<'m>>,
}

/// The indices on `side` that pass all of the query's filters.
fn filtered(model: &Model, side: Side, query: &Query) -> Result<Vec<u32>> {
    let mut allowed = vec![query.only.is_none(); model.ids(side).len()];
    for (ids, allow) in [(query.only.as_deref().unwrap_or_default(), true), (&query.exclude, false)] {
        ids.iter().filter_map(|id| model.find(side, id)).for_each(|index| allowed[index as usize] = allow);
    }
    if query.min_ratings > 0 {
        model.require_history("`min_ratings`")?;
    }
    let count = |index: usize| match side {
        Side::Users => model.catalogue.history.row(index).0.len(),
        Side::Items => model.catalogue.item_counts[index] as usize,
    };
    Ok((0..allowed.len())
        .filter(|&index| allowed[index] && count(index) >= query.min_ratings)
        .map(|index| index as u32)
        .collect())
}

impl<'m, 'e> Lister<'m, 'e> {
    pub fn new(
        model: &'m Model,
        asking: Side,
        listed: Side,
        vectors: Vectors,
        query: &Query,
        compute: &Compute,
        monitor: &'e dyn Monitor,
    ) -> Result<Self> {
        check_k(query.k)?;
        let candidates = filtered(model, listed, query)?;
        let mut slots = vec![None; model.ids(listed).len()];
        (0..).zip(&candidates).for_each(|(slot, &index)| slots[index as usize] = Some(slot));
        let mut engine = Engine::open(compute, monitor)?;
        if !candidates.is_empty() {
            engine.set_candidates(vectors.candidates(model, listed, candidates.iter().copied()))?;
        }
        let seen = (vectors == Vectors::Scores && !query.include_seen).then(|| match asking {
            Side::Users => model.catalogue.history.clone(),
            Side::Items => Arc::new(engine.threads().install(|| model.catalogue.history.transposed())),
        });
        let explainer =
            (vectors == Vectors::Scores && query.explain > 0).then(|| Explainer::new(model, query.explain));
        Ok(Self {
            model,
            engine,
            asking,
            listed,
            vectors,
            k: query.k.min(candidates.len()),
            candidates,
            slots,
            seen,
            explainer,
        })
    }

    pub fn announce(&self) {
        self.engine.announce();
    }

    pub fn batch_size(&self) -> usize {
        batch_size(self.k)
    }

    /// One list for each asker.
    pub fn lists(&mut self, askers: &[Asker]) -> Result<Vec<Vec<Scored<'m>>>> {
        if self.candidates.is_empty() {
            return Ok(vec![Vec::new(); askers.len()]);
        }
        let mut skip = Rows::new(self.candidates.len());
        for asker in askers {
            skip.push(
                self.left_out(asker).iter().filter_map(|&index| Some((self.slots[index as usize]?, 1.0))),
            );
        }
        let vectors = self.vectors.queries(self.model, askers.iter().map(|asker| self.vector(asker)));
        let ranked =
            self.engine.rank(Queries { vectors: &vectors, skip: &skip, k: self.k, targets: None })?;
        if ranked.top.iter().flatten().any(|hit| !hit.score.is_finite()) {
            bail!(Numerical, "scores do not fit in 32-bit floats; train on values of a smaller scale");
        }
        // The back end is not `Sync`, so the threads borrow the other fields one by one.
        let Self { model, asking, listed, vectors, ref candidates, ref explainer, .. } = *self;
        let present = |(asker, hits): (&Asker, &Vec<Hit>)| {
            let indices: Vec<u32> = hits.iter().map(|hit| candidates[hit.index as usize]).collect();
            let line = |(hit, &index): (&Hit, &u32)| {
                model.scored(listed, index, vectors.score(model, asker.vector(model, asking), hit.score))
            };
            let mut list: Vec<Scored<'m>> = hits.iter().zip(&indices).map(line).collect();
            if let Some(explainer) = explainer {
                let reasons = match (asker, asking) {
                    (Asker::New(person), _) => explainer.reasons(person, &indices)?,
                    (&Asker::Known(user), Side::Users) => {
                        explainer.reasons(&model.person(user)?, &indices)?
                    }
                    (&Asker::Known(item), Side::Items) => {
                        let of_user =
                            |&user: &u32| Ok(explainer.reasons(&model.person(user)?, &[item])?.remove(0));
                        indices.iter().map(of_user).collect::<Result<_>>()?
                    }
                    (Asker::Stranger, _) => Vec::new(),
                };
                list.iter_mut().zip(reasons).for_each(|(line, reasons)| line.because = reasons);
            }
            Ok(list)
        };
        self.engine.threads().install(|| askers.par_iter().zip(&ranked.top).map(present).collect())
    }

    fn vector<'a>(&'a self, asker: &'a Asker) -> &'a [f32] {
        asker.vector(self.model, self.asking)
    }

    /// The indices that an asker's list may not hold, ascending.
    fn left_out<'a>(&'a self, asker: &'a Asker) -> &'a [u32] {
        match (asker, &self.seen) {
            (Asker::Known(index), _) if self.asking == self.listed => std::slice::from_ref(index),
            (Asker::Known(index), Some(seen)) => seen.row(*index as usize).0,
            (Asker::New(person), Some(_)) => person.items(),
            _ => &[],
        }
    }
}

impl Asker {
    fn vector<'a>(&'a self, model: &'a Model, side: Side) -> &'a [f32] {
        match self {
            Self::Known(index) => model.factors[side].row(*index as usize),
            Self::New(person) => &person.vector,
            Self::Stranger => &[],
        }
    }
}
