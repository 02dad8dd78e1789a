//! Top-K and places. Scores are made a cache-sized slab of candidates at a time and never kept.

use crate::backend::{Hit, Queries, Ranked};
use crate::linalg::dense::Dense;
use crate::linalg::isa::{Isa, flat, flat_mut};
use rayon::prelude::*;
use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

/// Queries in a task, which all use a slab while it is in the cache.
const TASK: usize = 48;
/// Queries that are scored at once.
const GROUP: usize = 12;
/// Candidates in a slab: a whole number of blocks at every vector width.
const SLAB: usize = 384;
/// With more targets than this, it is faster to search them for each candidate than to count the
/// candidates for each of them.
const FEW_TARGETS: usize = 256;

/// A candidate as a number that is greater if it ranks earlier.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(u64);

impl Key {
    #[inline(always)]
    fn new(score: f32, index: usize) -> Self {
        // Adding zero turns -0 into 0, so that the two tie.
        let bits = (score + 0.0).to_bits();
        let ordered = if bits >> 31 == 1 { !bits } else { bits | 1 << 31 };
        Self(u64::from(ordered) << 32 | u64::from(!(index as u32)))
    }

    #[inline(always)]
    fn hit(self) -> Hit {
        let ordered = (self.0 >> 32) as u32;
        let bits = if ordered >> 31 == 1 { ordered & !(1 << 31) } else { !ordered };
        Hit { index: !(self.0 as u32), score: f32::from_bits(bits) }
    }
}

/// One query's progress through the candidates.
struct Search<'a> {
    /// The candidates still to be skipped.
    skip: &'a [u32],
    best: BinaryHeap<Reverse<Key>>,
    /// The score that a candidate needs to enter `best`.
    bar: f32,
    /// The targets, first in rank first.
    targets: Vec<Key>,
    /// For each target, the candidates before it; with many targets, less the previous one's count.
    counts: Vec<u32>,
}

impl Search<'_> {
    /// Takes in the scores of the candidates in `span`, and any padding after them.
    #[inline(always)]
    fn take<S: Isa>(&mut self, isa: S, scores: &mut [S::V], span: Range<usize>, k: usize) {
        // No comparison with a NaN holds, so those candidates are neither chosen nor counted.
        let numbers = flat_mut(scores);
        numbers[span.len()..].fill(f32::NAN);
        while let Some((&index, rest)) = self.skip.split_first().filter(|next| (*next.0 as usize) < span.end)
        {
            numbers[index as usize - span.start] = f32::NAN;
            self.skip = rest;
        }
        if k > 0 {
            self.choose(isa, scores, span.start, k);
        }
        if self.targets.len() <= FEW_TARGETS {
            let scores = flat(scores);
            for (target, count) in self.targets.iter().zip(&mut self.counts) {
                let Hit { index, score } = target.hit();
                let (earlier, later) =
                    scores.split_at((index as usize).clamp(span.start, span.end) - span.start);
                *count += earlier.iter().map(|&other| u32::from(other >= score)).sum::<u32>()
                    + later.iter().map(|&other| u32::from(other > score)).sum::<u32>();
            }
        } else {
            for (index, &score) in span.zip(flat(scores)).filter(|(_, score)| !score.is_nan()) {
                let key = Key::new(score, index);
                if let Some(count) =
                    self.counts.get_mut(self.targets.partition_point(|&target| target >= key))
                {
                    *count += 1;
                }
            }
        }
    }

    #[inline(always)]
    fn choose<S: Isa>(&mut self, isa: S, scores: &[S::V], first: usize, k: usize) {
        for (place, vectors) in scores.chunks_exact(Dense::<S>::COLUMNS).enumerate() {
            let mut passing = 0;
            for c in 0..Dense::<S>::COLUMNS {
                passing |= u64::from(isa.at_least(vectors[c], isa.splat(self.bar))) << (c * S::LANES);
            }
            while passing != 0 {
                let lane = passing.trailing_zeros() as usize;
                passing &= passing - 1;
                let key = Key::new(flat(vectors)[lane], first + place * Dense::<S>::BLOCK + lane);
                if self.best.len() < k {
                    self.best.push(Reverse(key));
                } else if let Some(mut worst) = self.best.peek_mut().filter(|worst| key > worst.0) {
                    worst.0 = key;
                }
                if let Some(worst) = self.best.peek().filter(|_| self.best.len() == k) {
                    // A later candidate loses a tie.
                    self.bar = worst.0.hit().score.next_up();
                }
            }
        }
    }
}

/// Ranks `candidates` for each query.
pub fn rank<S: Isa>(isa: S, candidates: &Dense<S>, queries: Queries<'_>) -> Ranked {
    let count = queries.vectors.len();
    let parts: Vec<Ranked> = (0..count.div_ceil(TASK))
        .into_par_iter()
        .map_init(Vec::new, |buffer, task| {
            isa.run(
                #[inline(always)]
                || rank_some(isa, candidates, queries, task * TASK..count.min((task + 1) * TASK), buffer),
            )
        })
        .collect();
    let mut ranked = Ranked::default();
    for part in parts {
        ranked.top.extend(part.top);
        ranked.places.extend(part.places);
    }
    ranked
}

#[inline(always)]
fn rank_some<S: Isa>(
    isa: S,
    candidates: &Dense<S>,
    queries: Queries<'_>,
    chosen: Range<usize>,
    buffer: &mut Vec<S::V>,
) -> Ranked {
    let (width, k) = (queries.vectors.width(), queries.k.min(candidates.len()));
    let (mut searches, mut asked) = (Vec::with_capacity(chosen.len()), Vec::with_capacity(chosen.len()));
    for query in chosen.clone() {
        let mut keys = Vec::new();
        for &target in queries.targets.map_or(&[][..], |targets| targets.row(query).0) {
            keys.push(Key::new(
                candidates.product(queries.vectors.row(query), target as usize),
                target as usize,
            ));
        }
        let mut targets = keys.clone();
        targets.sort_unstable_by_key(|&key| Reverse(key));
        let (skip, best, counts) =
            (queries.skip.row(query).0, BinaryHeap::with_capacity(k), vec![0; keys.len()]);
        searches.push(Search { skip, best, bar: f32::NEG_INFINITY, targets, counts });
        asked.push(keys);
    }
    let vectors = &queries.vectors.values()[chosen.start * width..chosen.end * width];
    for first in (0..candidates.len()).step_by(SLAB) {
        let span = first..candidates.len().min(first + SLAB);
        let blocks = span.start / Dense::<S>::BLOCK..span.end.div_ceil(Dense::<S>::BLOCK);
        for (searches, vectors) in searches.chunks_mut(GROUP).zip(vectors.chunks(GROUP * width)) {
            for (search, scores) in
                searches.iter_mut().zip(candidates.multiply(vectors, width, blocks.clone(), buffer))
            {
                search.take(isa, scores, span.clone(), k);
            }
        }
    }
    let mut ranked = Ranked::default();
    for (Search { best, targets, mut counts, .. }, asked) in searches.into_iter().zip(asked) {
        if targets.len() > FEW_TARGETS {
            (1..counts.len()).for_each(|at| counts[at] += counts[at - 1]);
        }
        ranked.places.extend(asked.iter().map(|key| counts[targets.partition_point(|target| target > key)]));
        ranked.top.push(best.into_sorted_vec().into_iter().map(|key| key.0.hit()).collect());
    }
    ranked
}
