//! One exact list. The index, if there is one, only chooses which candidates are scored.

use super::filter::Filter;
use super::{Searcher, Vectors};
use crate::{Side, backend::Hit};
use std::{cmp::Ordering, collections::BinaryHeap};

/// The `k` best candidates for `query`, best first, without `left_out`, which ascends.
pub(super) fn best(
    searcher: &Searcher<'_>,
    vectors: Vectors,
    query: &[f32],
    filter: &Filter<'_>,
    left_out: &[u32],
    k: usize,
) -> Vec<Hit> {
    let (mut best, mut scratch, arch) = (Best::new(k), Vec::new(), pulp::Arch::new());
    let fused = !matches!(arch, pulp::Arch::Scalar);
    let mut consider = |best: &mut Best, index: u32| {
        if left_out.binary_search(&index).is_err() {
            let (candidate, scratch) = ((filter.side, index), &mut scratch);
            let score = arch.dispatch(Product { searcher, vectors, query, candidate, scratch, fused });
            best.offer(Hit { index, score });
        }
    };
    match (!filter.has_only()).then(|| searcher.search_index(vectors, filter.side)).flatten() {
        Some(index) => index.search(query, filter.fewest_ratings, |index| {
            if filter.allows(index) {
                consider(&mut best, index);
            }
            best.bar
        }),
        None => filter.passing().for_each(|index| consider(&mut best, index)),
    }
    best.into_hits()
}

/// The same by any `score`, which is asked of every candidate.
pub(super) fn best_by(
    score: impl Fn(u32) -> f32,
    filter: &Filter<'_>,
    left_out: &[u32],
    k: usize,
) -> Vec<Hit> {
    let mut best = Best::new(k);
    let candidates = filter.passing().filter(|index| left_out.binary_search(index).is_err());
    candidates.for_each(|index| best.offer(Hit { index, score: score(index) }));
    best.into_hits()
}

/// The indices of the `k` greatest `scores`, best first, less those of minus infinity.
pub(crate) fn top_of(scores: &[f32], k: usize) -> Vec<u32> {
    let mut best = Best { bar: f32::MIN, ..Best::new(k) };
    // Few runs have a score that is good enough, and a whole run is checked at once.
    for (first, run) in (0..).step_by(32).zip(scores.chunks(32)) {
        if run.iter().fold(false, |any, &score| any | (score >= best.bar)) {
            (first..).zip(run).for_each(|(index, &score)| best.offer(Hit { index, score }));
        }
    }
    best.into_hits().iter().map(|hit| hit.index).collect()
}

/// A dot product with the very bits that the CPU back end gives it, so that a list is the same
/// whether it is made alone or in a batch. Adding zero turns -0 into 0, so that the two tie.
struct Product<'a> {
    searcher: &'a Searcher<'a>,
    vectors: Vectors,
    query: &'a [f32],
    candidate: (Side, u32),
    scratch: &'a mut Vec<f32>,
    fused: bool,
}

// A closure would not be inlined into the dispatch, and each `mul_add` would be a call.
impl pulp::WithSimd for Product<'_> {
    type Output = f32;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> f32 {
        let (mut sum, (side, index)) = (0.0, self.candidate);
        for (&q, &y) in
            self.query.iter().zip(self.vectors.candidate(self.searcher, side, index, self.scratch))
        {
            sum = if self.fused { q.mul_add(y, sum) } else { q * y + sum };
        }
        sum + 0.0
    }
}

/// The best `k` of what is offered, in any order.
pub(super) struct Best {
    k: usize,
    /// The worst is on top.
    heap: BinaryHeap<ByPlace>,
    /// No lower score can enter.
    pub bar: f32,
}

impl Best {
    pub fn new(k: usize) -> Self {
        Self { k, heap: BinaryHeap::with_capacity(k.min(1024)), bar: f32::NEG_INFINITY }
    }

    pub fn into_hits(self) -> Vec<Hit> {
        self.heap.into_sorted_vec().into_iter().map(|entry| entry.0).collect()
    }

    #[inline]
    pub fn offer(&mut self, hit: Hit) {
        if hit.score >= self.bar {
            if self.heap.len() < self.k {
                self.heap.push(ByPlace(hit));
            } else if let Some(mut worst) = self.heap.peek_mut().filter(|worst| ByPlace(hit) < **worst) {
                *worst = ByPlace(hit);
            }
            if let Some(worst) = self.heap.peek().filter(|_| self.heap.len() == self.k) {
                self.bar = worst.0.score;
            }
        }
    }
}

/// A hit that is less than those listed after it. Its score is never NaN.
#[derive(PartialEq)]
struct ByPlace(Hit);

impl Eq for ByPlace {}

impl Ord for ByPlace {
    fn cmp(&self, other: &Self) -> Ordering {
        other.0.score.total_cmp(&self.0.score).then(self.0.index.cmp(&other.0.index))
    }
}

