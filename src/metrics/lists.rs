//! Ranking metrics, as Spark's `RankingMetrics` defines them.

use super::{Pairs, RankingOptions};
use crate::backend::{Engine, Queries};
use crate::recommend::{Vectors, batch_size};
use crate::{By, Model, Result, Side, sparse::Rows};
use rayon::prelude::*;
use serde::Serialize;

/// How good one way of making lists is, averaged over users. A figure is `None` if no user has a
/// relevant item. With `h` hits in the top `k` and `R` relevant items:
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ListMetrics {
    /// `h / k`.
    pub precision: Option<f64>,
    /// `h / R`.
    pub recall: Option<f64>,
    /// Average precision over the whole ranking.
    pub map: Option<f64>,
    /// The precisions at each hit in the top `k`, over `min(k, R)`.
    pub map_at_k: Option<f64>,
    /// Normalised discounted cumulative gain at `k`, with relevance 0 or 1.
    pub ndcg: Option<f64>,
    /// The share of the model's items that are in anyone's top `k`.
    pub coverage: f64,
}

/// A model's lists beside those of recommending the most rated items.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RankingMetrics {
    /// The length of each list.
    pub k: usize,
    /// What the lists are ordered by.
    pub by: By,
    /// Users who were trained on and have a relevant item.
    pub ranked_users: usize,
    /// The model's lists.
    #[serde(flatten)]
    pub model: ListMetrics,
    /// The most-popular baseline's. It has no figures for a model that lacks its training ratings.
    pub popular: ListMetrics,
    /// `ndcg / popular.ndcg − 1`.
    pub ndcg_gain: Option<f64>,
}

/// `a / b`, where both exist and that is a number.
pub(super) fn ratio(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    Some(a? / b?).filter(|ratio| ratio.is_finite())
}

/// One user's precision, recall, average precision, the same at `k`, and NDCG. `places` holds,
/// ascending and from 0, the places of those of the `relevant` items that are ranked at all.
fn score_list(places: &[u32], relevant: usize, k: usize) -> [f64; 5] {
    let hits = &places[..places.partition_point(|&place| (place as usize) < k)];
    let precisions = |places: &[u32]| {
        (1..).zip(places).fold(0.0, |sum, (n, &place)| sum + f64::from(n) / (f64::from(place) + 1.0))
    };
    let discount = |place: usize| 1.0 / (place as f64 + 2.0).log2();
    let reachable = relevant.min(k);
    [
        hits.len() as f64 / k as f64,
        hits.len() as f64 / relevant as f64,
        precisions(places) / relevant as f64,
        precisions(hits) / reachable as f64,
        hits.iter().fold(0.0, |sum, &place| sum + discount(place as usize))
            / (0..reachable).map(discount).sum::<f64>(),
    ]
}

/// A user whose list is measured.
struct Judged {
    user: u32,
    /// All relevant items that the model knows, as for RMSE. One that this user was trained on
    /// counts, as a miss.
    relevant: usize,
    /// Those that the ranking holds.
    targets: Vec<u32>,
}

impl Pairs {
    pub(super) fn ranking(
        &self,
        model: &Model,
        options: &RankingOptions,
        engine: &mut Engine<'_>,
    ) -> Result<RankingMetrics> {
        let judged = self.judged(model, options);
        let mut measure = |judged: &[Judged], vectors| measure(judged, model, vectors, options.k, engine);
        model.check_order(options.by)?;
        let own = if options.by == By::Appeal {
            measure_appeal(&judged, model, options.k)
        } else {
            measure(&judged, Vectors::Scores)?
        };
        // An imported model may not know what is popular.
        let popular = measure(if model.has_history() { &judged } else { &[] }, Vectors::Popularity)?;
        let ndcg_gain = ratio(own.ndcg, popular.ndcg).map(|ratio| ratio - 1.0);
        Ok(RankingMetrics {
            k: options.k,
            by: options.by,
            ranked_users: judged.len(),
            model: own,
            popular,
            ndcg_gain,
        })
    }

    fn judged(&self, model: &Model, options: &RankingOptions) -> Vec<Judged> {
        let is_relevant = |value: f32| {
            options.threshold.map_or(value > 0.0 || !model.settings().implicit, |least| value >= least)
        };
        let judge = |(row, &user): (usize, &Option<u32>)| {
            let seen = model.dataset.history.row(user? as usize).0;
            let relevant = self.rows.entries(row).filter(|entry| is_relevant(entry.1));
            let mut targets: Vec<u32> =
                relevant.filter_map(|entry| self.known[Side::Items][entry.0 as usize]).collect();
            targets.dedup();
            let relevant = targets.len();
            targets.retain(|item| seen.binary_search(item).is_err());
            (relevant > 0).then_some(Judged { user: user?, relevant, targets })
        };
        self.known[Side::Users].iter().enumerate().filter_map(judge).collect()
    }
}

