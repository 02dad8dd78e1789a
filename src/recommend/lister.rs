//! Making lists: a few by searching the model's own vectors, and many on a back end.

use super::blended::Blend;
use super::filter::Filter;
use super::fold_in::Person;
use super::{Order, Query, Scored, Searcher, Vectors, check_k, search};
use crate::backend::{Engine, Hit, Job, Queries};
use crate::blend::{PerTerm, terms::Past};
use crate::error::{Result, bail};
use crate::linalg::{Factors, dot};
use crate::{BackendKind, Model, Monitor, Side, sparse::Rows};
use rayon::prelude::*;

/// Up to this many lists take less time than opening a back end and copying the candidates to it.
const FEW_LISTS: usize = 16;

/// How many lists of length `k` to make at once: enough to fill a GPU, in bounded memory.
pub(crate) fn batch_size(k: usize) -> usize {
    ((1 << 18) / k.max(1)).clamp(1, 4096)
}

/// Whom or what one list is for.
pub(super) enum Asker {
    Known(u32),
    /// A new person, or a known user with more ratings than the model has.
    Solved(Person),
    /// Someone of whom nothing is known.
    Stranger,
}

/// A kind of list.
#[derive(Clone, Copy)]
pub(super) struct Listing {
    pub asking: Side,
    pub listed: Side,
    pub order: Order,
    /// See [`Filter`].
    pub floor: usize,
}

pub(super) struct Lister<'m, 'e> {
    searcher: Searcher<'m>,
    listing: Listing,
    k: usize,
    filter: Filter<'m>,
    include_seen: bool,
    /// The most reasons for a line.
    reasons: usize,
    /// Without one, each list is searched for by itself.
    batch: Option<Batch<'e>>,
}

/// A back end that holds a copy of the candidates, and ranks them for many askers at once.
struct Batch<'e> {
    engine: Engine<'e>,
    /// The model's index of each candidate.
    candidates: Vec<u32>,
    /// For each of the model's indices, its candidate, if it passes the filters.
    slots: Vec<Option<u32>>,
}

impl<'e> Batch<'e> {
    fn open(
        searcher: &Searcher<'_>,
        vectors: Vectors,
        filter: &Filter<'_>,
        mut engine: Engine<'e>,
    ) -> Result<Self> {
        engine.announce();
        let candidates: Vec<u32> = filter.passing().collect();
        let mut slots = vec![None; searcher.model.ids(filter.side).len()];
        (0..).zip(&candidates).for_each(|(slot, &index)| slots[index as usize] = Some(slot));
        if !candidates.is_empty() {
            engine.set_candidates(vectors.candidates(searcher, filter.side, candidates.iter().copied()))?;
        }
        Ok(Self { engine, candidates, slots })
    }

    /// Each query's best, by the model's indices.
    fn rank(&mut self, vectors: &Factors, left_out: &[&[u32]], k: usize) -> Result<Vec<Vec<Hit>>> {
        if self.candidates.is_empty() {
            return Ok(vec![Vec::new(); left_out.len()]);
        }
        let mut skip = Rows::new(self.candidates.len());
        for left_out in left_out {
            skip.push(left_out.iter().filter_map(|&index| Some((self.slots[index as usize]?, 1.0))));
        }
        let k = k.min(self.candidates.len());
        let mut top = self.engine.rank(Queries { vectors, skip: &skip, k, targets: None })?.top;
        top.iter_mut().flatten().for_each(|hit| hit.index = self.candidates[hit.index as usize]);
        Ok(top)
    }
}

/// `each` of `all`, in parallel unless there is only one: one person's question does not wait for a pool.
fn for_each<T: Sync, U: Send>(all: &[T], each: impl Fn((usize, &T)) -> U + Sync + Send) -> Vec<U> {
    match all {
        [_] => all.iter().enumerate().map(each).collect(),
        _ => all.par_iter().enumerate().map(each).collect(),
    }
}