impl PartialOrd for ByPlace {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use crate::ids::{Ids, Texts};
    use crate::model::Dataset;
    use crate::{BackendKind, Model, Query, Recommender, Side, Subject, linalg::Factors, sparse::Rows};
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
    use std::sync::Arc;

    const SIZES: [usize; 2] = [40, 1500];

    /// A model whose numbers are `draw(a uniform number in ±1, the row, the column)`.
    fn model(rank: usize, draw: fn(f32, usize, usize) -> f32) -> Model {
        let mut model = Model::from_bytes(include_bytes!("../../tests/fixtures/v1-explicit.als")).unwrap();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(rank as u64);
        (model.objective.rank, model.spelled_out.rank) = (rank, rank);
        model.factors = SIZES.map(|rows| {
            let number = |at| draw(rng.random_range(-1.0..1.0), at / (rank + 1), at % (rank + 1));
            Factors::new(rank + 1, (0..rows * (rank + 1)).map(number).collect())
        });
        let mut history = Rows::new(SIZES[Side::Items]);
        for _ in 0..SIZES[Side::Users] {
            history.push(
                (0..SIZES[Side::Items] as u32).filter(|_| rng.random_bool(0.1)).map(|item| (item, 3.0)),
            );
        }
        let ids = SIZES
            .map(|rows| Arc::new(Ids::from_sorted((0..rows).map(|id| id.to_string()).collect()).unwrap()));
        model.dataset = Arc::new(Dataset::new(ids, Texts::default(), Arc::new(history)));
        model
    }

    const SHAPES: [fn(f32, usize, usize) -> f32; 7] = [
        |u, _, _| u,
        // Lengths of every size; one column that dwarfs the rest; nearly parallel vectors.
        |u, row, _| u * 0.7f32.powi(row as i32 % 40),
        |u, _, column| if column == 0 { 300.0 * u } else { u },
        |u, _, _| 1.0 + 1e-4 * u,
        // Many ties; zero vectors; products that underflow.
        |u, _, column| if column < 3 { u.round() } else { 0.0 },
        |u, row, _| if row % 3 == 0 { 0.0 } else { u },
        |u, _, _| u * 1e-23,
    ];

    #[test]
    fn the_index_gives_the_head_of_the_whole_ranking() {
        let ids = |step: usize| (0..1500).step_by(step).map(|id| id.to_string()).collect::<Vec<_>>();
        let filters = [
            Query::default(),
            Query { include_seen: true, exclude: ids(2), ..Query::default() },
            Query { min_ratings: 7, ..Query::default() },
            Query { only: Some(ids(3)), exclude: ids(5), min_ratings: 2, ..Query::default() },
        ];
        for (rank, draw) in [1, 8, 50].into_iter().flat_map(|rank| SHAPES.map(|draw| (rank, draw))) {
            let recommender = Recommender::new(model(rank, draw));
            for (id, filter) in
                ["0", "1", "17"].into_iter().flat_map(|id| filters.iter().map(move |f| (id, f)))
            {
                for subject in [Subject::User(id), Subject::Item(id)] {
                    for ask in [Recommender::recommend, Recommender::similar] {
                        // This one has no index, and with so large a `k` none could rule anything out.
                        let plain = Recommender::lazy(Model::clone(&recommender));
                        let whole = ask(&plain, subject, &Query { k: 9999, ..filter.clone() }).unwrap();
                        assert!(whole.is_sorted_by(|a, b| a.score >= b.score));
                        for k in [1, 10, 200] {
                            let list = ask(&recommender, subject, &Query { k, ..filter.clone() }).unwrap();
                            assert_eq!(list, whole[..k.min(whole.len())], "{rank} {subject:?} {k}");
                        }
                    }
                }
            }
        }
    }

    #[test]
    fn a_search_gives_the_back_ends_bits_and_order() {
        for draw in SHAPES {
            let recommender = Recommender::new(model(50, draw));
            let mut query = Query { min_ratings: 3, exclude: vec!["5".into()], ..Query::default() };
            query.compute.backend = BackendKind::Cpu;
            for batched in recommender.recommend_many(Side::Users, None, &query, &()).unwrap() {
                let (user, list) = batched.unwrap();
                assert_eq!(recommender.recommend(Subject::User(user), &query).unwrap(), list);
            }
        }
    }

    #[test]
    fn the_second_question_builds_the_index_which_rules_out_most() {
        let model = model(50, SHAPES[0]);
        let searcher = model.searcher();
        let index = || searcher.search_index(super::Vectors::Scores, Side::Items);
        assert!(index().is_none());
        let (query, mut offered) = (model.factors[Side::Users].row(0), 0);
        index().unwrap().search(query, 0, |_| {
            offered += 1;
            6.0
        });
        assert!((32..100).contains(&offered), "{offered}");
    }
}