fn measure(
    judged: &[Judged],
    model: &Model,
    vectors: Vectors,
    k: usize,
    engine: &mut Engine<'_>,
) -> Result<ListMetrics> {
    let items = model.factors[Side::Items].len();
    engine.set_candidates(vectors.candidates(&model.searcher(), Side::Items, 0..items as u32))?;
    let (mut sums, mut listed) = ([0.0; 5], vec![false; items]);
    for batch in judged.chunks(batch_size(k.min(items))) {
        let (mut skip, mut targets) = (Rows::new(items), Rows::new(items));
        for judged in batch {
            skip.push(model.dataset.history.entries(judged.user as usize));
            targets.push(judged.targets.iter().map(|&item| (item, 1.0)));
        }
        let queries = vectors
            .queries(model, batch.iter().map(|judged| model.factors[Side::Users].row(judged.user as usize)));
        let mut ranked = engine.rank(Queries {
            vectors: &queries,
            skip: &skip,
            k: k.min(items),
            targets: Some(&targets),
        })?;
        ranked.top.iter().flatten().for_each(|hit| listed[hit.index as usize] = true);
        for (judged, span) in batch.iter().zip(targets.offsets().windows(2)) {
            let places = &mut ranked.places[span[0]..span[1]];
            places.sort_unstable();
            sums.iter_mut()
                .zip(score_list(places, judged.relevant, k))
                .for_each(|(sum, score)| *sum += score);
        }
    }
    Ok(averaged(sums, judged.len(), &listed))
}

fn averaged(sums: [f64; 5], users: usize, listed: &[bool]) -> ListMetrics {
    let [precision, recall, map, map_at_k, ndcg] = sums.map(|sum| ratio(Some(sum), Some(users as f64)));
    let coverage = listed.iter().filter(|&&listed| listed).count() as f64 / listed.len() as f64;
    ListMetrics { precision, recall, map, map_at_k, ndcg, coverage }
}

/// Appeal is no dot product, so it is ranked on the host whatever the back end.
fn measure_appeal(judged: &[Judged], model: &Model, k: usize) -> ListMetrics {
    let items = model.factors[Side::Items].len();
    let (mut sums, mut listed) = ([0.0; 5], vec![false; items]);
    let searcher = model.searcher();
    let one = |judged: &Judged| {
        let seen = model.dataset.history.row(judged.user as usize).0;
        let appeal = searcher.appeal(seen, model.factors[Side::Users].row(judged.user as usize));
        // Appeal is positive, so its bits are in order. A lower key comes first.
        let mut keys: Vec<u64> = (0..items as u32)
            .map(|item| u64::from(!appeal.of(item).to_bits()) << 32 | u64::from(item))
            .collect();
        seen.iter().for_each(|&item| keys[item as usize] = u64::MAX);
        let place = |&target: &u32| keys.iter().filter(|&&key| key < keys[target as usize]).count() as u32;
        let mut places: Vec<u32> = judged.targets.iter().map(place).collect();
        places.sort_unstable();
        keys.select_nth_unstable(k.min(items) - 1);
        let top: Vec<u32> =
            keys.iter().take(k).filter(|&&key| key < u64::MAX).map(|&key| key as u32).collect();
        (score_list(&places, judged.relevant, k), top)
    };
    for batch in judged.chunks(batch_size(k.min(items))) {
        for (scores, top) in batch.par_iter().map(one).collect::<Vec<_>>() {
            sums.iter_mut().zip(scores).for_each(|(sum, score)| *sum += score);
            top.iter().for_each(|&item| listed[item as usize] = true);
        }
    }
    averaged(sums, judged.len(), &listed)
}

#[cfg(test)]
mod tests {
    use super::score_list;
    use approx::assert_abs_diff_eq;

    #[test]
    fn hits_at_places_one_three_and_six_with_a_fourth_item_unranked() {
        // DCG = 1 + 1/2; ideal = 1 + 1/log2(3) + 1/2 = 2.130930.
        let expected = [2.0 / 3.0, 0.5, (1.0 + 2.0 / 3.0 + 0.5) / 4.0, (1.0 + 2.0 / 3.0) / 3.0, 0.703_918];
        assert_abs_diff_eq!(score_list(&[0, 2, 5], 4, 3)[..], expected[..], epsilon = 1e-6);
    }

    #[test]
    fn fewer_relevant_items_than_k_can_still_score_one() {
        assert_eq!(score_list(&[0, 1], 2, 10), [0.2, 1.0, 1.0, 1.0, 1.0]);
    }

    #[test]
    fn a_hit_just_past_k_counts_only_for_map() {
        assert_eq!(score_list(&[4], 1, 4), [0.0, 0.0, 0.2, 0.0, 0.0]);
    }
}
