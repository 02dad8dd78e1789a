//! An exact list by a blend of terms, from the best items by its dense terms alone.

use super::filter::Filter;
use super::index::Index;
use super::search::Best;
use crate::backend::Hit;
use crate::blend::{PerTerm, terms::Profile};
use crate::linalg::dot_f32;

/// More than the share of a score by which two ways of summing it can differ.
const ROUNDING: f32 = 1e-4;

/// The `k` best by `query` of the items that the person has not had.
pub(super) fn best_by_dense(
    profile: &Profile<'_>,
    query: &[f32],
    index: Option<&Index>,
    filter: &Filter<'_>,
    k: usize,
) -> Vec<Hit> {
    let (mut best, arch) = (Best::new(k), pulp::Arch::new());
    let consider = |best: &mut Best, index: u32| {
        let score = arch.dispatch(
            #[inline(always)]
            || dot_f32(query, profile.items.rows.row(index as usize)),
        );
        if score >= best.bar && profile.past.seen.binary_search(&index).is_err() && filter.allows(index) {
            best.offer(Hit { index, score });
        }
    };
    match index {
        Some(index) => index.search(&query[..profile.items.trends_start()], filter.fewest_ratings, |item| {
            consider(&mut best, item);
            best.bar
        }),
        None => filter.passing().for_each(|item| consider(&mut best, item)),
    }
    best.into_hits()
}

/// The `k` best items. `dense` has the best `k` by `query` of those that the person has not had.
///
/// Any other such item scores at most the last of those, plus its sparse terms. So only the followers for which
/// that reaches the list are scored in full.
pub(super) fn best(
    profile: &Profile<'_>,
    (weights, repeats): (&PerTerm, bool),
    query: &[f32],
    dense: &[Hit],
    filter: &Filter<'_>,
    k: usize,
) -> Vec<Hit> {
    let (seen, sparse) = (profile.past.seen, profile.sparse_terms(repeats));
    let mut scored: Vec<u32> = dense.iter().map(|hit| hit.index).collect();
    scored.sort_unstable();
    let mut best = Best::new(k);
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            let row = |item: u32| profile.items.rows.row(item as usize);
            for &index in &scored {
                best.offer(Hit { index, score: dot_f32(query, row(index)) + sparse.for_new(index, weights) });
            }
            for &index in seen.iter().filter(|&&item| repeats && filter.passes(item)) {
                best.offer(Hit { index, score: dot_f32(query, row(index)) + sparse.for_any(index, weights) });
            }
            // With fewer than `k`, there are no others.
            let Some(last) = dense.get(k - 1) else { return };
            let ceiling = last.score + ROUNDING * (1.0 + last.score.abs());
            for &index in sparse.followers() {
                let extra = sparse.for_new(index, weights);
                if ceiling + extra < best.bar {
                    continue;
                }
                let score = dot_f32(query, row(index)) + extra;
                let is_other =
                    || seen.binary_search(&index).is_err() && scored.binary_search(&index).is_err();
                if score >= best.bar && is_other() && filter.passes(index) {
                    best.offer(Hit { index, score });
                }
            }
        },
    );
    best.into_hits()
}
