//! Making lists: a few by searching the model's own vectors, and many on a back end.

use super::filter::Filter;
use super::fold_in::{Explainer, Person};
use super::{By, Query, Scored, Searcher, Vectors, check_k, search};
use crate::backend::{Engine, Hit, Job, Queries};
use crate::error::{Result, bail};
use crate::{BackendKind, Model, Monitor, Side, linalg::Factors, sparse::Rows};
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
    New(Person),
    /// A known user, with more ratings than the model has.
    Changed(u32, Person),
    /// Someone of whom nothing is known.
    Stranger,
}

pub(super) struct Lister<'m, 'e> {
    searcher: Searcher<'m>,
    asking: Side,
    listed: Side,
    vectors: Vectors,
    k: usize,
    filter: Filter<'m>,
    /// Whether what an asker has rated is left out.
    skips_seen: bool,
    by_appeal: bool,
    explainer: Option<Explainer<'m>>,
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

impl Batch<'_> {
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

impl<'m, 'e> Lister<'m, 'e> {
    /// Gets ready to make this many `lists`. See [`Filter`] for the `floor`.
    #[allow(clippy::too_many_arguments, reason = "each is a part of the question")]
    pub fn new(
        searcher: &Searcher<'m>,
        asking: Side,
        listed: Side,
        vectors: Vectors,
        query: &Query,
        floor: usize,
        lists: usize,
        monitor: &'e dyn Monitor,
    ) -> Result<Self> {
        check_k(query.k)?;
        let model = searcher.model;
        let (filter, compute) = (Filter::new(searcher, listed, query, floor)?, &query.compute);
        compute.check()?;
        let may_use_cpu =
            matches!(compute.backend, BackendKind::Auto | BackendKind::Cpu) && compute.device.is_none();
        let mut batch = None;
        let by_appeal = query.by == By::Appeal && vectors != Vectors::Popularity;
        if by_appeal && (vectors, listed) != (Vectors::Scores, Side::Items) {
            bail!(Settings, "`by=appeal` orders items for a person, and no other list; leave it out");
        } else if by_appeal {
            model.check_order(By::Appeal)?;
        } else if lists > FEW_LISTS || !may_use_cpu {
            let job = Job::ranking(lists, model.ids(listed).len(), model.objective.width());
            let (mut engine, candidates) =
                (Engine::open(compute, job, monitor)?, filter.passing().collect::<Vec<_>>());
            engine.announce();
            let mut slots = vec![None; model.ids(listed).len()];
            (0..).zip(&candidates).for_each(|(slot, &index)| slots[index as usize] = Some(slot));
            if !candidates.is_empty() {
                engine.set_candidates(vectors.candidates(searcher, listed, candidates.iter().copied()))?;
            }
            batch = Some(Batch { engine, candidates, slots });
        }
        let recommends = asking != listed && vectors != Vectors::Popularity;
        Ok(Self {
            searcher: searcher.clone(),
            asking,
            listed,
            vectors,
            k: query.k.min(model.ids(listed).len()),
            filter,
            by_appeal,
            skips_seen: recommends && !query.include_seen,
            explainer: (recommends && query.explain > 0).then(|| Explainer::new(searcher, query.explain)),
            batch,
        })
    }

    pub fn batch_size(&self) -> usize {
        batch_size(self.k)
    }