impl<'m, 'e> Lister<'m, 'e> {
    /// Gets ready to make this many `lists`.
    pub fn new(
        searcher: &Searcher<'m>,
        listing: Listing,
        query: &Query,
        lists: usize,
        monitor: &'e dyn Monitor,
    ) -> Result<Self> {
        check_k(query.k)?;
        let compute = &query.compute;
        compute.check()?;
        let filter = Filter::new(searcher, listing.listed, query, listing.floor)?;
        let candidates = searcher.model.ids(listing.listed).len();
        let may_use_cpu =
            matches!(compute.backend, BackendKind::Auto | BackendKind::Cpu) && compute.device.is_none();
        let vectors = match listing.order {
            Order::Product(vectors) => Some(vectors),
            Order::Blend(_) => Some(Vectors::Dense),
            Order::Appeal | Order::Together => None,
        };
        let open = |vectors: Vectors| {
            let engine =
                Engine::open(compute, Job::ranking(lists, candidates, vectors.width(searcher)), monitor)?;
            Batch::open(searcher, vectors, &filter, engine)
        };
        let batch = vectors.filter(|_| lists > FEW_LISTS || !may_use_cpu).map(open).transpose()?;
        let has_reasons = listing.asking != listing.listed && !vectors.is_some_and(Vectors::is_fixed);
        Ok(Self {
            searcher: searcher.clone(),
            listing,
            k: query.k.min(candidates),
            filter,
            include_seen: query.include_seen,
            reasons: if has_reasons { query.explain } else { 0 },
            batch,
        })
    }

    pub fn batch_size(&self) -> usize {
        batch_size(self.k)
    }

    /// One list for each asker.
    pub fn lists(&mut self, askers: &[Asker]) -> Result<Vec<Vec<Scored<'m>>>> {
        let threads = self.batch.as_ref().map(|batch| batch.engine.threads()).unwrap_or_default();
        threads.install(|| {
            let top = self.best(askers)?;
            if top.iter().flatten().any(|hit| !hit.score.is_finite()) {
                bail!(Numerical, "scores do not fit in 32-bit floats; train on values of a smaller scale");
            }
            let presenter = Presenter {
                searcher: &self.searcher,
                listing: self.listing,
                include_seen: self.include_seen,
                reasons: self.reasons,
            };
            for_each(askers, |(at, asker)| presenter.list(asker, &top[at])).into_iter().collect()
        })
    }

    fn best(&mut self, askers: &[Asker]) -> Result<Vec<Vec<Hit>>> {
        let (searcher, Listing { asking, listed, order, .. }) = (self.searcher.clone(), self.listing);
        let model = searcher.model;
        let seen = (asking != listed && !self.include_seen).then(|| searcher.history_by(asking));
        let left_out: Vec<&[u32]> =
            askers.iter().map(|asker| asker.left_out(asking == listed, seen)).collect();
        let (filter, k) = (&self.filter, self.k);
        match order {
            Order::Product(vectors) => {
                let queries =
                    vectors.queries(&searcher, askers.iter().map(|asker| asker.vector(model, asking)));
                self.by_product(vectors, &queries, &left_out)
            }
            Order::Blend(weights) => self.by_blend(askers, &weights),
            Order::Appeal => Ok(for_each(askers, |(at, asker)| {
                let Past { seen, vector, .. } = asker.past(model);
                let appeal = searcher.appeal(seen, vector);
                search::best_by(|item| appeal.of(item), filter, left_out[at], k)
            })),
            Order::Together => Ok(for_each(askers, |(_, asker)| {
                let mut best = search::Best::new(k);
                if let (Asker::Known(item), Some(timeline)) = (asker, &model.timeline) {
                    let followers =
                        timeline.follows.entries(*item as usize).filter(|entry| filter.passes(entry.0));
                    followers.for_each(|(index, score)| best.offer(Hit { index, score }));
                }
                best.into_hits()
            })),
        }
    }

    fn by_product(
        &mut self,
        vectors: Vectors,
        queries: &Factors,
        left_out: &[&[u32]],
    ) -> Result<Vec<Vec<Hit>>> {
        if let Some(batch) = &mut self.batch {
            return batch.rank(queries, left_out, self.k);
        }
        let search = |(query, left_out): (&[f32], &&[u32])| {
            search::best(&self.searcher, vectors, query, &self.filter, left_out, self.k)
        };
        Ok(queries.rows().zip(left_out).map(search).collect())
    }

    fn by_blend(&mut self, askers: &[Asker], weights: &PerTerm) -> Result<Vec<Vec<Hit>>> {
        let searcher = self.searcher.clone();
        let width = searcher.item_vectors().rows.width();
        let profiles = for_each(askers, |(at, _)| searcher.profile(askers[at].past(searcher.model)));
        let queries =
            Factors::new(width, profiles.iter().flat_map(|profile| profile.query(weights)).collect());
        let seen: Vec<&[u32]> = profiles.iter().map(|profile| profile.past.seen).collect();
        let (filter, k, repeats) = (&self.filter, self.k, self.include_seen);
        let dense = self.batch.as_mut().map(|batch| batch.rank(&queries, &seen, k)).transpose()?;
        Ok(for_each(&profiles, |(at, profile)| {
            let blend = Blend::new(profile, weights, queries.row(at), repeats, filter, k);
            if let Some(dense) = &dense {
                return blend.completed(&dense[at], k);
            }
            match (!filter.has_only()).then(|| searcher.blend_index(weights)).flatten() {
                Some(index) => blend.searched(index),
                None => blend.scanned(),
            }
        }))
    }
}

