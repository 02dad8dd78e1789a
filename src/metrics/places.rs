//! Where held-out items come in each user's whole ranking.

use crate::backend::{Engine, Queries};
use crate::blend::PerTerm;
use crate::blend::terms::{Past, Profile};
use crate::recommend::{Order, Searcher, Vectors, batch_size, top_of};
use crate::{Model, Result, Side, linalg::Factors, sparse::Rows};
use rayon::prelude::*;

/// The most scores that are held at once.
const SCORES: usize = 1 << 23;

/// A user whose list is measured.
#[derive(Clone)]
pub(super) struct Judged {
    /// The model's index for them, if it has one.
    pub user: Option<u32>,
    /// Their relevant items that the model could list, ascending.
    pub targets: Vec<u32>,
}

/// One user's ranking, as far as it is measured.
pub(super) struct Ranking {
    /// The place of each target, from 0, in no order.
    pub places: Vec<u32>,
    /// The first `k` items.
    pub top: Vec<u32>,
}

/// How lists are made, whatever orders them.
#[derive(Clone, Copy)]
pub(super) struct Ranker<'a> {
    pub model: &'a Model,
    /// At most the number of items.
    pub k: usize,
    pub include_seen: bool,
}

impl<'a> Ranker<'a> {
    fn left_out(self, judged: &Judged) -> &'a [u32] {
        let user = judged.user.filter(|_| !self.include_seen);
        user.map_or(&[], |user| self.model.dataset.history.row(user as usize).0)
    }

    /// Calls `take` with the ranking of each of `all`, who are the model's users, in turn.
    pub fn by_order(
        self,
        order: Order,
        all: &[Judged],
        engine: &mut Engine<'_>,
        mut take: impl FnMut(Ranking),
    ) -> Result<()> {
        let searcher = self.model.searcher();
        let items = self.model.factors[Side::Items].len() as u32;
        if let Order::Product(vectors) = order {
            engine.set_candidates(vectors.candidates(&searcher, Side::Items, 0..items))?;
        }
        let most =
            if matches!(order, Order::Blend(_)) { SCORES.div_ceil(items as usize) } else { usize::MAX };
        for batch in all.chunks(batch_size(self.k).min(most)) {
            engine.monitor().check()?;
            // Appeal and blends are not dot products alone, so their places are counted here whatever the back end.
            let rankings = match order {
                Order::Product(vectors) => self.on_back_end(&searcher, vectors, batch, engine)?,
                Order::Blend(weights) => self.by_blend(&searcher, &weights, batch),
                Order::Appeal => batch.par_iter().map(|judged| self.by_appeal(&searcher, judged)).collect(),
                Order::Together => unreachable!("it orders no person's list"),
            };
            rankings.into_iter().for_each(&mut take);
        }
        Ok(())
    }

    fn on_back_end(
        self,
        searcher: &Searcher<'_>,
        vectors: Vectors,
        batch: &[Judged],
        engine: &mut Engine<'_>,
    ) -> Result<Vec<Ranking>> {
        let items = self.model.factors[Side::Items].len();
        let (mut skip, mut targets) = (Rows::new(items), Rows::new(items));
        for judged in batch {
            skip.push(self.left_out(judged).iter().map(|&item| (item, 1.0)));
            targets.push(judged.targets.iter().map(|&item| (item, 1.0)));
        }
        let vectors = vectors.queries(searcher, batch.iter().map(|judged| self.past(judged).vector));
        let ranked =
            engine.rank(Queries { vectors: &vectors, skip: &skip, k: self.k, targets: Some(&targets) })?;
        let ranking = |(top, span): (Vec<crate::backend::Hit>, &[usize])| Ranking {
            places: ranked.places[span[0]..span[1]].to_vec(),
            top: top.iter().map(|hit| hit.index).collect(),
        };
        Ok(ranked.top.into_iter().zip(targets.offsets().windows(2)).map(ranking).collect())
    }

    fn past(self, judged: &Judged) -> Past<'a> {
        Past::of_user(self.model, judged.user.expect("only the model's users have an order of their own"))
    }

    fn by_appeal(self, searcher: &Searcher<'_>, judged: &Judged) -> Ranking {
        let Past { seen, vector, .. } = self.past(judged);
        let (appeal, items) = (searcher.appeal(seen, vector), self.model.factors[Side::Items].len() as u32);
        self.by_scores(judged, &mut (0..items).map(|item| appeal.of(item)).collect::<Vec<_>>())
    }

    fn by_blend(self, searcher: &Searcher<'_>, weights: &PerTerm, batch: &[Judged]) -> Vec<Ranking> {
        let items = &searcher.item_vectors().rows;
        let profiles: Vec<_> = batch.par_iter().map(|judged| searcher.profile(self.past(judged))).collect();
        let queries = profiles.iter().flat_map(|profile| profile.query(weights)).collect();
        let mut dense = Factors::new(items.width(), queries).times_transposed(items);
        let rank = |((scores, profile), judged): ((&mut [f32], &Profile<'_>), &Judged)| {
            let sparse = profile.sparse_terms_for(weights, self.include_seen);
            sparse
                .followers()
                .iter()
                .for_each(|&item| scores[item as usize] += sparse.for_new(item, weights));
            for &item in profile.past.seen.iter().filter(|_| self.include_seen) {
                scores[item as usize] += sparse.for_any(item, weights) - sparse.for_new(item, weights);
            }
            self.by_scores(judged, scores)
        };
        dense.values_mut().par_chunks_mut(items.len()).zip(&profiles).zip(batch).map(rank).collect()
    }

    fn by_scores(self, judged: &Judged, scores: &mut [f32]) -> Ranking {
        self.left_out(judged).iter().for_each(|&item| scores[item as usize] = f32::NEG_INFINITY);
        let place = |&target: &u32| {
            let (earlier, later) = scores.split_at(target as usize);
            crate::linalg::vectorised(
                #[inline(always)]
                || {
                    earlier.iter().map(|&score| u32::from(score >= later[0])).sum::<u32>()
                        + later.iter().map(|&score| u32::from(score > later[0])).sum::<u32>()
                },
            )
        };
        Ranking { places: judged.targets.iter().map(place).collect(), top: top_of(scores, self.k) }
    }

    /// Under one order for everyone, with the items `first` put before it.
    pub fn by_fixed(self, fixed: &FixedOrder, judged: &Judged, first: &[u32]) -> Ranking {
        let mut moved: Vec<u32> =
            self.left_out(judged).iter().chain(first).map(|&item| fixed.places[item as usize]).collect();
        moved.sort_unstable();
        moved.dedup();
        let place = |target: &u32| match first.iter().position(|item| item == target) {
            Some(place) => place as u32,
            None => {
                let place = fixed.places[*target as usize];
                first.len() as u32 + place - moved.partition_point(|&other| other < place) as u32
            }
        };
        let rest = (0..)
            .zip(&fixed.items)
            .filter(|(place, _)| moved.binary_search(place).is_err())
            .map(|found| found.1);
        Ranking {
            places: judged.targets.iter().map(place).collect(),
            top: first.iter().chain(rest).take(self.k).copied().collect(),
        }
    }
}

/// An order of all items that is the same for everyone.
pub(super) struct FixedOrder {
    items: Vec<u32>,
    places: Vec<u32>,
}

impl FixedOrder {
    /// By `vectors`, which have one number each.
    pub fn new(model: &Model, vectors: Vectors) -> Self {
        let all = 0..model.factors[Side::Items].len() as u32;
        let scores = vectors.candidates(&model.searcher(), Side::Items, all.clone());
        let mut items: Vec<u32> = all.collect();
        items.sort_by(|&a, &b| scores.values()[b as usize].total_cmp(&scores.values()[a as usize]));
        let mut places = vec![0; items.len()];
        (0..).zip(&items).for_each(|(place, &item)| places[item as usize] = place);
        Self { items, places }
    }
}