    /// One list for each asker.
    pub fn lists(&mut self, askers: &[Asker]) -> Result<Vec<Vec<Scored<'m>>>> {
        let Self { ref searcher, asking, listed, vectors, k, ref filter, ref explainer, .. } = *self;
        let model = searcher.model;
        let threads = self.batch.as_ref().map(|batch| batch.engine.threads()).unwrap_or_default();
        let seen = self.skips_seen.then(|| threads.install(|| searcher.history_by(asking)));
        let left_out: Vec<&[u32]> =
            askers.iter().map(|asker| asker.left_out(asking == listed, seen)).collect();
        let queries = vectors.queries(model, askers.iter().map(|asker| asker.vector(model, asking)));
        let by_appeal = self.by_appeal;
        let top = match &mut self.batch {
            None if by_appeal => {
                let search = |(asker, left_out): (&Asker, &&[u32])| {
                    let appeal = asker.appeal(searcher);
                    search::best_by(|item| appeal.of(item), filter, left_out, k)
                };
                match askers {
                    [asker] => vec![search((asker, &left_out[0]))],
                    _ => askers.par_iter().zip(&left_out).map(search).collect(),
                }
            }
            Some(batch) => batch.rank(&queries, &left_out, k)?,
            None => {
                let search = |(query, left_out)| search::best(searcher, vectors, query, filter, left_out, k);
                queries.rows().zip(left_out).map(search).collect()
            }
        };
        if top.iter().flatten().any(|hit| !hit.score.is_finite()) {
            bail!(Numerical, "scores do not fit in 32-bit floats; train on values of a smaller scale");
        }
        let present = |(asker, hits): (&Asker, &Vec<Hit>)| {
            let indices: Vec<u32> = hits.iter().map(|hit| hit.index).collect();
            let line = |(hit, &index): (&Hit, &u32)| {
                model.scored(listed, index, vectors.score(model, asker.vector(model, asking), hit.score))
            };
            let mut list: Vec<Scored<'m>> = hits.iter().zip(&indices).map(line).collect();
            if let Some(appeal) = by_appeal.then(|| asker.appeal(searcher)) {
                list.iter_mut().zip(hits).for_each(|(line, hit)| {
                    (line.score, line.rating) = (hit.score.into(), Some(appeal.rating(hit.index)))
                });
            }
            if let Some(explainer) = explainer {
                let reasons = match (asker, asking) {
                    (Asker::New(person) | Asker::Changed(_, person), _) => {
                        explainer.reasons(person, &indices)?
                    }
                    (&Asker::Known(user), Side::Users) => {
                        explainer.reasons(&searcher.person(user)?, &indices)?
                    }
                    (&Asker::Known(item), Side::Items) => {
                        let of_user =
                            |&user: &u32| Ok(explainer.reasons(&searcher.person(user)?, &[item])?.remove(0));
                        indices.iter().map(of_user).collect::<Result<_>>()?
                    }
                    (Asker::Stranger, _) => Vec::new(),
                };
                list.iter_mut().zip(reasons).for_each(|(line, reasons)| line.because = reasons);
            }
            Ok(list)
        };
        match self.batch {
            Some(_) => threads.install(|| askers.par_iter().zip(&top).map(present).collect()),
            None => askers.iter().zip(&top).map(present).collect(),
        }
    }
}

impl Asker {
    /// The indices that the list may not hold, ascending: the asker, on a list of its `own_side`,
    /// and else what it has rated, if `seen` is given.
    fn left_out<'a>(&'a self, own_side: bool, seen: Option<&'a Rows>) -> &'a [u32] {
        match (self, seen) {
            (Self::Known(index) | Self::Changed(index, _), _) if own_side => std::slice::from_ref(index),
            (Self::Known(index), Some(seen)) => seen.row(*index as usize).0,
            (Self::New(person) | Self::Changed(_, person), Some(_)) => person.items(),
            _ => &[],
        }
    }

    fn appeal<'a>(&'a self, searcher: &'a Searcher<'_>) -> super::appeal::Appeal<'a> {
        let model = searcher.model;
        searcher.appeal(self.left_out(false, Some(&model.dataset.history)), self.vector(model, Side::Users))
    }

    fn vector<'a>(&'a self, model: &'a Model, side: Side) -> &'a [f32] {
        match self {
            Self::Known(index) => model.factors[side].row(*index as usize),
            Self::New(person) | Self::Changed(_, person) => &person.vector,
            Self::Stranger => &[],
        }
    }
}