/// Turns the best indices into lines.
struct Presenter<'a, 'm> {
    searcher: &'a Searcher<'m>,
    listing: Listing,
    include_seen: bool,
    reasons: usize,
}

impl<'m> Presenter<'_, 'm> {
    fn list(&self, asker: &Asker, hits: &[Hit]) -> Result<Vec<Scored<'m>>> {
        let (searcher, Listing { asking, listed, order, .. }) = (self.searcher, self.listing);
        let model = searcher.model;
        let x = asker.vector(model, asking);
        let line = |&Hit { index, score }: &Hit| match order {
            Order::Product(vectors) => model.scored(listed, index, vectors.score(model, x, score)),
            Order::Appeal | Order::Blend(_) if !model.objective.is_implicit() => {
                let y = model.factors[Side::Items].row(index as usize);
                let raw = dot(&x[..model.objective.rank], y) + model.bias_of(x) + model.bias_of(y);
                Scored {
                    rating: Some(model.objective.score(raw)),
                    ..model.scored(listed, index, score.into())
                }
            }
            _ => model.scored(listed, index, score.into()),
        };
        let mut list: Vec<Scored<'m>> = hits.iter().map(line).collect();
        if self.reasons > 0 {
            let indices: Vec<u32> = hits.iter().map(|hit| hit.index).collect();
            let explain = |person: &Person, items: &[u32]| {
                searcher.reasons(person, items, (order, self.include_seen), self.reasons)
            };
            let reasons = match (asker, asking) {
                (Asker::Solved(person), _) => explain(person, &indices)?,
                (&Asker::Known(user), Side::Users) => explain(&searcher.person(user)?, &indices)?,
                (&Asker::Known(item), Side::Items) => {
                    let of_user = |&user: &u32| Ok(explain(&searcher.person(user)?, &[item])?.remove(0));
                    indices.iter().map(of_user).collect::<Result<_>>()?
                }
                (Asker::Stranger, _) => Vec::new(),
            };
            list.iter_mut().zip(reasons).for_each(|(line, reasons)| line.because = reasons);
        }
        Ok(list)
    }
}

impl Asker {
    /// The indices that the list may not hold, ascending: the asker, on a list of its `own_side`,
    /// and else what it has rated, if `seen` is given.
    fn left_out<'a>(&'a self, own_side: bool, seen: Option<&'a Rows>) -> &'a [u32] {
        match (self, seen) {
            (Self::Known(index), _) if own_side => std::slice::from_ref(index),
            (Self::Solved(person), _) if own_side => person.user.as_slice(),
            (Self::Known(index), Some(seen)) => seen.row(*index as usize).0,
            (Self::Solved(person), Some(_)) => person.items(),
            _ => &[],
        }
    }

    /// Of an asker who is a person.
    fn past<'a>(&'a self, model: &'a Model) -> Past<'a> {
        match self {
            Self::Known(user) => Past::of_user(model, *user),
            Self::Solved(person) => person.past(),
            Self::Stranger => Past { vector: &[], seen: &[], user: None, fresh: &[] },
        }
    }

    /// The values that a person has given.
    pub fn ratings<'a>(&'a self, model: &'a Model) -> &'a [f32] {
        match self {
            Self::Known(user) => model.dataset.history.row(*user as usize).1,
            Self::Solved(person) => person.ratings.values(),
            Self::Stranger => &[],
        }
    }

    pub fn vector<'a>(&'a self, model: &'a Model, side: Side) -> &'a [f32] {
        match self {
            Self::Known(index) => model.factors[side].row(*index as usize),
            Self::Solved(person) => &person.vector,
            Self::Stranger => &[],
        }
    }
}
